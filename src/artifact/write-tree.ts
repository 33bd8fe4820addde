import {
  chmodSync,
  closeSync,
  fchmodSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  symlinkSync,
  writeSync,
} from 'node:fs';
import { chmod, lstat, mkdir, readdir, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { PupistryError, RefusedError, errorCode } from '../basics/errors.js';
import { isInnerPath } from '../format/names.js';
import { quoted, refuseEntry } from './refusal.js';
import type { TreeEntry } from './tree-entry.js';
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
    const writer = new EntryWriter();
    for await (const entry of entries) {
      if (!isInnerPath(entry.path) || !directories.has(parentOf(entry.path))) {
        throw refuseEntry(entry.path, 'is not inside a directory of the tree');
      }
      const path = `${root}/${entry.path}`;
      try {
        const pending = writer.write(entry, path);
        if (pending !== undefined) await pending;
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

class EntryWriter {
  /** For each mode, whether the umask or a default ACL changed it on the first entry. If not, none needs a chmod. */
  readonly #changed = { file: new Map<number, boolean>(), directory: new Map<number, boolean>() };

  /** Gives a promise only for content that has to be waited for. */
  write(entry: TreeEntry, path: string): Promise<void> | void {
    if (entry.type === 'symlink') return symlinkSync(entry.target, path);
    if (entry.type === 'directory') return this.#makeDirectory(path, modeOf(entry));
    const { content } = entry;
    if (!Buffer.isBuffer(content)) return this.#writeStreamed(path, modeOf(entry), content);
    const descriptor = openSync(path, 'wx', modeOf(entry));
    try {
      this.#setMode(descriptor, modeOf(entry));
      writeAll(descriptor, content);
    } finally {
      closeSync(descriptor);
    }
  }

  #makeDirectory(path: string, mode: number): void {
    try {
      mkdirSync(path, mode);
    } catch (error) {
      // Where case is folded, `Files` and `files` are one directory, as they are in a checkout.
      if (errorCode(error) !== 'EEXIST' || !lstatSync(path).isDirectory()) throw error;
      return chmodSync(path, mode);
    }
    const changed = this.#changed.directory;
    if (!changed.has(mode)) changed.set(mode, (lstatSync(path).mode & 0o7777) !== mode);
    if (changed.get(mode) === true) chmodSync(path, mode);
  }

  async #writeStreamed(path: string, mode: number, content: AsyncIterable<Buffer>): Promise<void> {
    const descriptor = openSync(path, 'wx', mode);
    try {
      this.#setMode(descriptor, mode);
      for await (const chunk of content) writeAll(descriptor, chunk);
    } finally {
      closeSync(descriptor);
    }
  }

  #setMode(descriptor: number, mode: number): void {
    const changed = this.#changed.file;
    if (!changed.has(mode)) changed.set(mode, (fstatSync(descriptor).mode & 0o7777) !== mode);
    if (changed.get(mode) === true) fchmodSync(descriptor, mode);
  }
}

function writeAll(descriptor: number, bytes: Buffer): void {
  for (let written = 0; written < bytes.length;) written += writeSync(descriptor, bytes, written);
}
