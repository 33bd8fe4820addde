import { stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { ReadableStream } from 'node:stream/web';
import type { PrivateKey } from 'openpgp';
import { sha256 } from '../basics/digest.js';
import { UsageError } from '../basics/errors.js';
import type { SignedText } from '../format/envelope.js';
import type { Context } from '../settings/context.js';
import { requireTrustedKeyPath } from '../settings/paths.js';
import { type Settings, signingKeyId } from '../settings/schema.js';
import { type SecretKeyEntry, exportKeys, listSecretKeys, signDetached } from './gnupg.js';
import { readKeyFile } from './key-files.js';
import {
  KEY_KINDS_ADVICE,
  type PublicKey,
  describeKey,
  encodeKey,
  findKeyFault,
  findSubkey,
} from './public-keys.js';
import { type Content, drain, openpgpMessage } from './signature.js';

export const PASSPHRASE_VARIABLE = 'PUPISTRY_KEY_PASSPHRASE';

export interface Signer {
  key: PublicKey;
  /** A detached binary signature, in base64. */
  sign(content: Content): Promise<string>;
}

/** The key file if there is one, else `gpg_signing_key`, else the first of `trusted` that gpg can sign with. */
export async function openSigner(context: Context, trusted: readonly string[], now: Date): Promise<Signer> {
  const { build } = context.settings;
  const id = signingKeyId(context.settings);
  const signer = await (build.signing_key_file === null
    ? gnupgSigner(context.settings, id, trusted, now)
    : keyFileSigner(build.signing_key_file, id, context, now));
  const fault = await findKeyFault(signer.key, undefined, now);
  if (fault === undefined) return signer;
  throw new UsageError(`Cannot sign with ${describeKey(signer.key)}: ${fault.reason}.`, {
    advice: fault.kind === 'expired' ? 'Extend it with "gpg --quick-set-expire".' : KEY_KINDS_ADVICE,
  });
}

/** Signs a JSON document, which `compose` makes around the digest of the key that will travel with it. */
export async function signDocument(
  signer: Signer,
  compose: (signedWith: string) => object,
): Promise<SignedText> {
  const key = encodeKey(signer.key);
  const text = JSON.stringify(compose(sha256(key)));
  return { text, signature: await signer.sign(Buffer.from(text)), key };
}

/** The same, for a document that goes unsigned under `gpg_disable`, when there is no signer. */
export async function signUnlessDisabled(
  signer: Signer | null,
  compose: (signedWith: string | null) => object,
): Promise<SignedText> {
  if (signer !== null) return signDocument(signer, compose);
  return { text: JSON.stringify(compose(null)), signature: null, key: null };
}

export async function readSecretKeyFile(settings: Settings, file: string): Promise<PrivateKey> {
  requireTrustedKeyPath(settings, 'the signing key', file);
  const keys = (await readKeyFile(file, 'the signing key')).filter((key) => key.isPrivate());
  if (keys[0] !== undefined && keys.length === 1) return keys[0];
  throw new UsageError(`${file} holds ${keys.length === 0 ? 'no secret key' : 'more than one secret key'}.`, {
    advice: 'Write one with "gpg --armor --export-secret-keys FINGERPRINT" or "pupistry keys generate".',
  });
}

async function keyFileSigner(
  file: string,
  id: string | null,
  { settings, log }: Context,
  now: Date,
): Promise<Signer> {
  const secret = await unlock(await readSecretKeyFile(settings, file), file);
  const status = await stat(file);
  if (status.isFile() && (status.mode & 0o077) !== 0)
    log.warn(`Other users can read ${file}. Give it mode 600.`);
  // Gem nodes accept only the very key that gpg_signing_key names.
  const named = id === null ? undefined : findSubkey(secret, id);
  const usable = named !== undefined && (await findKeyFault(secret, named, now)) === undefined;
  const { sign } = await import('openpgp');
  return {
    key: secret.toPublic(),
    async sign(content): Promise<string> {
      const message = await openpgpMessage(content);
      // Asked for as bytes, a detached signature makes the library keep the whole message in memory.
      const signature = await sign({
        message,
        signingKeys: secret,
        signingKeyIDs: usable ? [named.getKeyID()] : [],
        detached: true,
        format: 'object',
        date: now,
      }).catch((cause: unknown) => {
        throw new UsageError(`Cannot sign with the key in ${file}: ${(cause as Error).message}.`, { cause });
      });
      // A stream when the message is one. Reading it through Response would load all of Node's fetch.
      const output = signature.write() as Uint8Array | ReadableStream;
      const written = ArrayBuffer.isView(output) ? Promise.resolve(output) : buffer(output);
      const [bytes] = await Promise.all([written, drain(message.packets.write())]);
      return Buffer.from(bytes).toString('base64');
    },
  };
}

async function unlock(key: PrivateKey, file: string): Promise<PrivateKey> {
  if (key.isDecrypted()) return key;
  const passphrase = process.env[PASSPHRASE_VARIABLE] ?? '';
  const advice = `Put its passphrase in ${PASSPHRASE_VARIABLE}.`;
  if (passphrase === '') throw new UsageError(`The key in ${file} is locked.`, { advice });
  const { decryptKey } = await import('openpgp');
  return decryptKey({ privateKey: key, passphrase }).catch((cause: unknown) => {
    throw new UsageError(`${PASSPHRASE_VARIABLE} does not unlock the key in ${file}.`, { advice, cause });
  });
}

async function gnupgSigner(
  settings: Settings,
  id: string | null,
  trusted: readonly string[],
  now: Date,
): Promise<Signer> {
  const isNamed = ({ fingerprint }: { fingerprint: string }): boolean =>
    id !== null && fingerprint.endsWith(id);
  const secrets = await listSecretKeys(settings);
  const matches = secrets.filter(({ primary, parts }) =>
    id === null ? trusted.includes(primary) : parts.some(isNamed),
  );
  matches.sort((one, other) => trusted.indexOf(one.primary) - trusted.indexOf(other.primary));
  const entry = matches.find(({ parts }) => parts.some(({ canSign }) => canSign)) ?? matches[0];
  const [key] = entry === undefined ? [] : await exportKeys(settings, entry.primary);
  if (entry === undefined || key === undefined) {
    throw new UsageError(`gpg has no secret key ${id ?? 'that is trusted to sign here'}.`, {
      advice: 'Import it with "gpg --import", or name a key file in build.signing_key_file.',
    });
  }
  if (id !== null && matches.length > 1) {
    throw new UsageError(`gpg has several secret keys that match ${id}.`, {
      advice: 'Put the full fingerprint in general.gpg_signing_key.',
    });
  }
  const exact = entry.parts.find((part) => isNamed(part) && part.canSign)?.fingerprint;
  const chosen = exact ?? (await partToInsistOn(entry, key, now));
  const user = chosen === undefined ? entry.primary : `${chosen}!`;
  return { key, sign: async (content) => onlyBy(key, await signDetached(settings, user, content)) };
}

/** gpg knows best which smart card is at hand, so it chooses, unless it could choose what nodes cannot verify. */
async function partToInsistOn(entry: SecretKeyEntry, key: PublicKey, now: Date): Promise<string | undefined> {
  const offered = entry.parts.filter(({ canSign }) => canSign);
  const usable: string[] = [];
  for (const { fingerprint } of offered) {
    const part = findSubkey(key, fingerprint);
    if (part !== undefined && (await findKeyFault(key, part, now)) === undefined) usable.push(fingerprint);
  }
  return usable.length < offered.length ? usable.at(-1) : undefined;
}

/** Each `local-user` in gpg.conf adds a signature, and no option takes that back. */
async function onlyBy(key: PublicKey, binarySignature: Buffer): Promise<string> {
  const { readSignature } = await import('openpgp');
  const signature = await readSignature({ binarySignature }).catch(() => undefined);
  const own = signature?.packets.find(({ issuerKeyID }) => key.getKeys(issuerKeyID).length > 0);
  if (signature === undefined || own === undefined) {
    throw new UsageError(`gpg signed with a subkey of ${describeKey(key)} that nodes cannot verify.`, {
      advice: KEY_KINDS_ADVICE,
    });
  }
  if (signature.packets.length === 1) return binarySignature.toString('base64');
  signature.packets.splice(0, signature.packets.length, own);
  return Buffer.from(signature.write() as Uint8Array).toString('base64');
}
