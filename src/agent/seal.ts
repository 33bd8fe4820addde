import { existsSync } from 'node:fs';
import { mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { constants, gunzipSync } from 'node:zlib';
import { partFile } from '../artifact/artifact.js';
import { PupistryError } from '../basics/errors.js';
import { unlessAbsent } from '../basics/files.js';
import { SHARED_MODULES } from '../format/artifact-index.js';
import { HIERACRYPT_DIRECTORY } from '../format/data-package.js';
import { type InstalledTree, emptyNodeState } from '../format/node-state.js';
import type { Context } from '../settings/context.js';
import { cachePath } from '../settings/paths.js';
import { findGemTree } from './gem-tree.js';
import { type NodeHome, openHome } from './home.js';
import { readLinks } from './installed.js';
import { takeRunLock } from './run-lock.js';
import { readState, writeState } from './state.js';

/** Enough of a gzip member to give its first name. */
const PART_START_BYTES = 4096;
/** In its cache the gem keeps whole tarballs, with every node's package, and unpacks them beside. */
const GEM_DOWNLOAD = /^(artifact\.[0-9a-f]{32}\.tar\.gz|unpacked\.[0-9a-f]{32})$/;

/** Makes the node one that has never run, but keeps its code and its floors. It leaves no HieraCrypt package, open or not. */
export async function sealNode(context: Context): Promise<{ codeKept: boolean }> {
  const home = await openHome(context.settings);
  const lock = await takeRunLock(context, home, undefined);
  if (lock === undefined) {
    throw new PupistryError('Another run holds the lock.', { advice: 'Stop the service, and try again.' });
  }
  try {
    const { state } = await readState(home);
    const { trust, seen } = state;
    const secret = await findDecryptedData(home);
    const trees = secret.includes(home.releases) ? [] : state.trees;
    await removeGemDownloads(cachePath(context.settings, 'artifacts'));
    await removeOtherParts(home, trees);
    if (secret.includes(home.releases))
      for (const name of (await readLinks(home)).keys()) await rm(join(home.puppetcode, name));
    // Moved first: a removal that is cut short could leave the data, and not the folder that marks it.
    await rm(home.work, { recursive: true, force: true });
    await mkdir(home.work, { mode: 0o700 });
    for (const [position, path] of secret.entries()) await rename(path, join(home.work, String(position)));
    // What is to stay is listed, so that a file which a later release adds is not kept by mistake.
    const kept = [home.lock, home.parts, home.releases, ...home.state];
    for (const path of await pathsIn(home.directory)) {
      if (!kept.includes(path)) await rm(path, { recursive: true, force: true });
    }
    await writeState(home, { ...emptyNodeState(), trust, seen, trees });
    return { codeKept: (await readLinks(home)).size > 0 };
  } finally {
    await lock.release();
  }
}

/** All of releases/ if any tree there may hold some, and each such environment of the gem's that was never taken over. */
async function findDecryptedData(home: NodeHome): Promise<string[]> {
  const isMarked = (environment: string): boolean => existsSync(join(environment, HIERACRYPT_DIRECTORY));
  const ours = (await Promise.all((await pathsIn(home.releases)).map(pathsIn))).flat();
  const found = ours.some(isMarked) ? [home.releases] : [];
  for (const name of await readdir(home.puppetcode)) {
    const path = join(home.puppetcode, name);
    if (isMarked(path) && (await findGemTree(home, name)) !== undefined) found.push(path);
  }
  return found;
}

/** A package may be there with no tree, as after a run that lacked the key. Modules stay, to spare the first boot their download. */
async function removeOtherParts(home: NodeHome, trees: readonly InstalledTree[]): Promise<void> {
  const ofTrees = trees.filter(({ directory }) => existsSync(join(home.releases, directory)));
  const wanted = new Set(
    ofTrees.flatMap(({ parts }) => parts.map((sha256) => partFile(home.parts, { sha256 }))),
  );
  for (const file of await pathsIn(home.parts)) {
    if (!wanted.has(file) && !(await isModulePart(file))) await rm(file, { recursive: true, force: true });
  }
}

async function isModulePart(file: string): Promise<boolean> {
  const handle = await open(file).catch(() => undefined);
  try {
    const { buffer, bytesRead } = (await handle?.read(Buffer.alloc(PART_START_BYTES))) ?? {};
    const start = gunzipSync(buffer?.subarray(0, bytesRead) ?? '', { finishFlush: constants.Z_SYNC_FLUSH });
    return start.toString('latin1', 0, 100).startsWith(`${SHARED_MODULES}/`);
  } catch {
    return false;
  } finally {
    await handle?.close();
  }
}

async function removeGemDownloads(directory: string): Promise<void> {
  for (const name of (await unlessAbsent(readdir(directory))) ?? []) {
    if (GEM_DOWNLOAD.test(name)) await rm(join(directory, name), { recursive: true, force: true });
  }
}

async function pathsIn(directory: string): Promise<string[]> {
  return ((await unlessAbsent(readdir(directory))) ?? []).map((name) => join(directory, name));
}
