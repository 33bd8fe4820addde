import { lstat, mkdir, readdir, rename, rm, rmdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { syncDirectory, temporaryNameFor, unlessMissing } from '../basics/files.js';
import type { InstalledTree } from '../format/node-state.js';
import { collectGemLeftovers, findGemTree } from './gem-tree.js';
import {
  findInstalled,
  isOnDisk,
  leadsToTree,
  linkTarget,
  linkedDirectory,
  liveDirectory,
  readLink,
  rootOf,
} from './installed.js';
import { type Run, attempt } from './run.js';

type Occupant = { kind: 'nothing' | 'link' | 'empty' } | { kind: 'gem'; tree: InstalledTree };

/** What is at the environment's path. Throws unless Pupistry may replace it. */
export async function findOccupant({
  home,
  environment,
}: Pick<Run, 'home' | 'environment'>): Promise<Occupant> {
  const path = join(home.puppetcode, environment);
  const status = await unlessMissing(lstat(path));
  if (status === undefined) return { kind: 'nothing' };
  if ((await linkedDirectory(home, environment)) !== undefined) return { kind: 'link' };
  // Puppet makes an empty `production` whenever it finds none.
  if (status.isDirectory() && (await readdir(path)).length === 0) return { kind: 'empty' };
  const tree = await findGemTree(home, environment);
  if (tree !== undefined) return { kind: 'gem', tree };
  throw new PupistryError(`${path} is in the way, and neither Pupistry nor the gem installed it.`, {
    advice: "Move it elsewhere (Puppet's own package makes a sample production), or change agent.puppetcode.",
  });
}

/** Makes a whole, synced tree the installed one, by one rename. */
export async function switchTo(run: Run, tree: InstalledTree): Promise<void> {
  const { home, environment } = run;
  const occupant = await findOccupant(run);
  await recordTree(run, tree);
  if ((await linkedDirectory(home, environment)) === tree.directory && (await leadsToTree(home, environment)))
    return;

  if (occupant.kind === 'gem') await (await import('./live-tree.js')).startLiveTreeFromGem(home, environment);
  await pointAt(run, tree.directory, async (path) => {
    if (occupant.kind === 'empty') await rmdir(path);
    // A link cannot replace a directory. After a kill between the two renames, `restoreLink` does the second.
    if (occupant.kind === 'gem') await inherit(run, occupant.tree);
  });
  await finishTakeover(run);
  await finishSwitch(run);
}

/**
 * Brings the live copy in line with the tree that the link leads to, and turns the link to the copy. If that fails,
 * as on a full disk, the tree is installed all the same, and the next run tries again.
 */
export async function finishSwitch(run: Run): Promise<void> {
  const { home, environment, state } = run;
  const live = liveDirectory(environment);
  if ([undefined, live].includes(await readLink(home, environment))) return;
  const installed = await findInstalled(home, state.current, environment);
  if (installed === undefined) return;
  const { fillLiveTree } = await import('./live-tree.js');
  await attempt(run, async () => {
    await fillLiveTree(home, installed.tree);
    await pointAt(run, live);
  });
}

async function pointAt(
  { home, environment }: Run,
  directory: string,
  makeRoom?: (path: string) => Promise<void>,
): Promise<void> {
  const path = join(home.puppetcode, environment);
  const link = temporaryNameFor(path);
  await symlink(linkTarget(directory, environment), link);
  await makeRoom?.(path);
  await rename(link, path);
  await syncDirectory(home.puppetcode);
}

/** Links the newest tree again when the environment has no link, or its live copy has been deleted. */
export async function restoreLink(run: Run): Promise<void> {
  const { home, environment, state } = run;
  const isLive = (await readLink(home, environment)) === liveDirectory(environment);
  const isThere = isLive
    ? await leadsToTree(home, environment)
    : (await unlessMissing(lstat(join(home.puppetcode, environment)))) !== undefined;
  if (isThere) return;
  const newest = state.current.trees.find((tree) => tree.environment === environment);
  // An older tree is no stand-in for one that is known to have been installed.
  for (const tree of state.current.trees.filter((known) => !isLive || known === newest)) {
    if (tree.environment === environment && (await isOnDisk(home, tree))) return switchTo(run, tree);
  }
}

export async function finishTakeover({ home, environment, state }: Run): Promise<void> {
  const inherited = state.current.trees.find((tree) => tree.inherited && tree.environment === environment);
  if (inherited === undefined || (await linkedDirectory(home, environment)) === undefined) return;
  if (await isOnDisk(home, inherited)) await collectGemLeftovers(home, inherited);
}

/** Moves the gem's directory in among the releases, where a rollback can find it. */
async function inherit({ home, environment, state, log }: Run, tree: InstalledTree): Promise<void> {
  const root = rootOf(home, tree);
  await rm(root, { recursive: true, force: true });
  await mkdir(root, { recursive: true });
  const others = state.current.trees.filter(({ directory }) => directory !== tree.directory);
  // The gem may have applied anything since Pupistry last ran here.
  await state.update({ trees: others.toSpliced(1, 0, tree), unsettled: true });
  await rename(join(home.puppetcode, environment), join(root, environment));
  log.info(`Took over ${join(home.puppetcode, environment)} from the Ruby gem.`);
}

function recordTree({ state }: Run, tree: InstalledTree): Promise<void> {
  const others = state.current.trees.filter(({ directory }) => directory !== tree.directory);
  return state.update({ trees: [tree, ...others] });
}
