// Its folders alone say who may use a directory store, whatever the umask of each writer.
// Others write there too, so owners and modes are set through descriptors, never by path.
import { constants, fchmod, fchown, fstat } from 'node:fs';
import { link, mkdir, open, rename, rm, rmdir, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { temporaryNameFor, unlessMissing, unlessUnsupported } from '../basics/files.js';
import { unlessNoObject } from './directory-files.js';

/** Only those whom the top folder lets in can reach a file. That holds for its ACL too, which no mode could copy. */
export const FILE_MODE = 0o644;
const SETGID_AND_STICKY = 0o3000;

/**
 * Makes the folders from `root` down to `folder`. Each appears with its final mode, open to those who write to the one
 * above it, so that shared/ alone can be opened to the nodes.
 */
export async function makeFolders(root: string, folder: string): Promise<void> {
  if (folder.length <= root.length || (await unlessNoObject(stat(folder))) !== undefined) return;
  const parent = dirname(folder);
  await makeFolders(root, parent);
  const above = await stat(parent);
  const temporary = temporaryNameFor(folder);
  await mkdir(temporary, 0o700);
  try {
    const handle = await open(temporary, constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
    try {
      const writers = await joinWriters(handle.fd, temporary, parent);
      await unlessUnsupported(handle.chmod(0o755 | writers | (above.mode & SETGID_AND_STICKY)));
    } finally {
      await handle.close();
    }
    await rename(temporary, folder);
  } catch (error) {
    await rmdir(temporary).catch(() => undefined);
    // Another writer may have been quicker.
    if ((await unlessNoObject(stat(folder))) === undefined) throw error;
  }
}

/** Makes a missing lock file appear with its final mode. Where there are no hard links, taking the lock makes it. */
export async function makeLockFile(file: string): Promise<void> {
  if ((await unlessMissing(stat(file))) !== undefined) return;
  const temporary = temporaryNameFor(file);
  const handle = await open(temporary, 'wx', 0o600);
  try {
    await shareLockFile(handle.fd, temporary);
    await link(temporary, file).catch(() => undefined);
  } finally {
    await handle.close();
    await rm(temporary, { force: true });
  }
}

/** Opens a lock to those who may write to its folder, and to no mere reader. */
export async function shareLockFile(descriptor: number, file: string): Promise<void> {
  const { nlink, size } = await promisify(fstat)(descriptor);
  // It may be some other file, linked or moved here.
  if (nlink !== 1 || size !== 0) return;
  const writers = await joinWriters(descriptor, file, dirname(file));
  await unlessUnsupported(promisify(fchmod)(descriptor, 0o600 | writers | (writers << 1)));
}

/** Gives a file the owner and group of `folder`, as far as this user may. Returns the write bits that then mean the same. */
async function joinWriters(descriptor: number, path: string, folder: string): Promise<number> {
  const model = await stat(folder);
  await unlessUnsupported(promisify(fchown)(descriptor, -1, model.gid));
  await unlessUnsupported(promisify(fchown)(descriptor, model.uid, -1));
  if ((model.mode & 0o002) !== 0) return 0o022;
  const own = await promisify(fstat)(descriptor);
  if (own.gid !== model.gid || (model.mode & 0o020) === 0) return 0;
  // Beside an ACL the bit is a mask, and the group may only be readers. It means the same where the ACL was inherited.
  const { hasAccessList, mayHaveAccessList } = await import('../basics/paths/groups.js');
  return !mayHaveAccessList(folder, model) || hasAccessList(path, own) === true ? 0o020 : 0;
}
