import { compareBytes } from '../../basics/text.js';
import { chooseEnvironment } from '../../environment/choose.js';
import { type FilePair, changeStatusOf, createLineComparer } from './file-changes.js';
import { findModuleChanges } from './module-changes.js';
import { RegionComparer } from './regions.js';
import type { ChangeSet, DataChange, EnvironmentChange, FileChange, ReleaseDiff, Status } from './result.js';
import { compareRosters } from './roster-changes.js';
import type { DiffScratch, PlacedTree, Side, SideEnvironment } from './side.js';

/** Both releases, as the start of a message. */
export const COMPARED = 'This comparison';

export interface CompareOptions {
  /** Only these, and each in full. All of them when absent or empty. */
  environments?: readonly string[] | undefined;
  /** Count the lines, but keep no hunks. */
  stat?: boolean | undefined;
  /** Compare the lines of encrypted Hiera data too. */
  showData?: boolean | undefined;
}

export type DataComparer = (name: string, sides: (SideEnvironment | undefined)[]) => Promise<DataChange>;

/** One environment, and the trees on each side that have to be read. */
interface Plan {
  name: string;
  before: SideEnvironment | undefined;
  after: SideEnvironment | undefined;
  oldTrees: PlacedTree[];
  newTrees: PlacedTree[];
}

export async function compareSides(
  from: Side,
  to: Side,
  options: CompareOptions,
  workspace: DiffScratch,
  compareData: DataComparer,
): Promise<Omit<ReleaseDiff, 'from' | 'to'>> {
  const known = [to, from].flatMap(({ environments }) =>
    [...environments].map(([name, { branch }]) => ({ name, branch })),
  );
  const chosen = (options.environments ?? []).map((text) => chooseEnvironment(known, text, COMPARED).name);
  const plans = planEnvironments(from, to, chosen);
  // The new side goes first: it is usually on this machine, and a tree that both have is read once.
  await to.load(new Set(plans.flatMap(({ newTrees }) => newTrees.map(({ id }) => id))));
  await from.load(new Set(plans.flatMap(({ oldTrees }) => oldTrees.map(({ id }) => id))));

  const comparer = new RegionComparer(workspace.trees);
  const hidesFamiliar = chosen.length === 0 && plans.some(({ before }) => before === undefined);
  const inGemRelease = hidesFamiliar ? unindexedModules(from, comparer) : new Set<string>();
  const compareLines = createLineComparer(workspace.contents, options.stat !== true);
  const environments: EnvironmentChange[] = [];
  const unchangedEnvironments: string[] = [];
  const changeSets = new Map<string, ChangeSet>();
  for (const { name, before, after, oldTrees, newTrees } of plans) {
    const regions = comparer
      .compare(oldTrees, newTrees, modulePaths(before, after))
      .filter(({ id }) => before !== undefined || !inGemRelease.has(id));
    for (const { id: region, path, pairs } of regions) {
      const concealed = path === '' && options.showData !== true ? clearDataStatus(before, after) : undefined;
      const id = `${region} ${concealed}`;
      const set = changeSets.get(id) ?? {
        module: path || null,
        environments: [],
        files: pairs.map((pair) => (pair.status === concealed ? withoutLines(pair) : compareLines(pair))),
      };
      set.environments.push(name);
      changeSets.set(id, set);
    }
    const modules = findModuleChanges(before, after, regions);
    const status = changeStatusOf(before, after);
    const inFull = chosen.length > 0 || status === 'changed';
    const roster = inFull ? await compareRosters(before?.roster, after?.roster) : undefined;
    const wanted = dataMayDiffer(before, after) && inFull;
    const found = wanted ? await compareData(name, [before, after]) : undefined;
    const data =
      found && (found.nodes.length > 0 || Boolean(found.files?.length) || found.secrets) ? found : undefined;
    if (
      status === 'changed' &&
      regions.length === 0 &&
      modules.length === 0 &&
      (data ?? roster) === undefined
    )
      unchangedEnvironments.push(name);
    else
      environments.push({
        name,
        status,
        fromCommit: before?.commit ?? null,
        toCommit: after?.commit ?? null,
        fromWorkingTree: before?.workingTree === true,
        toWorkingTree: after?.workingTree === true,
        modules,
        ...(data && { data }),
        ...(roster && { roster }),
      });
  }
  const changes = [...changeSets.values()].sort((one, other) =>
    compareBytes(one.module ?? '', other.module ?? ''),
  );
  return { environments, unchangedEnvironments, changes };
}

function dataMayDiffer(before: SideEnvironment | undefined, after: SideEnvironment | undefined): boolean {
  if (before?.packages === undefined && after?.packages === undefined) return false;
  return (
    before?.commit !== after?.commit || JSON.stringify(before?.packages) !== JSON.stringify(after?.packages)
  );
}

/** When HieraCrypt is turned on or off, the data shows as files that only the release in clear has. */
function clearDataStatus(
  before: SideEnvironment | undefined,
  after: SideEnvironment | undefined,
): Status | undefined {
  if (!before || !after || (before.packages === undefined) === (after.packages === undefined))
    return undefined;
  return after.packages === undefined ? 'added' : 'removed';
}

function withoutLines(pair: FilePair): FileChange {
  return { ...pair, insertions: 0, deletions: 0, omitted: 'data' };
}

/**
 * Opening or deleting a branch would bury the real changes under every file of every module. So unless it is asked for
 * by name, a removed environment is not read, and an added one only for the trees that the old release had nowhere.
 */
function planEnvironments(from: Side, to: Side, chosen: readonly string[]): Plan[] {
  const known = [...new Set([...from.environments.keys(), ...to.environments.keys()])].sort(compareBytes);
  const inFull = chosen.length > 0;
  const published = new Set(
    [...from.environments.values()].flatMap(({ trees }) => trees.map(({ id }) => id)),
  );

  return known
    .filter((name) => !inFull || chosen.includes(name))
    .map((name) => {
      const [before, after] = [from.environments.get(name), to.environments.get(name)];
      const [oldTrees, newTrees] = [treesOnlyIn(before, after), treesOnlyIn(after, before)];
      if (inFull || (before && after)) return { name, before, after, oldTrees, newTrees };
      return { name, before, after, oldTrees: [], newTrees: newTrees.filter(({ id }) => !published.has(id)) };
    });
}

/** The gem's modules are no trees of their own, so they are known by the change that adding each would be. */
function unindexedModules(side: Side, comparer: RegionComparer): Set<string> {
  const regions = [...side.environments.values()]
    .filter(({ indexed }) => !indexed)
    .flatMap((environment) => comparer.compare([], environment.trees, modulePaths(environment)));
  return new Set(regions.filter(({ path }) => path !== '').map(({ id }) => id));
}

function treesOnlyIn(one: SideEnvironment | undefined, other: SideEnvironment | undefined): PlacedTree[] {
  const others = new Map(other?.trees.map(({ path, id }) => [path, id]));
  return one?.trees.filter(({ path, id }) => others.get(path) !== id) ?? [];
}

/** A local module's files are the control repo's. */
function modulePaths(...environments: (SideEnvironment | undefined)[]): Set<string> {
  const modules = environments.flatMap((environment) => environment?.modules ?? []);
  return new Set(modules.filter(({ pin }) => pin.type !== 'local').map(({ path }) => path));
}
