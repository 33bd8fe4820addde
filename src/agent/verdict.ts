// What a run of Puppet changes in the node's state. Only a whole, real, successful one makes a release applied.
import type { InstalledTree, NodeState, RunRecord } from '../format/node-state.js';
import { withLastGood } from './last-good.js';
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

/** Neither a trial of another environment, nor a run of a pinned release or of another channel's, takes the place of a failure. */
function afterFailure(run: Run, record: RunRecord): Pick<NodeState, 'failedRun' | 'failedOn'> {
  const { failedRun, failedOn, seen, awayFrom } = run.state.current;
  const { channel } = run;
  if (awayFrom !== undefined)
    return { failedRun: failedRun?.environment === awayFrom ? failedRun : record, failedOn };
  const mayReplace = failedOn === undefined || failedOn.channel === channel || isOwnChannel(run);
  if (!mayReplace || seen?.channel !== channel || seen.version !== record.version)
    return { failedRun: record, failedOn };
  return {
    failedRun: record,
    failedOn: { version: seen.version, channel, statement: seen.statement?.digest ?? null },
  };
}

/** Success on another release, as after a pin or a rollback, leaves the failed one as bad as it was. */
export function afterSuccess(
  run: Run,
  { version }: InstalledTree,
): Pick<NodeState, 'failedRun' | 'failedOn'> {
  const { failedRun, failedOn, awayFrom } = run.state.current;
  if (awayFrom !== undefined)
    return { failedRun: failedRun?.environment === awayFrom ? failedRun : undefined, failedOn };
  const isOver = failedOn?.version === version || (failedOn?.channel !== run.channel && isOwnChannel(run));
  return { failedRun: undefined, failedOn: isOver ? undefined : failedOn };
}

export function isOwnChannel({ daemon, channel, settings }: Run): boolean {
  return daemon || channel === settings.agent.channel;
}

/** An older Pupistry kept of an unfinished or failed run only that the node is unsettled. */
export function fromOlderState({ unsettled, started, lastRun, trees, seen }: NodeState): Partial<NodeState> {
  const [tree] = trees;
  if (!unsettled || started !== undefined || lastRun === null || lastRun.noop || tree === undefined)
    return {};
  const { version, environment } = tree;
  const begun = { started: { version, environment, time: lastRun.started, repeat: false, ended: true } };
  if (lastRun.result === 'succeeded' || lastRun.result === 'stopped') return begun;
  const statement = seen?.statement?.digest ?? null;
  const failedOn =
    seen?.version === lastRun.version
      ? { version: seen.version, channel: seen.channel, statement }
      : undefined;
  return { ...begun, failedRun: lastRun, failedOn };
}
