// Where a node stands with its channel's newest release, which is what `fleet --wait` counts.
// It fails closed: what it cannot tell never counts as success. See "Waiting for a release" in docs/fleet.md.
import { ExitCode } from '../basics/errors.js';
import type { NodeReport } from '../format/node-report.js';
import { type Goal, isNewest, newestFor } from './goal.js';
import type { StoredReport } from './reports.js';
import { type Moment, hasSeen, isSilent } from './silence.js';
import {
  type Standing,
  hasApplied,
  isDisabled,
  isOnTrial,
  isPinnedElsewhere,
  lastRunFailed,
} from './standing.js';

/**
 * `lost` is absent: silent or gone since the release was published, with no sign of having started on it.
 * `skipped`: disabled, pinned elsewhere, always noop, or silent since before that. `untargeted`: outside the rollout.
 */
export type RolloutProgress = 'applied' | 'pending' | 'failed' | 'frozen' | 'skipped' | 'lost' | 'untargeted';

/** Between the end of a run and the report that follows it. */
const REPORTING_SECONDS = 60;

export function progressOf(
  stored: StoredReport,
  goal: Goal,
  standing: Standing & { inRollout: boolean | null },
  moment: Moment,
): RolloutProgress {
  const progress = reportedProgress(stored, goal, standing, moment);
  return (progress === 'lost' || progress === 'skipped') && mayBePutBack(stored, goal) ? 'pending' : progress;
}

/** Signed before the channel changed, and stored after that: it may lie on top of a failure, so it excuses nothing. */
function mayBePutBack({ report, verified, written }: StoredReport, goal: Goal): boolean {
  if (verified === undefined || hasSeen(report, goal)) return false;
  // Its time is in whole seconds.
  return [goal.since, goal.written].some(
    (change) => verified.signed + 1000 <= change.getTime() && change < written,
  );
}

function reportedProgress(
  stored: StoredReport,
  goal: Goal,
  { state, reason, inRollout }: Standing & { inRollout: boolean | null },
  moment: Moment,
): RolloutProgress {
  const { report, written } = stored;
  const release = newestFor(goal, report);
  if (goal.isAside) return 'untargeted';
  const hasBegun = isNewest(goal, report.started);
  const isAtWork = hasBegun && report.running === true && state !== 'silent' && state !== 'left';
  if (failedUnder(report, goal) && !isAtWork) return 'failed';
  // What a branch on trial does says nothing of the release, but takes back no failure of the node's own environment.
  if (isOnTrial(report, moment.now)) {
    if (isNewest(goal, report.failedOn?.version) || isNewest(goal, report.held)) return 'failed';
    return inRollout === false && goal.candidate !== null ? 'untargeted' : 'skipped';
  }
  const failsNow = lastRunFailed(report) && isNewest(goal, report.lastRun?.version);
  // Other facts on a command line can take a node out of a rollout, and leave the failure.
  if (goal.candidate !== null && inRollout === false)
    return hasSeen(report, goal) && (failsNow || (report.lastRun?.oneOff && hasFailedOn(report, goal)))
      ? 'failed'
      : 'untargeted';
  if (state === 'left') return progressOnLeaving(stored, goal);
  if (state === 'silent') return progressInSilence(stored, goal, moment);
  if (isAtWork) return 'pending';
  // Disabling or pinning a node does not undo what the release did there.
  if (state === 'disabled' || isPinnedElsewhere(report, inRollout === null ? null : release))
    return hasFailedOn(report, goal) ? 'failed' : hasBegun ? 'pending' : 'skipped';
  if (reason === 'refused' && (hasSeen(report, goal) || written > goal.written)) return 'failed';
  // An older report says nothing of now: even one that names the right release may have been left behind since.
  if (!hasSeen(report, goal)) return 'pending';
  if (isNewest(goal, report.held) || failsNow) return 'failed';
  if (report.awayFrom !== undefined) return 'pending';
  if (hasApplied(report, release)) return cannotSend(report) ? 'failed' : 'applied';
  if (report.outcome === 'frozen') return 'frozen';
  // An older node does not say whether that is its way, and its noop run hides a failure.
  const isOneOff = report.started === undefined ? report.applied !== null : report.lastRun?.oneOff === true;
  return reason === 'noop' && !isOneOff && !hasBegun ? 'skipped' : 'pending';
}

/** No other alarm counts against a release, since a sender could then fail it for all. */
export function cannotSend({ sharing }: Pick<NodeReport, 'sharing'>): boolean {
  return sharing?.notices.some(({ own }) => own) === true;
}

/** No run of another environment, on another channel or with other facts takes such a failure back. */
function failedUnder({ failedOn }: NodeReport, goal: Goal): boolean {
  return isNewest(goal, failedOn?.version) && failedOn?.statement === goal.statement;
}

function hasFailedOn(report: NodeReport, goal: Goal): boolean {
  const { failedOn, held, lastRun } = report;
  if (hasAppliedCode(report, goal) && report.awayFrom === undefined) return false;
  return [failedOn?.version, held, lastRunFailed(report) ? lastRun?.version : null].some((version) =>
    isNewest(goal, version),
  );
}

function hasAppliedCode(report: NodeReport, goal: Goal): boolean {
  return isNewest(goal, report.applied) && hasApplied(report, report.applied);
}

function progressOnLeaving({ report, written }: StoredReport, goal: Goal): RolloutProgress {
  const isCasualty = isNewest(goal, report.started) || hasFailedOn(report, goal);
  const leftBefore = written < goal.since;
  if (isCasualty && !(goal.isReturn && leftBefore)) return 'failed';
  return leftBefore ? 'skipped' : 'lost';
}

function progressInSilence(stored: StoredReport, goal: Goal, moment: Moment): RolloutProgress {
  const { report, written } = stored;
  const release = newestFor(goal, report);
  const isCasualty = isNewest(goal, report.started) || hasFailedOn(report, goal);
  // A second push of a release answers for what the first did. A return to an old one is not held up by its past.
  if (isCasualty && !goal.isReturn) return 'failed';
  if (isSilent(stored, undefined, { ...moment, now: goal.since, outageSeconds: 0 })) return 'skipped';
  if (isCasualty) return 'failed';
  if (isDisabled(report, moment.now) || isPinnedElsewhere(report, release)) return 'skipped';
  // With --grace, the operator has said that nodes come and go.
  const suspect = moment.graceSeconds === undefined ? 'failed' : 'lost';
  if (hasAppliedCode(report, goal)) return fellSilentOnApplying(stored, goal) ? suspect : 'lost';
  if (written >= goal.since && report.exitCode !== ExitCode.done) return 'failed';
  // An older node does not say when it starts, so it may have.
  return report.started === undefined ? suspect : 'lost';
}

/** Its last word was that it had just applied the release, which may have ended in a reboot or a firewall's reload. */
function fellSilentOnApplying({ report, written }: StoredReport, goal: Goal): boolean {
  const { lastRun, seen, interval, time } = report;
  if (lastRun === null || !isNewest(goal, lastRun.version) || lastRun.repeat || written < goal.since)
    return false;
  const isNew = seen?.candidate === true || written.getTime() < goal.since.getTime() + interval * 1000;
  return (
    isNew && Date.parse(time) <= Date.parse(lastRun.started) + (lastRun.seconds + REPORTING_SECONDS) * 1000
  );
}
