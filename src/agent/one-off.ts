// A run of part of the code says nothing of the rest. But some nodes never run more than that part, and for them
// it is the whole. "One-off runs" in docs/apply.md gives the rule.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { formatTime } from '../basics/units.js';
import type { NodeState, RunExtent } from '../format/node-state.js';
import { narrowingArguments } from '../puppet/passed-arguments.js';
import { PLAIN, lastGoodTrees } from './last-good.js';
import type { Run } from './run.js';

/** After so many runs alike, over so long, with none other between, somebody has changed the node's cron job. */
const HABIT = { runs: 3, seconds: 86_400 };

type Judged = Pick<Run, 'flags' | 'noop' | 'daemon' | 'scope' | 'state' | 'now'>;

/** `directory` is the environment, when it is known what the run will apply. */
export function isOneOff(run: Judged, directory?: string): boolean {
  if (!run.noop) return !setsUsual(run) && !coversUsual(run, directory);
  const { usual, applied } = run.state.current;
  return !run.daemon && (usual !== undefined || applied !== null) && !isHabit(run);
}

/** What to remember of a run. A noop run never becomes the usual one: real runs are not measured against it. */
export function usualAfter(run: Judged, directory: string): Pick<NodeState, 'usual' | 'unusual'> {
  const { usual, unusual } = run.state.current;
  const extent = extentOf(run);
  if (!run.noop && setsUsual(run)) return { usual: extent, unusual: undefined };
  // A longer list does not replace the usual one, or a single run of it would make all the others one-offs.
  if (!run.noop && coversUsual(run, directory)) {
    return { usual: usual?.manifests.every(isIn(directory)) ? usual : extent, unusual: undefined };
  }
  const streak = isDeepStrictEqual(unusual?.extent, extent) ? unusual : undefined;
  const runs = Math.min(HABIT.runs, (streak?.runs ?? 0) + 1);
  return { usual, unusual: { extent, runs, since: streak?.since ?? formatTime(run.now()) } };
}

function extentOf({ flags, noop }: Judged): RunExtent {
  return {
    manifests: [...flags.manifests],
    narrowing: [...narrowingArguments(flags.args), ...(noop ? ['--noop'] : [])],
  };
}

function setsUsual(run: Judged): boolean {
  const extent = extentOf(run);
  if (run.daemon || extent.manifests.length + extent.narrowing.length === 0) return true;
  return (run.state.current.usual === undefined && isFirstOfItsKind(run, extent)) || isHabit(run);
}

function isHabit(run: Judged): boolean {
  const { unusual } = run.state.current;
  return (
    unusual !== undefined &&
    isDeepStrictEqual(unusual.extent, extentOf(run)) &&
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
  if (narrowing.length > 0 && !isDeepStrictEqual(narrowing, usual.narrowing)) return false;
  if (manifests.length === 0 || usual.manifests.length === 0) return manifests.length === 0;
  const needed = directory === undefined ? usual.manifests : usual.manifests.filter(isIn(directory));
  return needed.every((manifest) => manifests.includes(manifest));
}

function isIn(directory: string): (manifest: string) => boolean {
  return (manifest) => existsSync(join(directory, manifest));
}
