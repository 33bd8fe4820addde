import { constants, existsSync } from 'node:fs';
import { mkdir, open, readdir, readlink, realpath } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { PupistryError, asExpectedError } from '../errors.js';
import { unlessMissing, unlessUnsupported } from '../files.js';
import type { PathUse } from './trusted.js';

const AS_FOLDER = constants.O_RDONLY | constants.O_DIRECTORY;

/**
 * Lends a name for `folder`, which may be another user's, and is made if it is absent. On Linux the name keeps to that
 * folder even if they swap it for a link meanwhile.
 */
export async function holdFolder<T>(
  folder: string,
  use: PathUse,
  work: (name: string) => Promise<T>,
): Promise<T> {
  // Imported late, so that the daemon pays for it only where there is a link.
  const follow = async (): Promise<string | undefined> =>
    (await import('./trusted.js')).followTrustedLinks(folder, use);
  if (!existsSync(folder)) {
    await follow();
    await holdFolder(dirname(folder), use, (above) => makeReadableFolder(join(above, basename(folder))));
  }
  const handle = await open(folder, AS_FOLDER);
  const held = heldName(handle.fd);
  try {
    const real = await (held === undefined ? realpath(folder) : readlink(held));
    if (real !== folder && real !== (await follow())) {
      throw new PupistryError(`${folder} (${use.origin}) was moved while it was being opened.`, {
        advice: 'Find out who else can write to the folders above it.',
      });
    }
    return await work(held ?? real);
  } catch (cause) {
    const expected = asExpectedError(cause);
    if (held === undefined || expected?.message.includes(held) !== true) throw cause;
    throw new PupistryError(expected.message.replaceAll(held, folder), { advice: expected.advice, cause });
  } finally {
    await handle.close();
  }
}

function heldName(descriptor: number): string | undefined {
  const name = `/proc/self/fd/${descriptor}`;
  return process.platform === 'linux' && existsSync(name) ? name : undefined;
}

/** Whatever the umask, since what goes into it is for another user to read. */
async function makeReadableFolder(path: string): Promise<void> {
  const making = mkdir(path, 0o755).then(() => true);
  if ((await unlessMissing(making, 'EEXIST')) === undefined) return;
  const handle = await open(path, AS_FOLDER | constants.O_NOFOLLOW);
  try {
    // A private folder may have been moved into its place.
    if ((await readdir(heldName(handle.fd) ?? path)).length > 0) return;
    await unlessUnsupported(handle.chmod(((await handle.stat()).mode & 0o7777) | 0o755));
  } finally {
    await handle.close();
  }
}
