import { randomBytes } from 'node:crypto';
import {
  type FileHandle,
  mkdir,
  mkdtemp,
  open,
  readFile,
  realpath,
  rename,
  rm,
  writeFile,
} from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { errorCode, withWrittenPath } from './errors.js';

export type FileContent = string | Uint8Array | AsyncIterable<Uint8Array>;

/** Marks work in progress. Whatever has it in its name is safe to delete once its writer is gone. */
export const TEMPORARY_MARK = '.pupistry-tmp-';

/** An unused hidden name in the same directory, and so on the same file system. */
export function temporaryNameFor(path: string): string {
  const name = `.${basename(path).slice(0, 50)}${TEMPORARY_MARK}${randomBytes(6).toString('hex')}`;
  return join(dirname(path), name);
}

export async function syncDirectory(directory: string): Promise<void> {
  const handle = await open(directory, 'r');
  try {
    await handle.sync();
  } catch (error) {
    // Some network file systems cannot sync a directory.
    if (!['EINVAL', 'ENOTSUP'].includes(errorCode(error) ?? '')) throw withWrittenPath(directory, error);
  } finally {
    await handle.close();
  }
}

export interface WriteOptions {
  /** Less what the umask takes away. */
  mode?: number;
  /** The mode is set as it is, whatever the umask. */
  exactMode?: boolean;
  /** False skips the syncs, for caches whose entries are checked when read. */
  durable?: boolean;
  /** Given the new file while it is still empty, to set its owner and mode. */
  prepare?: (handle: FileHandle) => Promise<void>;
}

/** After a crash or a failure of `content`, the path holds its old bytes or all of the new ones. */
export async function writeFileAtomic(
  path: string,
  content: FileContent,
  { mode = 0o644, exactMode = false, durable = true, prepare }: WriteOptions = {},
): Promise<void> {
  const temporary = temporaryNameFor(path);
  const handle = await open(temporary, 'wx', mode);
  try {
    try {
      await prepare?.(handle);
      await writeFile(handle, content);
      // Never by path: another user who can write to the folder could put a link there.
      if (exactMode) await unlessUnsupported(handle.chmod(mode));
      if (durable) await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw withWrittenPath(path, error);
  }
  if (durable) await syncDirectory(dirname(path));
}

/** The result, or undefined when the path that the operation needs does not exist, or it fails with one of `codes`. */
export async function unlessMissing<T>(operation: Promise<T>, ...codes: string[]): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (['ENOENT', ...codes].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

/** For a change of owner or mode, which some shares do not have, and which only some users may make. */
export async function unlessUnsupported(change: Promise<void>): Promise<void> {
  await unlessMissing(change, 'EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS');
}

/** For a tree that a user made, where a file in place of a directory, or a loop of links, also leads to nothing. */
export function unlessAbsent<T>(operation: Promise<T>): Promise<T | undefined> {
  return unlessMissing(operation, 'ENOTDIR', 'ELOOP');
}

/** Whether `path` leads to something below `directory`, once every link is followed. */
export async function isInside(directory: string, path: string): Promise<boolean> {
  const real = await unlessAbsent(realpath(path));
  return real?.startsWith(`${await realpath(directory)}/`) === true;
}

export function readFileIfExists(path: string): Promise<Buffer | undefined> {
  return unlessMissing(readFile(path));
}

/** Lends a private directory, which is removed afterwards whatever happens. */
export async function withTemporaryDirectory<T>(
  work: (directory: string) => Promise<T>,
  parent: string = tmpdir(),
): Promise<T> {
  await mkdir(parent, { recursive: true, mode: 0o700 });
  const directory = await mkdtemp(join(parent, TEMPORARY_MARK));
  try {
    return await work(directory);
  } catch (error) {
    throw withWrittenPath(directory, error);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
