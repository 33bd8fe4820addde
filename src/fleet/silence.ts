// When a node has been quiet for too long. "States" in docs/fleet.md gives the default times.
import { ExitCode } from '../basics/errors.js';
import { type NodeReport, runningHeartbeat } from '../format/node-report.js';
import type { Goal } from './goal.js';
import type { StoredReport } from './reports.js';

export interface Moment {
  /** By the store's clock. */
  now: Date;
  /** How late a report may be. By default, one heartbeat and time for Puppet to run. */
  graceSeconds?: number | undefined;
  /** For so long nodes could not answer, because the store was down. */
  outageSeconds?: number | undefined;
}

const RUN_SECONDS = 600;

export function hasSeen({ seen }: NodeReport, goal: Goal): boolean {
  return seen?.statement === goal.statement && (goal.statement !== null || seen.version === goal.stable);
}

/** A node owes a report at each heartbeat, and whenever its channel changes. */
export function isSilent({ report, written }: StoredReport, goal: Goal | undefined, moment: Moment): boolean {
  const { now, graceSeconds, outageSeconds = 0 } = moment;
  const isPast = (time: Date, seconds: number): boolean => now.getTime() > time.getTime() + seconds * 1000;
  const heartbeat = report.running ? runningHeartbeat(report.interval) : report.interval;
  if (isPast(written, heartbeat + (graceSeconds ?? heartbeat + RUN_SECONDS) + outageSeconds)) return true;
  if (goal === undefined || hasSeen(report, goal)) return false;
  if (written >= goal.written && (report.running || isStuck(report))) return false;
  // Each stage of a rollout would otherwise wait afresh for a node that missed the first.
  const asked = written < goal.since ? goal.since : written < goal.written ? goal.written : written;
  return isPast(asked, (graceSeconds ?? secondsToAnswer(report)) + outageSeconds);
}

/** It may not get as far as the channel, and then has nothing new to report. */
function isStuck({ exitCode, outcome }: NodeReport): boolean {
  return exitCode !== ExitCode.done && exitCode !== ExitCode.puppetFailed && outcome !== 'stopped';
}

/** Only a daemon knows when it will poll next. Cron runs a node at least once in each heartbeat. */
function secondsToAnswer(report: NodeReport): number {
  const { poll, interval } = report;
  const slowest = interval + RUN_SECONDS;
  return poll && !isStuck(report) ? Math.min(slowest, poll + Math.max(poll, RUN_SECONDS)) : slowest;
}
