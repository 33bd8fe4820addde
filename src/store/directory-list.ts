import { randomUUID } from 'node:crypto';
import { type Dirent, type Stats, stat as statWithCallback } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode } from '../basics/errors.js';
import { TEMPORARY_MARK } from '../basics/files.js';
import { isValidKey } from './contract.js';
import { unlessNoObject } from './directory-files.js';
import { LOCK_NAME } from './directory-write.js';
import type { ObjectInfo } from './store.js';

const FILES_AT_ONCE = 256;
const LEADS_NOWHERE = ['ENOENT', 'ENOTDIR', 'ELOOP'];
/** How long a file system's clock may stand still, by whether its times have fractions of a second. */
const TICK_MS = { fine: 20, coarse: 2000 };

/** Puts the store's time limit and wording on work at `path`. Undefined means that nothing is there. */
export type Attempt = <T>(path: string, work: Promise<T | undefined>) => Promise<T | undefined>;

/** The objects whose keys start with `keyPrefix`, some at a time. It opens no file. */
export async function* listFiles(
  root: string,
  keyPrefix: string,
  attempt: Attempt,
): AsyncIterable<ObjectInfo[]> {
  const folder = keyPrefix.slice(0, keyPrefix.lastIndexOf('/') + 1);
  const path = join(root, folder);
  const entries = await attempt(path, unlessNoObject(readdir(path, { withFileTypes: true })));
  const wanted = (entries ?? []).filter(({ name }) => {
    const key = folder + name;
    return (
      name !== LOCK_NAME && !name.includes(TEMPORARY_MARK) && key.startsWith(keyPrefix) && isValidKey(key)
    );
  });
  const files = wanted.filter((entry) => !entry.isDirectory());
  for (let start = 0; start < files.length; start += FILES_AT_ONCE) {
    yield (await attempt(path, describe(path, folder, files.slice(start, start + FILES_AT_ONCE)))) ?? [];
  }
  for (const entry of wanted) {
    if (entry.isDirectory()) yield* listFiles(root, `${folder}${entry.name}/`, attempt);
  }
}

async function describe(path: string, folder: string, files: readonly Dirent[]): Promise<ObjectInfo[]> {
  const asked = Date.now();
  const found = await statAll(files.map(({ name }) => `${path}/${name}`));
  // A folder that cannot be entered, or has gone, is no fault of its files.
  if (found.some((each) => typeof each === 'string')) await stat(`${path}/.`);
  const objects: ObjectInfo[] = [];
  files.forEach(({ name }, index) => {
    const [key, stats = ''] = [folder + name, found[index]];
    if (typeof stats !== 'string') {
      if (!stats.isFile()) return;
      const modified = new Date(Math.floor(stats.mtimeMs));
      objects.push({ key, size: stats.size, etag: stampOf(stats, asked), modified, archived: false });
    } else if (!LEADS_NOWHERE.includes(stats)) {
      // It stays in sight, and too new to be pruned. Reading it tells what is wrong.
      objects.push({ key, size: 0, etag: randomUUID(), modified: new Date(asked), archived: false });
    }
  });
  return objects;
}

/** For each path, its status or an error's code. With a promise for each, this costs five times the CPU. */
function statAll(paths: readonly string[]): Promise<(Stats | string)[]> {
  const found = new Array<Stats | string>(paths.length);
  let left = paths.length;
  return new Promise((resolve) => {
    paths.forEach((path, index) =>
      statWithCallback(path, (error, stats) => {
        found[index] = error === null ? stats : (errorCode(error) ?? '');
        if (--left === 0) resolve(found);
      }),
    );
  });
}

/** A file changed in this very tick could change again and look the same, so it gets a stamp that never returns. */
function stampOf({ ino, size, mtimeMs, ctimeMs }: Stats, now: number): string {
  const tick = ctimeMs % 1000 === 0 ? TICK_MS.coarse : TICK_MS.fine;
  return Math.abs(now - ctimeMs) < tick
    ? randomUUID()
    : `${ino}-${size}-${inShort(mtimeMs)}-${inShort(ctimeMs)}`;
}

/** Seconds and microseconds. Small integers are much quicker to print than fractions. */
function inShort(milliseconds: number): string {
  return `${Math.floor(milliseconds / 1000)}.${Math.floor((milliseconds % 1000) * 1000)}`;
}
