// Makes one directory equal to another as a checkout would: what is the same in both is not touched.
// The calls are synchronous because a trip to the thread pool costs more than reading a small file.
import {
  type Stats,
  chmodSync,
  constants,
  copyFileSync,
  existsSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  symlinkSync,
} from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { digestFileSync, sameDigest } from '../basics/digest.js';
import { removeSync } from '../basics/remove.js';
import { changeTime } from './change-time.js';

export interface UpdateOptions {
  /** What is written gets the time that it has in the source, and not a new one. */
  keepTimes?: boolean;
  /** Whether a relative link to this real path, which is outside the source, is replaced by a copy of what is there. */
  takesIn?: ((path: string) => boolean) | undefined;
}

/** No link in `target` is followed. If it is cut short, running it again completes it. */
export function updateTree(source: string, target: string, { keepTimes, takesIn }: UpdateOptions = {}): void {
  const top = realpathSync(source);
  const now = Date.now() / 1000;

  function follow(path: string, parents: readonly string[]): string {
    if (takesIn === undefined || !statusOf(path)?.isSymbolicLink()) return path;
    if (isAbsolute(readlinkSync(path)) || !existsSync(path)) return path;
    const real = realpathSync(path);
    const leadsBack = parents.some((parent) => isWithin(real, parent));
    return isWithin(top, real) || leadsBack || !takesIn(real) ? path : real;
  }

  /** True if `to` was made or replaced, which is a change to the directory that holds it. */
  function update(from: string, wanted: Stats, to: string, parents: readonly string[]): boolean {
    const found = statusOf(to);
    const stays = found !== undefined && canStay(from, wanted, to, found);
    if (!stays) {
      if (found !== undefined) removeSync(to);
      if (wanted.isDirectory()) mkdirSync(to, 0o700);
      else if (wanted.isSymbolicLink()) symlinkSync(readlinkSync(from), to);
      else copyFileSync(from, to, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
    }
    const refilled = wanted.isDirectory() && fill(from, to, [...parents, from]);
    if (wanted.isDirectory() && (!stays || found.mode !== wanted.mode)) chmodSync(to, wanted.mode & 0o7777);
    if (!stays || refilled) {
      const time = keepTimes ? wanted.mtimeMs / 1000 : changeTime(now, (found?.mtimeMs ?? 0) / 1000);
      lutimesSync(to, time, time);
    }
    return !stays;
  }

  function fill(from: string, to: string, parents: readonly string[]): boolean {
    const entries = new Map<string, { path: string; wanted: Stats }>();
    for (const name of readdirSync(from)) {
      const path = follow(join(from, name), parents);
      const wanted = statusOf(path);
      if (wanted?.isFile() || wanted?.isDirectory() || wanted?.isSymbolicLink())
        entries.set(name, { path, wanted });
    }
    // These go first, since a file system that is blind to case may take an old name and a new one for the same.
    const unwanted = readdirSync(to).filter((name) => !entries.has(name));
    for (const name of unwanted) removeSync(join(to, name));
    let changed = unwanted.length > 0;
    for (const [name, { path, wanted }] of entries) {
      if (update(path, wanted, join(to, name), parents)) changed = true;
    }
    return changed;
  }

  update(top, lstatSync(top), target, []);
}

function canStay(from: string, wanted: Stats, to: string, found: Stats): boolean {
  if (found.uid !== process.geteuid?.()) return false;
  if (wanted.isDirectory()) return found.isDirectory();
  if (wanted.isSymbolicLink()) return found.isSymbolicLink() && readlinkSync(from) === readlinkSync(to);
  if (found.mode !== wanted.mode || found.size !== wanted.size) return false;
  return sameDigest(digestFileSync(from), digestFileSync(to));
}

function statusOf(path: string): Stats | undefined {
  return lstatSync(path, { throwIfNoEntry: false });
}

function isWithin(directory: string, path: string): boolean {
  return `${path}/`.startsWith(`${directory}/`);
}
