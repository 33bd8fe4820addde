import {
  chmodSync,
  closeSync,
  fchmodSync,
  lstatSync,
  mkdirSync,
  openSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { chmod, lstat, mkdir, readdir, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { PupistryError, RefusedError, errorCode } from '../basics/errors.js';
import { isInnerPath } from '../format/names.js';
import { quoted, refuseEntry } from './refusal.js';
import { type TreeEntry, chunksOf } from './tree-entry.js';
import { parentOf } from './tree-shape.js';

const DIRECTORY_MODE = 0o755;

export function modeOf(entry: TreeEntry): number {
  const mode = entry.type === 'file' && !entry.executable ? 0o644 : DIRECTORY_MODE;
  return entry.private === true ? mode & 0o700 : mode;
}

/**
 * Writes entries into a new (or empty) directory, which is removed again on any failure.
 *
 * No write can pass through a symlink, whatever the entries are and however the file system folds names: a parent must
 * be a directory that this call made under that very name, every creation fails where something exists, and nothing
 * is ever replaced. Other users are shut out until the tree is whole.
 *
 * The calls are synchronous because a trip to the thread pool costs more than writing a small file.
 */
export async function writeTree(
  entries: AsyncIterable<TreeEntry> | Iterable<TreeEntry>,
  destination: string,
): Promise<void> {
  const root = resolve(destination);
  await claimDirectory(root);
  try {
    const directories = new Set(['']);
    for await (const entry of entries) {
      if (!isInnerPath(entry.path) || !directories.has(parentOf(entry.path))) {
        throw refuseEntry(entry.path, 'is not inside a directory of the tree');
      }
      const path = `${root}/${entry.path}`;
      try {
        await writeEntry(entry, path);
      } catch (error) {
        throw explained(error, entry, path);
      }
      if (entry.type === 'directory') directories.add(entry.path);
    }
    await chmod(root, DIRECTORY_MODE);
  } catch (error) {
    await rm(root, { recursive: true, force: true });
    throw error;
  }
}

async function claimDirectory(root: string): Promise<void> {
  await mkdir(dirname(root), { recursive: true });
  try {
    await mkdir(root, 0o700);
  } catch (cause) {
    if (errorCode(cause) !== 'EEXIST') throw cause;
    const status = await lstat(root);
    // Its owner could swap a directory for a symlink while it is being filled.
    const isOurs = status.isDirectory() && status.uid === process.geteuid?.();
    if (!isOurs || (await readdir(root)).length > 0) {
      throw new PupistryError(
        `Cannot unpack into ${root}: it exists and is not an empty directory of this user's.`,
        { cause },
      );
    }
  }
  await chmod(root, 0o700);
}

function explained(cause: unknown, entry: TreeEntry, path: string): unknown {
  if (errorCode(cause) === 'EEXIST') {
    return new RefusedError(
      `Cannot unpack ${quoted(entry.path)}: this file system takes it for an earlier entry.`,
      { advice: 'Look for names that differ only in case or accents, and rename one of them.', cause },
    );
  }
  // A failure on a descriptor names no file.
  const failure = cause as NodeJS.ErrnoException;
  if (failure.syscall === 'write' || failure.syscall === 'close') failure.path ??= path;
  return cause;
}

/** Modes are set again, because the umask or a default ACL may have changed them. */
async function writeEntry(entry: TreeEntry, path: string): Promise<void> {
  if (entry.type === 'symlink') return symlinkSync(entry.target, path);
  const mode = modeOf(entry);
  if (entry.type === 'directory') return makeDirectory(path, mode);
  const { content } = entry;
  const descriptor = openSync(path, 'wx', mode);
  try {
    fchmodSync(descriptor, mode);
    for await (const chunk of chunksOf({ content })) writeFileSync(descriptor, chunk);
  } finally {
    closeSync(descriptor);
  }
}

function makeDirectory(path: string, mode: number): void {
  try {
    mkdirSync(path, mode);
  } catch (error) {
    // Where case is folded, `Files` and `files` are one directory, as they are in a checkout.
    if (errorCode(error) !== 'EEXIST' || !lstatSync(path).isDirectory()) throw error;
  }
  chmodSync(path, mode);
}
