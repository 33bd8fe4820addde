import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { sha256 } from '../../basics/digest.js';
import { temporaryNameFor } from '../../basics/files.js';
import { removeSync } from '../../basics/remove.js';
import { cachePath } from '../../settings/paths.js';
import type { Settings } from '../../settings/schema.js';
import { markUsed } from '../record-cache.js';

const KEPT_REFS = 'refs/kept';
const ARRIVALS = 'refs/arrived';

/** Keeps git's memory small beside a huge file, and keeps it from tidying or running hooks of its own accord. */
const CONFIGURATION = `[core]
  bare = true
  bigFileThreshold = 16m
  packedGitWindowSize = 8m
  packedGitLimit = 64m
  deltaBaseCacheLimit = 32m
  hooksPath = /dev/null
  logAllRefUpdates = false
  fsync = none
[fetch]
  unpackLimit = 1
  writeCommitGraph = false
[pack]
  threads = 1
  windowMemory = 32m
[gc]
  auto = 0
[maintenance]
  auto = false
`;

/** `tips` holds single commits, and `history` holds commits with all their ancestors. */
export type Depth = 'tips' | 'history';

export function gitCacheDirectory(settings: Settings): string {
  return cachePath(settings, 'git');
}

/** `source` is the URL as the index gives it. */
export function repositoryDirectory(settings: Settings, source: string, depth: Depth): string {
  return join(gitCacheDirectory(settings), `${sha256(source).slice(0, 24)}-${depth}`);
}

/** What `git init --bare` would make, without the process. `sampleId` tells which hash it is to use. */
export function createRepository(directory: string, sampleId: string): void {
  const format =
    sampleId.length === 64
      ? '[core]\n  repositoryFormatVersion = 1\n[extensions]\n  objectFormat = sha256\n'
      : '';
  for (const inner of ['objects/info', 'objects/pack', KEPT_REFS])
    mkdirSync(join(directory, inner), { recursive: true, mode: 0o700 });
  writeFileSync(join(directory, 'config'), CONFIGURATION + format);
  writeFileSync(join(directory, 'HEAD'), 'ref: refs/heads/none\n');
}

export function repositoryExists(directory: string): boolean {
  return existsSync(join(directory, 'HEAD'));
}

export function isShallow(directory: string): boolean {
  return existsSync(join(directory, 'shallow'));
}

/** Git writes this ref only once everything that the object needs has arrived. */
export function keptRef(id: string): string {
  return `${KEPT_REFS}/${id}`;
}

/** For what is fetched before its id is known. */
export function arrivalRef(position: number): string {
  return `${ARRIVALS}/${position}`;
}

export function keepArrivals(directory: string): void {
  const arrivals = join(directory, ARRIVALS);
  for (const name of existsSync(arrivals) ? readdirSync(arrivals) : []) {
    const ref = join(arrivals, name);
    const id = /^\d+$/.test(name) ? idIn(ref) : undefined;
    if (id !== undefined && !existsSync(join(directory, keptRef(id))))
      renameSync(ref, join(directory, keptRef(id)));
    else removeSync(ref);
  }
}

function idIn(ref: string): string | undefined {
  return /^[0-9a-f]{40,64}$/m.exec(readFileSync(ref, 'latin1'))?.[0];
}

/** Asking counts as using it. */
export function holds(directory: string, id: string): boolean {
  const ref = join(directory, keptRef(id));
  if (!existsSync(ref)) return false;
  markUsed(ref);
  return true;
}

export function keptIds(directory: string): string[] {
  const refs = join(directory, KEPT_REFS);
  return existsSync(refs) ? readdirSync(refs) : [];
}

/** Holds the snapshots of working trees whose ids have this length. */
export function snapshotsDirectory(settings: Settings, idLength: number): string {
  return join(gitCacheDirectory(settings), `snapshots-${idLength}`);
}

export function holdsSnapshots(directory: string): boolean {
  return basename(directory).startsWith('snapshots-');
}

export function prepareSnapshots(directory: string, idLength: number): void {
  if (!repositoryExists(directory)) createRepository(directory, '0'.repeat(idLength));
  markUsed(directory);
}

/** A clean working tree goes by the id of its HEAD, so `name` may be another than the snapshot's own. */
export function keepSnapshot(directory: string, name: string, snapshot: string): void {
  const temporary = temporaryNameFor(directory);
  writeFileSync(temporary, `${snapshot}\n`);
  renameSync(temporary, join(directory, keptRef(name)));
}

export function findSnapshot(directory: string, name: string): string | undefined {
  const ref = join(directory, keptRef(name));
  return existsSync(ref) ? idIn(ref) : undefined;
}

export function removeRepository(directory: string): void {
  // The refs go first: a removal that is cut short must not leave them promising objects.
  for (const path of [join(directory, 'refs'), directory]) removeSync(path);
}
