// How a node is doing, by its report. "States" in docs/fleet.md says what each state means.
import { ExitCode } from '../basics/errors.js';
import type { NodeReport } from '../format/node-report.js';

export const STATES = ['current', 'behind', 'failed', 'disabled', 'silent', 'left'] as const;

export type State = (typeof STATES)[number];
/**
 * `held`: its release failed there, and it rolled back. `refused`: exit code 3. `puppet`: Puppet failed, and no whole run has
 * succeeded since. `unhealthy`: the health command failed. `settings`: exit code 2. `error`: exit code 1, as for the store or the disk.
 */
export type FailureReason = 'held' | 'refused' | 'puppet' | 'unhealthy' | 'settings' | 'error';
/**
 * `noChannel`: its channel is empty or refused. `pinned`: to another release, or trying a branch. `stopped`: its last run was
 * cut short. `slot`: it waits for one. `pending`: it has not got there yet, or only in a one-off run.
 */
export type BehindReason =
  'noChannel' | 'pinned' | 'running' | 'frozen' | 'stopped' | 'noop' | 'slot' | 'pending';

export interface Standing {
  state: State;
  reason: FailureReason | BehindReason | null;
}

export function standingOf(report: NodeReport, target: string | null, now: Date): Standing {
  if (isDisabled(report, now)) return { state: 'disabled', reason: null };
  const failure = failureOf(report, target);
  if (failure !== null) return { state: 'failed', reason: failure };
  if (isOnTrial(report, now)) return { state: 'behind', reason: 'pinned' };
  if (hasApplied(report, target)) return { state: 'current', reason: null };
  return { state: 'behind', reason: whyBehind(report, target) };
}

export function isDisabled({ disabled }: NodeReport, now: Date): boolean {
  return disabled !== null && (disabled.until === null || Date.parse(disabled.until) > now.getTime());
}

/** `pin --environment` has it on another environment than its own. */
export function isOnTrial({ pinned, environment }: NodeReport, now: Date): boolean {
  return (
    pinned?.environment === environment &&
    pinned.until !== undefined &&
    Date.parse(pinned.until) > now.getTime()
  );
}

export function lastRunFailed({ lastRun }: NodeReport): boolean {
  return lastRun?.result === 'failed' || lastRun?.result === 'unhealthy';
}

function failureOf(report: NodeReport, target: string | null): FailureReason | null {
  const { held, exitCode, outcome, lastRun, running } = report;
  if (exitCode === ExitCode.refused) return 'refused';
  if (held !== null && held === target) return 'held';
  if (lastRun?.result === 'unhealthy') return 'unhealthy';
  if (lastRun?.result === 'failed') return 'puppet';
  // A stop is no verdict, and a rollback of a release since withdrawn has left the node in order.
  if (exitCode === ExitCode.done || (outcome === 'stopped' && !running) || outcome === 'rolledBack')
    return null;
  return exitCode === ExitCode.usage ? 'settings' : 'error';
}

/** After a run that failed, was cut short or applied only a part, the machine matches no release, whatever was applied before. */
export function hasApplied(report: NodeReport, target: string | null): boolean {
  const { applied, installed, started, lastRun } = report;
  const isSettled = started === undefined ? lastRun?.result !== 'stopped' : started === null;
  return target !== null && applied === target && installed === target && isSettled && !lastRunFailed(report);
}

function whyBehind(report: NodeReport, target: string | null): BehindReason {
  if (target === null) return 'noChannel';
  if (isPinnedElsewhere(report, target)) return 'pinned';
  if (report.waiting !== undefined) return 'slot';
  if (report.running) return 'running';
  const { outcome } = report;
  return outcome === 'frozen' || outcome === 'stopped' || outcome === 'noop' ? outcome : 'pending';
}

export function isPinnedElsewhere({ pinned }: NodeReport, target: string | null): boolean {
  return pinned !== null && pinned.environment === undefined && pinned.version !== target;
}
