import type { Key } from 'openpgp';
import { readUpTo } from '../basics/bounded-read.js';
import { PupistryError, UsageError, messageOf } from '../basics/errors.js';
import { MiB } from '../basics/units.js';
import { KEY_KINDS_ADVICE, readKeys } from './public-keys.js';

const LARGEST_KEY_FILE = 4 * MiB;

/** The keys in a file that the user named in `origin`, a setting or an argument. */
export async function readKeyFile(file: string, origin: string): Promise<Key[]> {
  let content: Buffer;
  try {
    content = await readUpTo(file, LARGEST_KEY_FILE);
    if (content.length > LARGEST_KEY_FILE) throw new Error('it is far too large for a key');
  } catch (cause) {
    throw new UsageError(`Cannot read the key file ${file} (${origin}): ${messageOf(cause)}.`, {
      advice: 'Check the path. In the settings, a relative one starts at their own directory.',
      cause,
    });
  }
  try {
    return await readKeys(content);
  } catch (cause) {
    if (cause instanceof PupistryError) {
      throw new UsageError(`Cannot use the key in ${file} (${origin}): ${cause.message}.`, {
        advice: cause.advice,
      });
    }
    throw new UsageError(
      `${file} (${origin}) holds no OpenPGP key that can be read. It may be damaged, or in GnuPG's own version 5 format, which is not supported.`,
      {
        advice: `Write one with "gpg --armor --export FINGERPRINT". ${KEY_KINDS_ADVICE}`,
        cause,
      },
    );
  }
}
