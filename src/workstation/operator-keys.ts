import { stat } from 'node:fs/promises';
import { readSmallFile } from '../basics/bounded-read.js';
import { UsageError, expectedOrThrow } from '../basics/errors.js';
import type { PrivateKey } from '../hieracrypt/private-key.js';
import type { Context } from '../settings/context.js';
import { requireTrustedKeyPath } from '../settings/paths.js';

const SETTING = 'build.identity';

/** None without the setting. */
export async function readOperatorKeys({ settings, log }: Context): Promise<PrivateKey[]> {
  const { identity: file } = settings.build;
  if (file === null) return [];
  requireTrustedKeyPath(settings, SETTING, file);
  const { parsePrivateKeys } = await import('../hieracrypt/private-key.js');
  const unusable = (why: string): UsageError =>
    new UsageError(`Cannot use ${file} (${SETTING}): ${why}`, {
      advice: 'Name a file from "age-keygen", or an Ed25519 SSH private key without a passphrase.',
    });
  const keys = await readSmallFile(file)
    .then(parsePrivateKeys)
    .catch((error: unknown) => {
      throw unusable(expectedOrThrow(error).message);
    });
  if (keys.some(({ cipher }) => cipher !== 'age')) throw unusable('it is an RSA key.');
  const status = await stat(file);
  if (status.isFile() && (status.mode & 0o077) !== 0)
    log.warn(`Other users can read ${file}. Give it mode 600.`);
  return keys;
}
