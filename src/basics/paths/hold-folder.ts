import { constants, existsSync } from 'node:fs';
import { mkdir, open, readlink, realpath } from 'node:fs/promises';
import { PupistryError, asExpectedError } from '../errors.js';

/**
 * Lends a name for `folder`, which may be another user's, and is made if it is absent. On Linux the name keeps to that
 * folder even if they swap it for a link meanwhile.
 */
export async function holdFolder<T>(
  folder: string,
  origin: string,
  work: (name: string) => Promise<T>,
): Promise<T> {
  // Imported late, so that the daemon pays for it only where there is a link.
  const follow = async (): Promise<string | undefined> =>
    (await import('./trusted.js')).followTrustedLinks(folder, origin);
  if (!existsSync(folder)) {
    await follow();
    await mkdir(folder, { recursive: true, mode: 0o755 });
  }
  const handle = await open(folder, constants.O_RDONLY | constants.O_DIRECTORY);
  const held = `/proc/self/fd/${handle.fd}`;
  try {
    const canHold = process.platform === 'linux' && existsSync(held);
    const real = await (canHold ? readlink(held) : realpath(folder));
    if (real !== folder && real !== (await follow())) {
      throw new PupistryError(`${folder} (${origin}) was moved while it was being opened.`, {
        advice: 'Find out who else can write to the folders above it.',
      });
    }
    return await work(canHold ? held : real);
  } catch (cause) {
    const expected = asExpectedError(cause);
    if (expected?.message.includes(held) !== true) throw cause;
    throw new PupistryError(expected.message.replaceAll(held, folder), { advice: expected.advice, cause });
  } finally {
    await handle.close();
  }
}
