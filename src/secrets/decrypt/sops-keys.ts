// The metadata and key that sops is given. A file may name a KMS, a Vault or a plugin, and sops would call it, so it sees none of those.
import { Decrypter, Encrypter, armor, generateX25519Identity, identityToRecipient } from 'age-encryption';
import { isFactMap } from '../../facts/facts.js';
import type { PrivateKey } from '../../hieracrypt/private-key.js';
import type { SopsFile } from './sops-file.js';

const PASSED_ON =
  /^(lastmodified|mac|mac_only_encrypted|version|shamir_threshold|(un)?encrypted_(suffix|regex|comment_regex))$/;
const MOST_RECIPIENTS = 1000;

export interface Identity {
  file: string;
  keys: readonly PrivateKey[];
}

export interface SopsAccess {
  metadata: Record<string, unknown>;
  env: Record<string, string>;
}

interface Entry {
  recipient: string;
  enc: string;
}

/** The file's key is wrapped anew for a key that is used once, and opens nothing but what goes down the pipe. */
export async function accessTo(file: SopsFile, identity: Identity): Promise<SopsAccess> {
  const once = await generateX25519Identity();
  const recipient = await identityToRecipient(once);
  const env: Record<string, string> = { SOPS_AGE_KEY: once };
  const keys = identity.keys.filter((key) => key.cipher === 'age');

  async function usable(group: unknown): Promise<Entry[]> {
    const entries = entriesOf(group);
    for (const { enc } of entries) {
      const wrapped = await rewrap(enc, keys, recipient);
      if (wrapped !== undefined) return [{ recipient, enc: wrapped }];
    }
    // Our age library lacks age's own way of using an SSH key, so sops reads that file itself.
    const bare = (line: string): string => line.trim().split(/\s+/, 2).join(' ');
    const own = keys.filter(({ signing }) => signing).map(({ publicText }) => bare(publicText));
    const entry = entries.find((each) => own.includes(bare(each.recipient)));
    if (entry === undefined) return [];
    env.SOPS_AGE_SSH_PRIVATE_KEY_FILE = identity.file;
    return [{ recipient: bare(entry.recipient), enc: entry.enc }];
  }

  const { key_groups: listed } = file.metadata;
  const written: unknown[] = Array.isArray(listed) && listed.length > 0 ? listed : [file.metadata];
  const refuse = (reason: string, advice: string): Error =>
    file.source.fault(file.metadataPlace.start, reason, advice);
  if (written.length + written.flatMap(entriesOf).length > MOST_RECIPIENTS)
    throw refuse(`it has more than ${MOST_RECIPIENTS} recipients`, 'Let jobs share a key.');
  const groups = (await Promise.all(written.map(usable)))
    .filter((age) => age.length > 0)
    .map((age) => ({ age }));
  const needed = written.length === 1 ? 1 : Number(file.metadata.shamir_threshold) || written.length;
  if (groups.length < needed) {
    throw refuse(
      `the key in build.identity does not open ${needed > 1 ? 'enough key groups of ' : ''}this file`,
      'Add its public half to the age recipients in .sops.yaml, and run "sops updatekeys" on the file. A build uses no KMS, Vault or GPG key.',
    );
  }
  const plain = Object.entries(file.metadata).filter(
    ([name, value]) => PASSED_ON.test(name) && typeof value !== 'object',
  );
  return {
    metadata: {
      ...Object.fromEntries(plain),
      ...(written.length === 1 ? groups[0] : { key_groups: groups }),
    },
    env,
  };
}

function entriesOf(group: unknown): Entry[] {
  const entries: unknown[] = isFactMap(group) && Array.isArray(group.age) ? group.age : [];
  return entries
    .filter(isFactMap)
    .flatMap(({ recipient, enc }) =>
      typeof recipient === 'string' && typeof enc === 'string' ? [{ recipient, enc }] : [],
    );
}

async function rewrap(
  armored: string,
  keys: readonly { identity: string }[],
  recipient: string,
): Promise<string | undefined> {
  const [decrypter, encrypter] = [new Decrypter(), new Encrypter()];
  for (const { identity } of keys) decrypter.addIdentity(identity);
  encrypter.addRecipient(recipient);
  try {
    return armor.encode(await encrypter.encrypt(await decrypter.decrypt(armor.decode(armored))));
  } catch {
    return undefined;
  }
}
