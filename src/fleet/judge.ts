// What one report means. The rules are those of docs/fleet.md and docs/staged-rollouts.md.
import { ExitCode } from '../basics/errors.js';
import type { NodeReport } from '../format/node-report.js';
import { isInRollout, matchesFacts } from '../format/rollout.js';
import type { Goal } from './channels.js';
import type { StoredReport } from './reports.js';

export const STATES = ['current', 'behind', 'failed', 'disabled', 'silent'] as const;

export type State = (typeof STATES)[number];
export type FailureReason = 'held' | 'refused' | 'puppet' | 'unhealthy' | 'settings' | 'error';
export type BehindReason = 'noChannel' | 'pinned' | 'frozen' | 'stopped' | 'noop' | 'pending';

/** Where a node stands with the channel's newest release: the candidate if there is one, or else the stable one. */
export type RolloutProgress = 'applied' | 'pending' | 'failed' | 'frozen' | 'skipped' | 'lost' | 'untargeted';

export interface Judgement {
  state: State;
  reason: FailureReason | BehindReason | null;
  /** The release that the channel gives this node. */
  target: string | null;
  /** Null until the node says, when that turns on facts which it does not report. */
  inRollout: boolean | null;
  progress: RolloutProgress;
}

export interface Moment {
  /** By the store's clock. */
  now: Date;
  /** How late a report may be. By default, one heartbeat and time for Puppet to run. */
  graceSeconds?: number | undefined;
}

type Standing = Pick<Judgement, 'state' | 'reason'>;

const RUN_SECONDS = 600;

export function judgeNode(stored: StoredReport, goal: Goal | undefined, moment: Moment): Judgement {
  const { report } = stored;
  const inRollout = goal === undefined ? false : rolloutMembership(report, goal);
  const target = (inRollout === true ? goal?.candidate?.release.version : goal?.stable) ?? null;
  const standing: Standing = isSilent(stored, goal, moment)
    ? { state: 'silent', reason: null }
    : standingOf(report, target, moment.now);
  const judged = { ...standing, target, inRollout };
  return { ...judged, progress: goal ? progressOf(stored, goal, judged, moment) : 'untargeted' };
}

function hasSeen({ seen }: NodeReport, goal: Goal): boolean {
  return seen?.statement === goal.statement && (goal.statement !== null || seen.version === goal.stable);
}

function rolloutMembership(report: NodeReport, goal: Goal): boolean | null {
  const { candidate } = goal;
  const { node: name, facts, seen } = report;
  if (candidate === null || !isInRollout({ ...candidate, where: [] }, { name, facts })) return false;
  if (candidate.where.length === 0) return true;
  if (hasSeen(report, goal)) return seen?.candidate === true;
  const known = candidate.where.filter(({ fact }) => Object.hasOwn(facts, fact));
  if (!matchesFacts(known, facts)) return false;
  const wasIn = seen?.candidate === true && seen.version === candidate.release.version;
  return known.length === candidate.where.length || wasIn ? true : null;
}

/** A node owes a report at each heartbeat, and whenever its channel changes. */
function isSilent({ report, written }: StoredReport, goal: Goal | undefined, moment: Moment): boolean {
  const heartbeat = written.getTime() + report.interval * 1000;
  const change = goal && goal.written > written && !hasSeen(report, goal) ? goal.written.getTime() : Infinity;
  const grace = moment.graceSeconds ?? report.interval + RUN_SECONDS;
  return moment.now.getTime() > Math.min(heartbeat, change) + grace * 1000;
}

function standingOf(report: NodeReport, target: string | null, now: Date): Standing {
  const { disabled } = report;
  if (disabled !== null && (disabled.until === null || Date.parse(disabled.until) > now.getTime())) {
    return { state: 'disabled', reason: null };
  }
  const failure = failureOf(report, target);
  if (failure !== null) return { state: 'failed', reason: failure };
  if (hasApplied(report, target)) return { state: 'current', reason: null };
  return { state: 'behind', reason: whyBehind(report, target) };
}

function failureOf(report: NodeReport, target: string | null): FailureReason | null {
  const { held, exitCode, outcome, lastRun } = report;
  if (exitCode === ExitCode.refused) return 'refused';
  if (held !== null && held === target) return 'held';
  if (lastRun?.result === 'unhealthy') return 'unhealthy';
  if (lastRun?.result === 'failed') return 'puppet';
  // A stop is no verdict, and a rollback of a release since withdrawn has left the node in order.
  if (exitCode === ExitCode.done || outcome === 'stopped' || outcome === 'rolledBack') return null;
  return exitCode === ExitCode.usage ? 'settings' : 'error';
}

/** After a run that failed or was cut short, the machine matches no release, whatever was applied before. */
function hasApplied({ applied, installed, lastRun }: NodeReport, target: string | null): boolean {
  const settled = lastRun === null || lastRun.result === 'succeeded';
  return target !== null && applied === target && installed === target && settled;
}

function whyBehind(report: NodeReport, target: string | null): BehindReason {
  if (target === null) return 'noChannel';
  if (isPinnedElsewhere(report, target)) return 'pinned';
  const { outcome } = report;
  return outcome === 'frozen' || outcome === 'stopped' || outcome === 'noop' ? outcome : 'pending';
}

function isPinnedElsewhere({ pinned }: NodeReport, target: string | null): boolean {
  return pinned !== null && pinned.version !== target;
}

function progressOf(
  stored: StoredReport,
  goal: Goal,
  { state, reason, target, inRollout }: Omit<Judgement, 'progress'>,
  moment: Moment,
): RolloutProgress {
  const { report, written } = stored;
  if (goal.candidate !== null && inRollout === false) return 'untargeted';
  if (state === 'disabled') return 'skipped';
  // A node that fell silent only after the change may have been silenced by it.
  if (state === 'silent')
    return isSilent(stored, goal, { ...moment, now: goal.written }) ? 'skipped' : 'lost';
  if (isPinnedElsewhere(report, inRollout === null ? null : target)) return 'skipped';
  if (reason === 'refused' && (hasSeen(report, goal) || written > goal.written)) return 'failed';
  // An older report says nothing of now: even one that names the right release may have been left behind since.
  if (!hasSeen(report, goal)) return 'pending';
  if (hasApplied(report, target)) return 'applied';
  const puppetFailed = reason === 'puppet' || reason === 'unhealthy';
  if (reason === 'held' || (puppetFailed && report.lastRun?.version === target)) return 'failed';
  if (report.outcome === 'frozen') return 'frozen';
  return reason === 'noop' ? 'skipped' : 'pending';
}
