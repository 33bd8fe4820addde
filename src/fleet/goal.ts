// What a channel asks of the nodes of one environment.
import type { NodeReport } from '../format/node-report.js';
import type { Origin } from '../format/node-state.js';
import type { Candidate, Rollout, RolloutSummary } from '../format/statement.js';

export interface Goal {
  /** The statement's digest; null for the gem's manifest, which only a download of its tarball could verify. */
  statement: string | null;
  stable: string;
  /** The rollout that these nodes may be in. */
  candidate: Candidate | Rollout | null;
  /** When the channel last changed, by the store's clock. */
  written: Date;
  /** When the newest release became that. Widening or renewing leaves this as it is, and so does a prompt second try. */
  since: Date;
  /** That was by a rollback or an abort. */
  isReturn: boolean;
  /** The newest release, and those just before it that gave this environment the same code. */
  versions: ReadonlySet<string>;
  /** The channel's latest news is a rollout of other environments, so a wait for it is not for these nodes. */
  isAside: boolean;
}

/** A channel as a whole. */
export interface ChannelGoal extends Goal {
  rollouts: RolloutSummary[];
  frozen: boolean;
  expired: boolean;
  /** Where environments differ. Any other has the channel's own goal. */
  environments: ReadonlyMap<string, Goal>;
  /** From the signed indexes: by release, and then by environment. */
  origins: ReadonlyMap<string, ReadonlyMap<string, Origin>>;
  /** What a wait is for: the release to name, and a key that changes when other code takes its place. */
  awaited: { version: string; key: string };
}

export function goalFor(channel: ChannelGoal, environment: string): Goal {
  return channel.environments.get(environment) ?? channel;
}

function newestOf({ candidate, stable }: Goal): string {
  return candidate?.release.version ?? stable;
}

/** The newest release, under the version by which this node has it. */
export function newestFor(goal: Goal, { seen }: NodeReport): string {
  return seen?.statement === goal.statement && isNewest(goal, seen.version) ? seen.version : newestOf(goal);
}

export function isNewest({ versions }: Goal, version: string | null | undefined): boolean {
  return typeof version === 'string' && versions.has(version);
}
