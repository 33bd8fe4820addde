// A run of part of the code says nothing of the rest. But some nodes never run more than that part, and for them
// it is the whole. "One-off runs" in docs/apply.md gives the rule.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual as isSame } from 'node:util';
import { formatTime } from '../basics/units.js';
import type { NodeState, RunExtent } from '../format/node-state.js';
import { narrowingArguments } from '../puppet/passed-arguments.js';
import type { Settings } from '../settings/schema.js';
import { PLAIN, lastGoodTrees } from './last-good.js';
import type { Run } from './run.js';

/** After so many runs alike, over so long, with none other between, somebody has changed the node's cron job. */
const HABIT = { runs: 3, seconds: 86_400 };

type Judged = Pick<
  Run,
  'settings' | 'environment' | 'flags' | 'noop' | 'daemon' | 'scope' | 'state' | 'now' | 'trial'
>;

/** `directory` is the environment, when it is known what the run will apply. */
export function isOneOff(run: Judged, directory?: string): boolean {
  const { usual, applied } = run.state.current;
  if (run.noop) return !run.daemon && (usual !== undefined || applied !== null) && !isHabit(run);
  return (!setsUsual(run) && !coversUsual(run, directory)) || dodgesFailure(run);
}

/** The node's usual environment, if this run is of another. Such a run may be whole, but speaks only for its own. */
export function awayFrom(run: Judged): string | undefined {
  if (run.trial !== undefined) return run.trial.awayFrom;
  const own = ownEnvironment(run.state.current, run.settings) ?? run.environment;
  const hasMoved = run.daemon || run.environment === run.settings.agent.environment || isHabit(run);
  return hasMoved || own === run.environment ? undefined : own;
}

/** The one that the node's runs usually apply, which a flag of its daemon or cron job may choose. */
export function ownEnvironment({ usual, applied }: NodeState, { agent }: Settings): string | undefined {
  return usual === undefined ? applied?.environment : (usual.environment ?? agent.environment);
}

/** What to remember of a run. A noop run never becomes the usual one: real runs are not measured against it. */
export function usualAfter(
  run: Judged,
  directory: string,
): Pick<NodeState, 'usual' | 'unusual' | 'awayFrom'> {
  if (run.trial !== undefined) {
    // However long it lasts, the node's habits are those of its own environment.
    const own = run.trial.awayFrom;
    return { ...usualAfter({ ...run, trial: undefined, environment: own }, directory), awayFrom: own };
  }
  const { usual, unusual, applied } = run.state.current;
  const extent = extentOf(run);
  const away = awayFrom(run);
  if (!run.noop && away === undefined && !isOneOff(run, directory)) {
    // A longer list does not replace the usual one, or a single run of it would make all the others one-offs.
    const stays = usual !== undefined && !setsUsual(run) && usual.manifests.every(isIn(directory));
    const kept = stays ? { manifests: usual.manifests, narrowing: usual.narrowing } : {};
    return { usual: { ...extent, ...kept }, unusual: undefined, awayFrom: undefined };
  }
  const streak = isSame(unusual?.extent, extent) ? unusual : undefined;
  const runs = Math.min(HABIT.runs, (streak?.runs ?? 0) + 1);
  // An older Pupistry kept the usual environment only as the one applied, which this run is about to replace.
  const known =
    usual ?? (applied && away ? { manifests: [], narrowing: [], facts: [], environment: away } : undefined);
  return {
    usual: known,
    unusual: { extent, runs, since: streak?.since ?? formatTime(run.now()) },
    awayFrom: away,
  };
}

function extentOf(run: Judged): RunExtent {
  const { flags, noop, settings } = run;
  const environment = run.trial?.awayFrom ?? run.environment;
  return {
    manifests: [...flags.manifests],
    narrowing: [...narrowingArguments(flags.args), ...(noop ? ['--noop'] : [])],
    ...(environment === settings.agent.environment ? {} : { environment }),
    facts: Object.keys(flags.facts).sort(),
  };
}

function setsUsual(run: Judged): boolean {
  const extent = extentOf(run);
  if (run.daemon || extent.manifests.length + extent.narrowing.length === 0) return true;
  return (run.state.current.usual === undefined && isFirstOfItsKind(run, extent)) || isHabit(run);
}

/** Other facts give another catalog, so a first success with them says nothing of the one that failed. */
function dodgesFailure(run: Judged): boolean {
  const { state, scope } = run;
  const { failedRun, usual } = state.current;
  const { facts } = extentOf(run);
  if (failedRun === undefined || facts.length === 0 || run.daemon || isHabit(run)) return false;
  return !isSame(facts, usual?.facts) && lastGoodTrees(state.current)[scope] === undefined;
}

function isHabit(run: Judged): boolean {
  const { unusual } = run.state.current;
  return (
    unusual !== undefined &&
    isSame(unusual.extent, extentOf(run)) &&
    unusual.runs + 1 >= HABIT.runs &&
    run.now().getTime() - Date.parse(unusual.since) >= HABIT.seconds * 1000
  );
}

/** On a new node; or on one whose older Pupistry kept only which flags had succeeded, oldest first. */
function isFirstOfItsKind({ state, scope }: Judged, { narrowing }: RunExtent): boolean {
  const scopes = Object.keys(lastGoodTrees(state.current));
  if (scopes.includes(scope)) return scopes.indexOf(scope) > scopes.indexOf(PLAIN);
  return scopes.length === 0 && narrowing.length === 0;
}

/** A manifest that the release no longer has is not missed. */
function coversUsual(run: Judged, directory: string | undefined): boolean {
  const { usual } = run.state.current;
  const { manifests, narrowing } = extentOf(run);
  if (usual === undefined) return false;
  if (narrowing.length > 0 && !isSame(narrowing, usual.narrowing)) return false;
  if (manifests.length === 0 || usual.manifests.length === 0) return manifests.length === 0;
  const needed = directory === undefined ? usual.manifests : usual.manifests.filter(isIn(directory));
  return needed.every((manifest) => manifests.includes(manifest));
}

function isIn(directory: string): (manifest: string) => boolean {
  return (manifest) => existsSync(join(directory, manifest));
}
