// A run of part of the code says nothing of the rest. But some nodes never run more than that part, and for them
// it is the whole. "What counts as applied" in docs/apply.md gives the rule.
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

const NO_FLAGS: RunExtent = { manifests: [], narrowing: [], facts: [] };

type Judged = Pick<
  Run,
  'settings' | 'environment' | 'channel' | 'flags' | 'noop' | 'daemon' | 'scope' | 'state' | 'now' | 'trial'
>;

/** `directory` is the environment, when it is known what the run will apply. */
export function isOneOff(run: Judged, directory?: string): boolean {
  const { usual, applied } = run.state.current;
  if (run.noop) return !run.daemon && (usual !== undefined || applied !== null) && !isHabit(run);
  return !setsUsual(run) && (!coversUsual(run, directory) || dodgesFailure(run));
}

/** The node's usual environment, if this run is of another. Such a run may be whole, but speaks only for its own. */
export function awayFrom(run: Judged): string | undefined {
  if (run.trial !== undefined) return run.trial.awayFrom;
  const own = ownEnvironment(run.state.current, run.settings) ?? run.environment;
  return setsUsual(run) || own === run.environment ? undefined : own;
}

/** Whether the run is of another environment or channel than the node's own. */
export function isElsewhere(run: Judged): boolean {
  return awayFrom(run) !== undefined || isOfOtherChannel(run);
}

export function isOfOtherChannel(run: Judged): boolean {
  return (ownChannel(run.state.current, run.settings) ?? run.channel) !== run.channel && !setsUsual(run);
}

/** Such a run may lack the facts of the node's cron job, so its report keeps those. */
export function isByHand(run: Judged): boolean {
  return isElsewhere(run) || isOneOff(run);
}

export function hasOtherFacts(run: Judged): boolean {
  const { usual } = run.state.current;
  return !run.daemon && usual !== undefined && !isSame(extentOf(run).facts, usual.facts);
}

/** The one that the node's runs usually apply, which a flag of its daemon or cron job may choose. */
export function ownEnvironment({ usual, applied }: NodeState, { agent }: Settings): string | undefined {
  return usual === undefined ? applied?.environment : (usual.environment ?? agent.environment);
}

export function ownChannel({ usual }: NodeState, { agent }: Settings): string | undefined {
  return usual && (usual.channel ?? agent.channel);
}

/** What to remember of a run. A noop run never becomes the usual one: real runs are not measured against it. */
export function usualAfter(
  run: Judged,
  directory: string,
): Pick<NodeState, 'usual' | 'usualOnce' | 'unusual' | 'awayFrom'> {
  if (run.trial !== undefined) {
    // However long it lasts, the node's habits are those of its own environment.
    const own = run.trial.awayFrom;
    return { ...usualAfter({ ...run, trial: undefined, environment: own }, directory), awayFrom: own };
  }
  const { usual, usualOnce, unusual, applied } = run.state.current;
  const extent = extentOf(run);
  const away = awayFrom(run);
  const isRenamed =
    usual?.manifests.every(isIn(directory)) === false && !isElsewhere(run) && !isOneOff(run, directory);
  if (!run.noop && (setsUsual(run) || isSame(extent, usual) || (isRenamed && extent.manifests.length > 0))) {
    const isFirst = usual === undefined && applied === null && !run.daemon && !isSame(extent, NO_FLAGS);
    return { usual: extent, usualOnce: isFirst ? true : undefined, unusual: undefined, awayFrom: undefined };
  }
  const streak = isSame(unusual?.extent, extent) ? unusual : undefined;
  const runs = Math.min(HABIT.runs, (streak?.runs ?? 0) + 1);
  // An older Pupistry kept the usual environment only as the one applied, which this run is about to replace.
  const elsewhere = away === run.settings.agent.environment ? {} : { environment: away };
  const known = usual ?? (applied && away ? { ...NO_FLAGS, ...elsewhere } : undefined);
  return {
    usual: known,
    usualOnce,
    unusual: { extent, runs, since: streak?.since ?? formatTime(run.now()) },
    awayFrom: away,
  };
}

/** During a trial by `pin`, the node's habits are those of its own environment. */
export function extentOf(run: Judged): RunExtent {
  const {
    flags,
    noop,
    channel,
    settings: { agent },
  } = run;
  const environment = run.trial?.awayFrom ?? run.environment;
  return {
    manifests: [...flags.manifests],
    narrowing: [...narrowingArguments(flags.args), ...(noop ? ['--noop'] : [])],
    ...(environment === agent.environment ? {} : { environment }),
    ...(channel === agent.channel ? {} : { channel }),
    facts: Object.keys(flags.facts).sort(),
  };
}

/** Whether the run's flags are the node's own from now on, whatever they were. */
function setsUsual(run: Judged): boolean {
  const { usual, usualOnce, applied } = run.state.current;
  const extent = extentOf(run);
  if (run.daemon || isHabit(run)) return true;
  const isAll = extent.manifests.length + extent.narrowing.length === 0;
  if (usual !== undefined) return usualOnce === true && isSame(extent, NO_FLAGS);
  const isHere =
    extent.environment === undefined || (applied?.environment ?? run.environment) === run.environment;
  return isHere && (isAll || isFirstOfItsKind(run, extent));
}

/** Other facts, or the default manifest in place of named ones, give another catalog than the one that failed. */
function dodgesFailure(run: Judged): boolean {
  const { failedRun, failedOn, failedWith, usual } = run.state.current;
  const { facts, manifests } = extentOf(run);
  const isLike = (other: RunExtent | undefined): boolean =>
    other !== undefined &&
    isSame(facts, other.facts) &&
    (manifests.length > 0 || other.manifests.length === 0);
  return (failedRun ?? failedOn) !== undefined && !isLike(usual) && !isLike(failedWith);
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
