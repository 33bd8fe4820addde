// What a run of Puppet changes in the node's state. Only a whole, real, successful one makes a release applied.
import type { InstalledTree, NodeState, RunRecord } from '../format/node-state.js';
import { withLastGood } from './last-good.js';
import { extentOf, isElsewhere } from './one-off.js';
import type { Run } from './run.js';

/** From here the machine matches no release until Puppet is known to have succeeded, even if we are killed. */
export function stateAtStart(
  { applied, unsettled }: NodeState,
  tree: InstalledTree,
  time: string,
): Partial<NodeState> {
  const { version, environment, origin } = tree;
  const repeat = !unsettled && applied?.digest === tree.digest;
  return { unsettled: true, started: { version, environment, origin, time, repeat, ended: false } };
}

export interface Ending {
  record: RunRecord;
  tree: InstalledTree;
  /** The state as it was before the run. */
  before: NodeState;
  /** A digest of the settings that Puppet was given. */
  inputs: string;
  time: string;
}

export function stateAtEnd(run: Run, ending: Ending): Partial<NodeState> {
  const { record, tree, before, inputs, time } = ending;
  const state = run.state.current;
  const ended = {
    lastRun: record,
    started: state.started && { ...state.started, ended: true, repeat: false },
  };
  // puppet.conf can ask for noop, which shows only afterwards.
  if (record.noop) return { lastRun: record, started: before.started };
  if (record.result === 'stopped') return ended;
  if (record.result !== 'succeeded') return { ...ended, ...afterFailure(run, record) };

  const proof = withLastGood(state, run.scope, tree.digest);
  const settled = { lastRun: record, unsettled: false, started: undefined };
  if (record.oneOff === true) {
    // While a failure stands it is no proof of its own flags either, or a second such run would clear that.
    if (state.applied === null || state.failedRun !== undefined) return ended;
    const applied = { ...state.applied, ...proof };
    return record.repeat ? { ...settled, applied: { ...applied, inputs } } : { ...ended, applied };
  }
  const { version, environment, digest, origin } = tree;
  return {
    ...settled,
    applied: { version, environment, digest, origin, inputs, ...proof, time },
    configured: true,
    ...afterSuccess(run, tree),
  };
}

type Failure = Pick<NodeState, 'failedRun' | 'failedWith' | 'failedOn'>;

/** No run by hand takes the place of the node's own failure. Nor does that of a pinned release take the place of the channel's. */
function afterFailure(run: Run, record: RunRecord): Partial<Failure> {
  const { failedRun, seen } = run.state.current;
  if ((isElsewhere(run) || record.oneOff === true) && failedRun !== undefined) return {};
  const failure = { failedRun: record, failedWith: extentOf({ ...run, trial: undefined }) };
  if (isElsewhere(run) || seen?.channel !== run.channel || seen.version !== record.version) return failure;
  return {
    ...failure,
    failedOn: { version: seen.version, channel: seen.channel, statement: seen.statement?.digest ?? null },
  };
}

/** Success on another release, as after a pin or a rollback, leaves the failed one as bad as it was. */
export function afterSuccess(run: Run, { version }: InstalledTree): Partial<Failure> {
  const { failedWith, failedOn, seen } = run.state.current;
  const mended = { failedRun: undefined, failedWith: undefined };
  if (isElsewhere(run)) {
    const { environment, channel } = extentOf({ ...run, trial: undefined });
    return failedWith !== undefined &&
      failedWith.environment === environment &&
      failedWith.channel === channel
      ? mended
      : {};
  }
  const isOver =
    failedOn?.version === version || seen?.version === version || failedOn?.channel !== run.channel;
  return isOver ? { ...mended, failedOn: undefined } : { failedRun: undefined };
}

/** An older Pupistry kept of an unfinished or failed run only that the node is unsettled. */
export function fromOlderState({
  unsettled,
  started,
  applied,
  usual,
  lastRun,
  trees,
  seen,
}: NodeState): Partial<NodeState> {
  const [tree] = trees;
  if (!unsettled || started !== undefined || usual !== undefined || lastRun === null || tree === undefined)
    return {};
  // Where puppet.conf asks for noop, a node is always unsettled, and has started nothing.
  if (lastRun.noop && applied === null) return {};
  const { version, environment } = tree;
  const begun = { started: { version, environment, time: lastRun.started, repeat: false, ended: true } };
  if (lastRun.noop || lastRun.result === 'succeeded' || lastRun.result === 'stopped') return begun;
  const statement = seen?.statement?.digest ?? null;
  const failedOn =
    seen?.version === lastRun.version
      ? { version: seen.version, channel: seen.channel, statement }
      : undefined;
  return { ...begun, failedRun: lastRun, failedOn };
}
