// For whom a push or a promotion is meant: everyone, or the nodes of a rollout.
import { PupistryError, UsageError } from '../basics/errors.js';
import { DEFAULT_CHANNEL } from '../format/names.js';
import { parseConditions } from '../format/rollout.js';
import type { Rollout } from '../format/statement.js';
import type { Workstation } from '../workstation/workstation.js';
import { type Base, refuseIfFrozen } from './base.js';
import { unlessDamaged } from './integrity.js';
import { checkedNodeNames } from './known-nodes.js';

export type RolloutTarget = Pick<Rollout, 'percent' | 'where' | 'nodes'>;

export interface RolloutTargetOptions {
  rollout?: string | undefined;
  where?: readonly string[] | undefined;
  nodes?: readonly string[] | undefined;
}

const MOST_CONDITIONS = 20;

export function parsePercent(text: string): number {
  const percent = /^\d{1,3}(\.\d{1,4})?%?$/.test(text) ? Number.parseFloat(text) : Number.NaN;
  if (percent <= 100) return percent;
  throw new UsageError(`"${text}" is not a percentage.`, { advice: 'Give a number from 0 to 100.' });
}

/** Null when the release is for every node. */
export function parseRolloutTarget({
  rollout,
  where = [],
  nodes: names = [],
}: RolloutTargetOptions): RolloutTarget | null {
  if (where.length > MOST_CONDITIONS)
    throw new UsageError(`A rollout takes at most ${MOST_CONDITIONS} conditions.`);
  const nodes = checkedNodeNames(names).sort();
  if (rollout !== undefined) return { percent: parsePercent(rollout), where: parseConditions(where), nodes };
  if (where.length === 0) return nodes.length === 0 ? null : { percent: 0, where: [], nodes };
  throw new UsageError('--where chooses the nodes of a rollout.', { advice: 'Add --rollout PERCENT.' });
}

export async function refuseIfClosed(
  workstation: Workstation,
  { channel, live }: Base,
  target: RolloutTarget | null,
): Promise<void> {
  if (live !== undefined) return refuseIfFrozen(live);
  if (target !== null) {
    throw new PupistryError(
      `The first statement of channel ${channel} cannot be a rollout: the other nodes would have nothing to run.`,
      {
        advice: 'Publish a release for every node first.',
      },
    );
  }
  // A new channel is no way round a freeze.
  const main =
    channel === DEFAULT_CHANNEL ? undefined : await unlessDamaged(workstation.read(DEFAULT_CHANNEL));
  if (main !== undefined) refuseIfFrozen(main);
}
