// What one report means.
import type { NodeReport } from '../format/node-report.js';
import { isInRollout, matchesFacts } from '../format/rollout.js';
import type { Goal } from './channels.js';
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

export function judgeNode(stored: StoredReport, goal: Goal | undefined, moment: Moment): Judgement {
  const { report } = stored;
  const inRollout = goal === undefined ? false : rolloutMembership(report, goal);
  const target = (inRollout === true ? goal?.candidate?.release.version : goal?.stable) ?? null;
  const standing: Standing = isSilent(stored, goal, moment)
    ? { state: 'silent', reason: null }
    : standingOf(report, target, moment.now);
  const { state, reason } = standing;
  const progress = goal ? progressOf(stored, goal, { state, reason, inRollout }, moment) : 'untargeted';
  return { state, reason, target, inRollout, progress };
}

/** All that a node's name can tell. */
export function mayBeTargeted(name: string, { candidate }: Goal): boolean {
  return candidate === null || isInRollout({ ...candidate, where: [] }, { name, facts: {} });
}

function rolloutMembership(report: NodeReport, goal: Goal): boolean | null {
  const { candidate } = goal;
  const { node: name, facts, seen } = report;
  if (candidate === null || !mayBeTargeted(name, goal)) return false;
  if (candidate.where.length === 0) return true;
  if (hasSeen(report, goal)) return seen?.candidate === true;
  const known = candidate.where.filter(({ fact }) => Object.hasOwn(facts, fact));
  if (!matchesFacts(known, facts)) return false;
  const wasIn = seen?.candidate === true && seen.version === candidate.release.version;
  return known.length === candidate.where.length || wasIn ? true : null;
}
