// Puppet runs on a copy of the installed tree that is brought up to date in place. So its real path never changes,
// which matters wherever Ruby resolves links, and a file keeps its times until a release changes it.
import { lstat, mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { syncTree } from '../artifact/sync-tree.js';
import { syncDirectory, unlessMissing, withTemporaryDirectory } from '../basics/files.js';
import { type UpdateOptions, updateTree } from '../environment/update-tree.js';
import type { InstalledTree } from '../format/node-state.js';
import type { NodeHome } from './home.js';
import { liveRecord, liveTree, rootOf } from './installed.js';

/** Only while the environment's link leads elsewhere, since a kill leaves the copy half changed. */
export async function fillLiveTree(home: NodeHome, tree: InstalledTree): Promise<void> {
  const { environment } = tree;
  const root = rootOf(home, tree);
  const live = liveTree(home, environment);
  const options = tree.inherited ? besideGemTree(home, root) : {};
  if ((await unlessMissing(lstat(live))) === undefined)
    await startFrom(home, join(root, environment), live, options);
  else updateTree(join(root, environment), live, options);
  await writeFile(liveRecord(home, environment), tree.directory, { mode: 0o600 });
  await syncTree(dirname(live));
  await syncDirectory(home.releases);
}

/** Carries the times of the gem's files over, so that the first release changes only what differs from them. */
export async function startLiveTreeFromGem(home: NodeHome, environment: string): Promise<void> {
  const live = liveTree(home, environment);
  await rm(live, { recursive: true, force: true });
  await startFrom(home, join(home.puppetcode, environment), live, besideGemTree(home, home.puppetcode));
}

/** Whole or not at all, since what a second try added would get new times. */
function startFrom(home: NodeHome, source: string, live: string, options: UpdateOptions): Promise<void> {
  return withTemporaryDirectory(async (work) => {
    updateTree(source, join(work, 'tree'), { ...options, keepTimes: true });
    await mkdir(dirname(live), { recursive: true, mode: 0o755 });
    await rename(join(work, 'tree'), live);
  }, home.work);
}

/** The gem's tree may link to shared modules or to another environment, which the copy does not lie beside. */
function besideGemTree(home: NodeHome, root: string): UpdateOptions {
  const isOurs = (path: string): boolean =>
    root === home.puppetcode && `${path}/`.startsWith(`${home.directory}/`);
  return { takesIn: (path) => path.startsWith(`${root}/`) && !isOurs(path) };
}
