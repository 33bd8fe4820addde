import { lstat, readdir, readlink, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { errorCode } from '../basics/errors.js';
import { readFileIfExists, unlessAbsent, unlessMissing } from '../basics/files.js';
import { ENVIRONMENT_NAME } from '../format/environment-name.js';
import type { InstalledTree, NodeState } from '../format/node-state.js';
import { findGemTree } from './gem-tree.js';
import { HOME_NAME, type NodeHome } from './home.js';

export interface Installed {
  tree: InstalledTree;
  /** The directory that holds the environment: agent.puppetcode, whatever the release. */
  root: string;
}

const DIRECTORY_NAME = /^[\w-]{1,100}$/;

export function linkTarget(directory: string, environment: string): string {
  return `${HOME_NAME}/releases/${directory}/${environment}`;
}

export function rootOf(home: NodeHome, tree: InstalledTree): string {
  return join(home.releases, tree.directory);
}

/** The name in releases/ of the copy that Puppet runs on. To an older Pupistry it is a tree whose record was lost. */
export function liveDirectory(environment: string): string {
  return `live-${environment.slice(0, 90)}`;
}

export function liveTree(home: NodeHome, environment: string): string {
  return join(home.releases, liveDirectory(environment), environment);
}

/** Names the tree that was copied. It is written before the link turns to the copy, and counts only while it does. */
export function liveRecord(home: NodeHome, environment: string): string {
  return `${liveTree(home, environment)}.tree`;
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
  return (await leadsToTree(home, environment)) ? { tree, root: home.puppetcode } : undefined;
}

export async function leadsToTree(home: NodeHome, environment: string): Promise<boolean> {
  return (await unlessAbsent(stat(join(home.puppetcode, environment))))?.isDirectory() === true;
}

/** The name in releases/ of the tree that an environment's link gives; undefined unless it is a link of ours. */
export async function linkedDirectory(home: NodeHome, environment: string): Promise<string | undefined> {
  const directory = await readLink(home, environment);
  if (directory !== liveDirectory(environment)) return directory;
  const copied = String((await readFileIfExists(liveRecord(home, environment))) ?? '');
  return DIRECTORY_NAME.test(copied) ? copied : directory;
}

/** Where in releases/ the link leads: to the live copy, or during a switch to a tree itself. */
export async function readLink(home: NodeHome, environment: string): Promise<string | undefined> {
  try {
    const target = await readlink(join(home.puppetcode, environment));
    const directory = target.split('/')[2] ?? '';
    return DIRECTORY_NAME.test(directory) && target === linkTarget(directory, environment)
      ? directory
      : undefined;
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
