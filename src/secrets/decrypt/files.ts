// Hiera data that eyaml or sops has encrypted: telling it from other data, opening it, and standing in for it.
import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { readSmallFile } from '../../basics/bounded-read.js';
import { decodeLeniently } from '../../basics/decode.js';
import { UsageError, expectedOrThrow } from '../../basics/errors.js';
import type { PrivateKey } from '../../hieracrypt/private-key.js';
import type { Context } from '../../settings/context.js';
import { requireTrustedKeyPath } from '../../settings/paths.js';
import type { Settings } from '../../settings/schema.js';
import { EYAML_START, decryptEyaml, eyamlSource, eyamlStandIn } from './eyaml.js';
import { SOPS_START, SopsFile } from './sops-file.js';

export type Encryption = 'eyaml' | 'sops';

const EYAML_SETTING = 'build.decrypt.eyaml';

/** By its content, whatever its name and level. A comment does not count. It parses only what may be encrypted, and never throws. */
export function encryptionOf(content: Uint8Array): Encryption | undefined {
  const text = decodeLeniently(content);
  if (!EYAML_START.test(text)) return undefined;
  let values = [text];
  try {
    values = eyamlSource(content, '')
      .scalars()
      .flatMap(({ isKey, text: value }) => (isKey ? [] : [value]));
  } catch (error) {
    // Opening it will say what is wrong.
    expectedOrThrow(error);
  }
  if (values.some((value) => value.includes(SOPS_START))) return 'sops';
  return values.some((value) => EYAML_START.test(value)) ? 'eyaml' : undefined;
}

/** Whether `build.decrypt` asks for it. Other files go to nodes as they are. */
export function isDecrypted({ build }: Settings, encryption: Encryption): boolean {
  return encryption === 'sops' ? build.decrypt.sops : build.decrypt.eyaml !== null;
}

/** False where stand-ins serve. With an identity this is meant to be a real build, so a missing eyaml key is then an error. */
export function canDecrypt({ build }: Settings, encryption: Encryption): boolean {
  const { eyaml } = build.decrypt;
  return build.identity !== null || (encryption === 'eyaml' && eyaml !== null && existsSync(eyaml));
}

/** The file with a stand-in for each encrypted value. It needs no key or program, and refuses what damage it can see. */
export function standInFile(content: Uint8Array, file: string, encryption: Encryption): Buffer {
  return encryption === 'sops' ? new SopsFile(content, file).standIn() : eyamlStandIn(content, file);
}

/** It reads each key once, when first needed. */
export class FileDecrypter {
  private eyamlKey: Promise<KeyObject> | undefined;
  private keys: Promise<readonly PrivateKey[]> | undefined;

  constructor(
    private readonly context: Context,
    private readonly readOperatorKeys: () => Promise<readonly PrivateKey[]>,
  ) {}

  /** The same content gives the same bytes. An eyaml file's keys stay on their lines. `file` is for messages. */
  async decrypt(content: Uint8Array, file: string, encryption: Encryption): Promise<Buffer> {
    if (encryption === 'eyaml')
      return decryptEyaml(content, file, await (this.eyamlKey ??= readEyamlKey(this.context)));
    const { identity } = this.context.settings.build;
    if (identity === null)
      throw new UsageError('build.decrypt.sops needs build.identity.', {
        advice: 'Name your age identity there.',
      });
    const { decryptSops } = await import('./sops.js');
    return decryptSops(content, file, {
      file: identity,
      keys: await (this.keys ??= this.readOperatorKeys()),
    });
  }
}

export async function readEyamlKey({ settings, log }: Context): Promise<KeyObject> {
  const { eyaml: file } = settings.build.decrypt;
  const advice = 'Name the private_key.pkcs7.pem that "eyaml createkeys" made.';
  if (file === null) throw new UsageError(`${EYAML_SETTING} is not set.`, { advice });
  requireTrustedKeyPath(settings, EYAML_SETTING, file);
  const { parsePrivateKeys } = await import('../../hieracrypt/private-key.js');
  const unusable = (why: string): UsageError =>
    new UsageError(`Cannot use ${file} (${EYAML_SETTING}): ${why}`, { advice });
  const [key] = await readSmallFile(file)
    .then(parsePrivateKeys)
    .catch((error: unknown) => {
      throw unusable(expectedOrThrow(error).message);
    });
  if (key?.cipher !== 'smime') throw unusable('it is not an RSA key.');
  const status = await stat(file);
  if (status.isFile() && (status.mode & 0o077) !== 0)
    log.warn(`Other users can read ${file}. Give it mode 600.`);
  return key.key;
}
