// `apply --local` and `deploy` lay a tree out afresh for each run, and delete it afterwards. So that a file keeps its
// modification time until it changes, they keep a record of the times that the last run gave. It holds no name or content.
import { lstatSync, readdirSync, readlinkSync, utimesSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import { digestFileSync, sha256 } from '../basics/digest.js';
import { readFileIfExists, writeFileAtomic } from '../basics/files.js';
import { parentsOf } from '../basics/parents-of.js';
import { changeTime } from './change-time.js';

const TOP = '.';
const DIRECTORY = 'directory';
const LINK = 'link ';
const KEY_DIGITS = 16;

/** For each path of a tree, a text that changes when what is there does. */
export type Contents = ReadonlyMap<string, string>;

export interface AssignedTimes {
  /** Paths by their time in seconds. Links are left out, since Puppet looks at what they lead to. */
  times: Map<number, string[]>;
  /** For the next run: a line for each time, with the keys of what has it. */
  record: string;
}

export function readContents(directory: string): Contents {
  const contents = new Map<string, string>();
  function visit(path: string): void {
    const at = join(directory, path);
    const status = lstatSync(at);
    if (status.isSymbolicLink()) contents.set(path, LINK + readlinkSync(at));
    else if (status.isFile()) contents.set(path, describeFile(digestFileSync(at).sha256, status.mode));
    else if (status.isDirectory()) {
      contents.set(path, DIRECTORY);
      for (const name of readdirSync(at)) visit(posix.join(path, name));
    }
  }
  visit(TOP);
  return contents;
}

/** With files that are held in memory, and the directories that they need. */
export function withFiles(contents: Contents, files: Iterable<readonly [string, Buffer]>): Contents {
  const all = new Map(contents);
  for (const [path, content] of files) {
    for (const parent of parentsOf(path)) if (parent !== '' && !all.has(parent)) all.set(parent, DIRECTORY);
    all.set(path, describeFile(sha256(content), 0));
  }
  return all;
}

/** What the record does not hold has changed. A record that is damaged only makes more of the tree new. */
export function assignTimes(contents: Contents, record: string, nowSeconds: number): AssignedTimes {
  const known = new Map<string, number>();
  let latest = 0;
  for (const line of record.split('\n')) {
    const [time = '', ...keys] = line.split(' ');
    if (!/^\d{1,10}$/.test(time)) continue;
    latest = Math.max(latest, Number(time));
    for (const key of keys) known.set(key, Number(time));
  }
  const fresh = changeTime(nowSeconds, latest);
  const times = new Map<number, string[]>();
  const keys = new Map<number, string[]>();
  for (const [path, key] of keysOf(contents)) {
    const time = known.get(key) ?? fresh;
    addTo(times, time, path);
    addTo(keys, time, key);
  }
  return { times, record: [...keys].map(([time, own]) => `${time} ${own.join(' ')}\n`).join('') };
}

/** Gives a tree on this machine its times. A run that changes nothing must not `remember`, or the next sees a change. */
export async function restoreTimes(directory: string, recordFile: string, remember: boolean): Promise<void> {
  const before = String((await readFileIfExists(recordFile)) ?? '');
  const { times, record } = assignTimes(readContents(directory), before, Date.now() / 1000);
  for (const [time, paths] of times) for (const path of paths) utimesSync(join(directory, path), time, time);
  if (!remember || record === before) return;
  await mkdir(dirname(recordFile), { recursive: true, mode: 0o700 });
  await writeFileAtomic(recordFile, record, { mode: 0o600 });
}

/** As in a checkout, a directory changes when something directly in it is added, removed or replaced. */
function* keysOf(contents: Contents): Iterable<[path: string, key: string]> {
  const listings = new Map<string, string[]>();
  for (const [path, content] of contents)
    if (path !== TOP) addTo(listings, posix.dirname(path), `${path}\0${content}`);
  for (const [path, content] of contents) {
    if (content.startsWith(LINK)) continue;
    const all = [path, content, ...(listings.get(path) ?? []).sort()];
    yield [path, sha256(all.join('\0')).slice(0, KEY_DIGITS)];
  }
}

function describeFile(digest: string, mode: number): string {
  return `${mode & 0o100 ? 'program' : 'file'} ${digest}`;
}

function addTo<K>(groups: Map<K, string[]>, key: K, value: string): void {
  const group = groups.get(key);
  if (group === undefined) groups.set(key, [value]);
  else group.push(value);
}
