import { type FileHandle, lstat, open, readdir, rename, rm, unlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import {
  type FileContent,
  TEMPORARY_MARK,
  syncDirectory,
  temporaryNameFor,
  unlessMissing,
  unlessUnsupported,
} from '../basics/files.js';
import { type Lock, waitForLock } from '../basics/lock.js';
import { writeConflict } from './contract.js';
import { etagOf, withObject } from './directory-files.js';
import { FILE_MODE, makeFolders, makeLockFile, shareLockFile } from './directory-modes.js';
import type { WriteCondition } from './store.js';

export const LOCK_NAME = '.pupistry-lock';
const ABANDONED_AFTER_MS = 24 * 3600 * 1000;

interface PutOptions {
  root: string;
  condition: WriteCondition | undefined;
  lockSeconds: number;
  /** Told of the read bits that the file gets in spite of the umask. */
  onOpenedTo: (bits: number) => Promise<void>;
}

/** Like writeFileAtomic, but with a condition checked just before the rename. Returns the etag. */
export async function putFile(
  path: string,
  content: FileContent,
  { root, condition, lockSeconds, onOpenedTo }: PutOptions,
): Promise<string> {
  const temporary = temporaryNameFor(path);
  await makeFolders(root, dirname(path));
  const create = (): Promise<FileHandle> => open(temporary, 'wx+', FILE_MODE);
  // Of two writers that make a folder at once, one may replace the other's while it is empty.
  const handle = (await unlessMissing(create())) ?? (await create());
  let lock: Lock | undefined;
  try {
    const { mode: asMade } = await handle.stat();
    await unlessUnsupported(handle.chmod(FILE_MODE));
    await onOpenedTo((await handle.stat()).mode & ~asMade & 0o044);
    await writeFile(handle, content);
    await handle.sync();
    if (condition !== undefined) {
      lock = await lockFolder(dirname(path), lockSeconds);
      const expected = 'ifMatch' in condition ? condition.ifMatch : undefined;
      if ((await withObject(path, etagOf)) !== expected) throw writeConflict(path);
    }
    await rename(temporary, path);
    await syncDirectory(dirname(path));
    const stats = await handle.stat({ bigint: true });
    return await etagOf({ handle, stats, size: Number(stats.size) });
  } finally {
    await lock?.release();
    await handle.close();
    await rm(temporary, { force: true });
  }
}

async function lockFolder(folder: string, timeoutSeconds: number): Promise<Lock> {
  const file = join(folder, LOCK_NAME);
  await makeLockFile(file);
  const lock = await waitForLock(file, { timeoutSeconds });
  if (lock === undefined) {
    throw new PupistryError(`Cannot write to ${folder}: another process keeps ${LOCK_NAME} locked.`, {
      advice: 'Wait for the other push to end, or stop it. The lock goes when its holder does.',
    });
  }
  // The folder may have been opened to more writers since the lock was made.
  await shareLockFile(lock.descriptor, file).catch(() => undefined);
  return lock;
}

/** A killed push leaves a file as large as a tarball. Failing to remove one is no reason to stop this push. */
export async function removeAbandonedFiles(folder: string): Promise<void> {
  const names = await readdir(folder).catch(() => []);
  for (const path of names
    .filter((name) => name.includes(TEMPORARY_MARK))
    .map((name) => join(folder, name))) {
    const stats = await lstat(path).catch(() => undefined);
    if (stats && Date.now() - stats.mtimeMs > ABANDONED_AFTER_MS) await unlink(path).catch(() => undefined);
  }
}
