import { readdir, rm, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { partFile } from '../artifact/artifact.js';
import { TEMPORARY_MARK, unlessMissing } from '../basics/files.js';
import type { InstalledTree } from '../format/node-state.js';
import { readTrial } from './controls.js';
import type { NodeHome } from './home.js';
import { findFallback, isOnDisk, liveDirectory, readLinks } from './installed.js';
import { PLAIN, lastGoodTrees } from './last-good.js';
import { ownEnvironment } from './one-off.js';
import { rosterFile } from './rosters.js';
import type { Run } from './run.js';

/** `disable` and `pin` write without the lock, so their temporary files may be in use. */
const WRITTEN_UNLOCKED = /^\.(disabled|pin|trial)\.json/;

/** Removes work in progress. The lock shows that whoever was doing it has gone. */
export async function removeLitter(home: NodeHome): Promise<void> {
  await rm(home.work, { recursive: true, force: true });
  for (const directory of [home.puppetcode, home.directory, home.parts, home.sharing]) {
    await removeFrom(directory, (name) => name.includes(TEMPORARY_MARK) && !WRITTEN_UNLOCKED.test(name));
  }
}

/** Keeps agent.keep_releases trees. Those in use, and the one that a rollback needs, always stay. */
export async function pruneTrees(run: Run): Promise<void> {
  const { home, state, settings } = run;
  const links = await readLinks(home);
  const tried = (await readTrial(home, run.now()))?.environment;
  const others = [run.trial?.awayFrom, ownEnvironment(state.current, settings), tried];
  const inUse = new Set([
    run.environment,
    settings.agent.environment,
    ...others.filter((name) => name !== undefined),
  ]);
  const kept = new Set<string>();
  for (const environment of inUse) {
    const directories = [links.get(environment)];
    for (const digest of [undefined, lastGoodTrees(state.current)[PLAIN]])
      directories.push((await findFallback(home, state.current, environment, digest))?.directory);
    for (const directory of directories) if (directory) kept.add(directory);
  }
  const trees: InstalledTree[] = [];
  for (const tree of state.current.trees) {
    // An earlier tree with the same digest replaced this one because it was edited.
    const replaced = trees.some(({ digest }) => digest === tree.digest);
    if (!(await isOnDisk(home, tree))) continue;
    if (!replaced && kept.size < settings.agent.keep_releases) kept.add(tree.directory);
    if (kept.has(tree.directory)) trees.push(tree);
  }

  // Whatever points at a tree goes before the tree does.
  const live = new Set<string>();
  for (const [environment, directory] of links) {
    if (kept.has(directory)) live.add(liveDirectory(environment));
    else await unlink(join(home.puppetcode, environment));
  }
  await state.update({ trees });
  await removeFrom(home.releases, (name) => !kept.has(name) && !live.has(name));
  const rosters = [...trees, state.current.newestRoster].flatMap((holder) => holder?.roster ?? []);
  await removeFrom(
    home.rosters,
    (name) => !rosters.some((wanted) => rosterFile(home, wanted) === join(home.rosters, name)),
  );
}

/** Keeps the parts of the trees that are kept, since the next release will share most of them. */
export async function pruneParts({ home, state }: Run): Promise<void> {
  const wanted = new Set(
    state.current.trees.flatMap(({ parts }) => parts.map((sha256) => partFile(home.parts, { sha256 }))),
  );
  await removeFrom(home.parts, (name) => !wanted.has(join(home.parts, name)));
}

async function removeFrom(directory: string, unwanted: (name: string) => boolean): Promise<void> {
  for (const name of ((await unlessMissing(readdir(directory))) ?? []).filter(unwanted)) {
    await rm(join(directory, name), { recursive: true, force: true });
  }
}
