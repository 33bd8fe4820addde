// How a release arrives on a channel, by push or by promotion: for everyone, or as a rollout.
import { PupistryError, UsageError } from '../basics/errors.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import { parseConditions } from '../format/rollout.js';
import type { Candidate, Release } from '../format/statement.js';
import type { Workstation } from '../workstation/workstation.js';
import { type Base, refuseIfFrozen } from './base.js';
import { unlessDamaged } from './integrity.js';
import { type ChannelState, stateOf } from './publisher.js';

export type RolloutTarget = Omit<Candidate, 'release'>;

export interface RolloutTargetOptions {
  rollout?: string | undefined;
  where?: readonly string[] | undefined;
}

const MOST_CONDITIONS = 20;

export function parsePercent(text: string): number {
  const percent = /^\d{1,3}(\.\d{1,4})?%?$/.test(text) ? Number.parseFloat(text) : Number.NaN;
  if (percent <= 100) return percent;
  throw new UsageError(`"${text}" is not a percentage.`, { advice: 'Give a number from 0 to 100.' });
}

/** Null when the release is for every node. */
export function parseRolloutTarget({ rollout, where = [] }: RolloutTargetOptions): RolloutTarget | null {
  if (where.length > MOST_CONDITIONS)
    throw new UsageError(`A rollout takes at most ${MOST_CONDITIONS} conditions.`);
  if (rollout !== undefined) return { percent: parsePercent(rollout), where: parseConditions(where) };
  if (where.length === 0) return null;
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

/** The channel's entry for this version, if publishing it so would change nothing. */
export function alreadyLive(
  { live }: Base,
  version: string,
  target: RolloutTarget | null,
): Release | undefined {
  if (live === undefined) return undefined;
  const { stable, candidate } = live.statement;
  if (stable.version === version) return stable;
  const same =
    target !== null &&
    candidate?.percent === target.percent &&
    JSON.stringify(candidate.where) === JSON.stringify(target.where);
  return same && candidate.release.version === version ? candidate.release : undefined;
}

export function stateWithRelease(
  { context }: Workstation,
  { live }: Base,
  release: Release,
  target: RolloutTarget | null,
): ChannelState {
  if (live === undefined) return { stable: release, candidate: null, freeze: null, rollbackTo: null };
  const state = stateOf(live.statement);
  // The same version again, with repaired objects.
  if (state.stable.version === release.version) return { ...state, stable: release };
  const replaced = state.candidate?.release.version;
  if (replaced !== undefined && replaced !== release.version)
    context.log.warn(`This ends the rollout of ${shortId(replaced)}.`);
  if (target !== null) return { ...state, candidate: { release, ...target } };
  return { ...state, stable: release, candidate: null, rollbackTo: live.digest };
}
