// What one report means.
import type { NodeReport } from '../format/node-report.js';
import { type Share, isInRollout } from '../format/rollout.js';
import { type ChannelGoal, type Goal, goalFor, newestFor } from './goal.js';
import { type RolloutProgress, progressOf } from './progress.js';
import type { StoredReport } from './reports.js';
import { type Moment, hasSeen, isSilent } from './silence.js';
import { type Standing, standingOf } from './standing.js';

export interface Judgement extends Standing {
  /** The release that the channel gives this node. */
  target: string | null;
  /** Null until the node says, when that turns on facts which it does not report. */
  inRollout: boolean | null;
  progress: RolloutProgress;
}

export function judgeNode(stored: StoredReport, channel: ChannelGoal | undefined, moment: Moment): Judgement {
  const { report } = stored;
  const goal = channel && goalFor(channel, report.awayFrom ?? report.environment);
  const inRollout = goal === undefined ? false : rolloutMembership(report, goal);
  const target =
    goal === undefined
      ? null
      : inRollout === true || goal.candidate === null
        ? newestFor(goal, report)
        : goal.stable;
  const standing: Standing = report.left
    ? { state: 'left', reason: null }
    : isSilent(stored, goal, moment)
      ? { state: 'silent', reason: null }
      : standingOf(report, target, moment.now);
  const { state, reason } = standing;
  const progress =
    goal && !stored.uncounted ? progressOf(stored, goal, { state, reason, inRollout }, moment) : 'untargeted';
  return { state, reason, target, inRollout, progress };
}

/** All that a node's name can tell. */
export function mayBeTargeted(name: string, channel: ChannelGoal): boolean {
  return [channel, ...channel.environments.values()].some(
    ({ candidate, isAside }) =>
      !isAside && (candidate === null || isInRollout({ ...candidate, where: [] }, { name, facts: {} })),
  );
}

/** By its name and the facts that it reports. Null when that turns on another fact. */
export function membershipBy({ node: name, facts }: NodeReport, rollout: Share): boolean | null {
  const known = rollout.where.filter(({ fact }) => Object.hasOwn(facts, fact));
  if (!isInRollout({ ...rollout, where: known }, { name, facts })) return false;
  return known.length === rollout.where.length || rollout.nodes?.includes(name) === true ? true : null;
}

function rolloutMembership(report: NodeReport, goal: Goal): boolean | null {
  const { candidate } = goal;
  const { node: name, seen } = report;
  if (candidate === null || !isInRollout({ ...candidate, where: [] }, { name, facts: {} })) return false;
  // Only the node knows all its facts, and whether it is too old for a rollout of one environment.
  if (hasSeen(report, goal) && (candidate.where.length > 0 || 'nodes' in candidate))
    return seen?.candidate === true;
  const wasIn = seen?.candidate === true && seen.version === candidate.release.version;
  return membershipBy(report, candidate) ?? (wasIn ? true : null);
}
