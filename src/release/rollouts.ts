// The rollouts that are under way on a channel, and how a statement says them.
import { PupistryError, UsageError } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import { type ContentsReader, differing } from '../channel/contents.js';
import type { KnownEnvironment } from '../environment/choose.js';
import { shortId } from '../format/names.js';
import { MOST_ROLLOUTS, type Release, type Rollout, type Statement } from '../format/statement.js';
import type { ChannelState } from './publisher.js';

/** A channel's releases, whichever way the statement says them. */
export interface Lineup extends Pick<Statement, 'stable' | 'rollbackTo'> {
  rollouts: Rollout[];
}

/** A candidate of 3.1 or earlier covers what it changes. That is nothing, if an index cannot be read. */
export async function lineupOf(contents: ContentsReader, statement: Statement): Promise<Lineup> {
  const { stable, rollbackTo, candidate, rollouts = [] } = statement;
  if (candidate === null || (rollouts[0]?.environments.length ?? 0) > 0)
    return { stable, rollbackTo, rollouts };
  const environments = (await changesOf(contents, stable, candidate.release)) ?? [];
  return { stable, rollbackTo, rollouts: [{ ...candidate, environments, nodes: [] }] };
}

/**
 * Older nodes know one candidate, and take every environment from it. So they are told of a rollout only while it is
 * the only one, names no nodes, and differs from the stable release in its own environments alone.
 */
export async function stateFor(
  contents: ContentsReader,
  live: Statement | undefined,
  lineup: Lineup,
): Promise<ChannelState> {
  const { stable, rollouts } = lineup;
  if (rollouts.length > MOST_ROLLOUTS)
    throw new UsageError(`A channel takes at most ${MOST_ROLLOUTS} rollouts at once.`, {
      advice: 'Finish or abort one first.',
    });
  const state = { ...lineup, freeze: live?.freeze ?? null };
  const [only, ...others] = rollouts;
  if (only !== undefined && others.length === 0 && only.nodes.length === 0) {
    const { release, percent, where, environments } = only;
    const wasSo =
      live?.stable.version === stable.version && live.candidate?.release.version === release.version;
    if ((await isStableOtherwise(contents, stable, only)) ?? (wasSo || environments.length === 0))
      return { ...state, candidate: { release, percent, where } };
  }
  return {
    ...state,
    candidate: null,
    rollouts: rollouts.filter(({ environments }) => environments.length > 0),
  };
}

/** The rollouts that are left when these environments have left them. */
export function without(rollouts: readonly Rollout[], names: readonly string[]): Rollout[] {
  return rollouts
    .map((rollout) => ({
      ...rollout,
      environments: rollout.environments.filter((name) => !names.includes(name)),
    }))
    .filter(({ environments }) => environments.length > 0);
}

/** The one rollout, when no environment is named. */
export function onlyRollout({ rollouts }: Lineup, channel: string): Rollout | undefined {
  if (rollouts.length <= 1) return rollouts[0];
  const listed = rollouts.map(
    ({ environments, release }) => `${someOf(environments, 5)} (${shortId(release.version)})`,
  );
  throw new UsageError(
    `Channel ${channel} has ${rollouts.length} rollouts under way: ${listed.join('; ')}.`,
    {
      advice: 'Say which you mean with --environment.',
    },
  );
}

/** All that the channel has, for a user's name or branch to be found among. */
export async function environmentsIn(
  contents: ContentsReader,
  { stable, rollouts }: Lineup,
): Promise<KnownEnvironment[]> {
  const known = new Map<string, KnownEnvironment>(
    rollouts.flatMap(({ environments }) => environments.map((name) => [name, { name }])),
  );
  for (const release of [stable, ...rollouts.map((rollout) => rollout.release)])
    for (const [name, layout] of (await contents.of(release)) ?? []) known.set(name, layout);
  return [...known.values()];
}

export function noRollout(channel: string, of = ''): PupistryError {
  return new PupistryError(`No rollout${of && ` of ${of}`} is under way on channel ${channel}.`, {
    advice: 'Start one with "pupistry push --rollout PERCENT". "pupistry channels" shows those that are.',
  });
}

/** Whether a rollout's release differs from the stable one in that rollout's environments alone; undefined if that cannot be told. */
export async function isStableOtherwise(
  contents: ContentsReader,
  stable: Release,
  { release, environments }: Rollout,
): Promise<boolean | undefined> {
  return (await changesOf(contents, stable, release))?.every((name) => environments.includes(name));
}

async function changesOf(
  contents: ContentsReader,
  stable: Release,
  release: Release,
): Promise<string[] | undefined> {
  const [before, after] = [await contents.of(stable), await contents.of(release)];
  return before && after && differing(before, after);
}
