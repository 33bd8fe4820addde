// The rosters that a node keeps: those of its trees, and that of the newest release, which says whose keys count.
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Artifact } from '../artifact/artifact.js';
import { readFileIfExists, writeFileAtomic } from '../basics/files.js';
import { factsToJson } from '../facts/facts.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import type { InstalledTree, NodeState } from '../format/node-state.js';
import type { Roster } from '../format/roster.js';
import type { Release } from '../format/statement.js';
import { isReplaceable } from '../format/versioned.js';
import type { NodeHome } from './home.js';
import { findInstalled } from './installed.js';
import { awayFrom, ownChannel } from './one-off.js';
import type { Run } from './run.js';

/** A file's name is its content's, so the last one read cannot be stale. Reports and sharing each ask for it. */
let lastRead: { file: string; roster: Roster } | undefined;

export function rosterFile(home: NodeHome, name: string): string {
  return join(home.rosters, `${name}.json`);
}

/** Undefined if it is lost or damaged. */
export async function readRoster(home: NodeHome, name: string): Promise<Roster | undefined> {
  const file = rosterFile(home, name);
  const content = await readFileIfExists(file);
  if (content === undefined) return undefined;
  if (lastRead?.file === file) return lastRead.roster;
  const { parseRoster } = await import('../format/roster.js');
  try {
    lastRead = { file, roster: parseRoster(content) };
    return lastRead.roster;
  } catch (error) {
    if (isReplaceable(error)) return undefined;
    throw error;
  }
}

/** Returns its name, or null for an environment without one. */
export async function keepRoster(
  run: Run,
  artifact: Artifact,
  layout: EnvironmentLayout,
): Promise<string | null> {
  const { home, log } = run;
  const name = layout.roster?.digest ?? null;
  if (name === null || (await readRoster(home, name)) !== undefined) return name;
  const { fetchRoster } = await import('../channel/roster.js');
  const roster = await fetchRoster(artifact, layout, home.parts, log);
  await mkdir(home.rosters, { recursive: true, mode: 0o700 });
  await writeFileAtomic(rosterFile(home, name), factsToJson(roster), { mode: 0o600 });
  return name;
}

async function keepRosterOf(run: Run, release: Release, environment: string): Promise<string | null> {
  const [{ openStoredArtifact }, { findEnvironment }] = await Promise.all([
    import('../channel/stored-artifact.js'),
    import('../format/environment-layout.js'),
  ]);
  const artifact = await openStoredArtifact(run.store, release, run.home.parts);
  const layout = findEnvironment(artifact.index, environment);
  return layout === undefined ? null : keepRoster(run, artifact, layout);
}

/** From the store, if it was lost or an older Pupistry installed the tree. */
export async function rosterOfTree(
  run: Run,
  { roster, release, environment }: InstalledTree,
): Promise<Roster | null> {
  const kept = roster ? await readRoster(run.home, roster) : undefined;
  if (kept !== undefined || roster === null || release === null) return kept ?? null;
  const name = await keepRosterOf(run, release, environment);
  return name === null ? null : ((await readRoster(run.home, name)) ?? null);
}

export async function readNewestRoster(home: NodeHome, { newestRoster }: NodeState): Promise<Roster | null> {
  return (newestRoster?.roster ? await readRoster(home, newestRoster.roster) : undefined) ?? null;
}

/** The environment that the node shares in, also while it runs another. */
export function sharingEnvironment(run: Run): string {
  return awayFrom(run) ?? run.environment;
}

/** After the install, which has usually fetched it. A pinned or held node must learn of a removal all the same. */
export async function followNewestRoster(run: Run): Promise<void> {
  const { home, state, settings, ownRelease: release } = run;
  if (
    release === undefined ||
    ((ownChannel(state.current, settings) ?? run.channel) !== run.channel && !run.daemon)
  )
    return;
  const environment = sharingEnvironment(run);
  const { newestRoster: known } = state.current;
  const index = release.index.sha256;
  const tree = (await findInstalled(home, state.current, environment))?.tree;
  const isInstalled = tree?.release?.index.sha256 === index;
  const isKnown = known?.index === index && known.environment === environment;
  let roster = isKnown ? known.roster : isInstalled ? tree.roster : undefined;
  if (roster && (await readRoster(home, roster)) === undefined) roster = undefined;
  // A site without rosters makes no request for one.
  if (roster === undefined && (tree?.roster || known?.roster || isKnown))
    roster = await keepRosterOf(run, release, environment);
  const matters = roster !== undefined && (roster !== null || Boolean(tree?.roster));
  await state.update({ newestRoster: matters ? { environment, index, roster: roster ?? null } : undefined });
}
