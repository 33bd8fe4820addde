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
  if (record.result !== 'succeeded') return { ...ended, failedRun: record, failedOn: failedOn(run, tree) };

  const proof = withLastGood(state, run.scope, tree.digest);
  const settled = { lastRun: record, unsettled: false, started: undefined };
  if (record.oneOff === true) {
    if (state.applied === null) return ended;
    const applied = { ...state.applied, ...proof };
    return state.started?.repeat ? { ...settled, applied: { ...applied, inputs } } : { ...ended, applied };
  }
  const { version, environment, digest, origin } = tree;
  return {
    ...settled,
    applied: { version, environment, digest, origin, inputs, ...proof, time },
    configured: true,
    failedRun: undefined,
    failedOn: isMended(run, tree) ? undefined : state.failedOn,
  };
}

/** A trial of another environment must not take the place of the failure in the node's own. */
function failedOn(run: Run, { version, environment }: InstalledTree): NodeState['failedOn'] {
  const { failedOn: earlier, seen } = run.state.current;
  if (version === null) return earlier;
  if (earlier?.version === version && earlier.environment !== environment && !isOwn(run)) return earlier;
  return { version, environment, statement: seen?.statement?.digest ?? null };
}

/** Success on another release, as after a pin or a rollback, leaves the failed one as bad as it was. */
function isMended(run: Run, { version, environment }: InstalledTree): boolean {
  const { failedOn: earlier } = run.state.current;
  return earlier?.version === version && (earlier.environment === environment || isOwn(run));
}

function isOwn({ daemon, environment, settings }: Run): boolean {
  return daemon || environment === settings.agent.environment;
}
