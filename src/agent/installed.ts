import { lstat, readdir, readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { errorCode } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { ENVIRONMENT_NAME } from '../format/environment-name.js';
import type { InstalledTree, NodeState } from '../format/node-state.js';
import { findGemTree } from './gem-tree.js';
import { HOME_NAME, type NodeHome } from './home.js';

export interface Installed {
  tree: InstalledTree;
  /** The real path of the directory that holds the environment. */
  root: string;
}

export function linkTarget({ directory, environment }: InstalledTree): string {
  return `${HOME_NAME}/releases/${directory}/${environment}`;
}

export function rootOf(home: NodeHome, tree: InstalledTree): string {
  return join(home.releases, tree.directory);
}

export async function isOnDisk(home: NodeHome, tree: InstalledTree): Promise<boolean> {
  return (await unlessMissing(lstat(join(rootOf(home, tree), tree.environment))))?.isDirectory() === true;
}

/** The link, not the state, says what is installed: no kill can come between the two. */
export async function findInstalled(
  home: NodeHome,
  state: NodeState,
  environment: string,
): Promise<Installed | undefined> {
  const directory = await linkedDirectory(home, environment);
  if (directory === undefined) {
    const tree = await findGemTree(home, environment);
    return tree && { tree, root: home.puppetcode };
  }
  const tree =
    state.trees.find((known) => known.directory === directory) ?? unrecordedTree(directory, environment);
  return (await isOnDisk(home, tree)) ? { tree, root: rootOf(home, tree) } : undefined;
}

/** The name in releases/ that an environment's link leads to; undefined unless it is a link of ours. */
export async function linkedDirectory(home: NodeHome, environment: string): Promise<string | undefined> {
  try {
    const target = await readlink(join(home.puppetcode, environment));
    const [, directory, name] = /^\.pupistry\/releases\/([\w-]{1,100})\/(\w+)$/.exec(target) ?? [];
    return name === environment ? directory : undefined;
  } catch (error) {
    if (['ENOENT', 'EINVAL'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

/** Every link of ours: environment to name in releases/. */
export async function readLinks(home: NodeHome): Promise<Map<string, string>> {
  const links = new Map<string, string>();
  for (const entry of await readdir(home.puppetcode, { withFileTypes: true })) {
    if (!entry.isSymbolicLink() || !ENVIRONMENT_NAME.test(entry.name)) continue;
    const directory = await linkedDirectory(home, entry.name);
    if (directory !== undefined) links.set(entry.name, directory);
  }
  return links;
}

/** What a rollback returns to: the tree last applied, or before any, the one that the gem left. */
export async function findFallback(
  home: NodeHome,
  { trees, applied }: NodeState,
  environment: string,
  digest = applied?.digest,
): Promise<InstalledTree | undefined> {
  const tree = trees.find(
    (known) =>
      known.environment === environment && (digest === undefined ? known.inherited : known.digest === digest),
  );
  return tree !== undefined && (await isOnDisk(home, tree)) ? tree : undefined;
}

/** Stands in when the state was lost. Its digest matches no release, so the next update replaces it. */
function unrecordedTree(directory: string, environment: string): InstalledTree {
  const digest = sha256(`unrecorded\n${directory}`);
  return { directory, environment, digest, version: null, release: null, parts: [], inherited: false };
}
