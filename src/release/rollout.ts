import { PupistryError } from '../basics/errors.js';
import { ContentsReader } from '../channel/contents.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { chooseEnvironment } from '../environment/choose.js';
import { checkedPrefix, shortId } from '../format/names.js';
import type { Release, Rollout } from '../format/statement.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, isSound, readLiveBase, refuseIfFrozen } from './base.js';
import { checkIntegrity } from './integrity.js';
import { mixRelease } from './mix.js';
import { type MoveOptions, leaveChannel, moveChannel } from './move-channel.js';
import { type Publisher, withPublisher } from './publisher.js';
import {
  type Lineup,
  environmentsIn,
  isStableOtherwise,
  lineupOf,
  noRollout,
  onlyRollout,
  without,
} from './rollouts.js';
import type { ChannelOutcome } from './summary.js';

export interface RolloutOptions extends BaseOptions, MoveOptions {
  step: number | 'finish' | 'abort';
  /** Needed when several rollouts are under way. */
  environments?: readonly string[] | undefined;
}

/** Widens, narrows, finishes or aborts a rollout. */
export function steerRollout(context: WorkstationContext, options: RolloutOptions): Promise<ChannelOutcome> {
  const { step, environments = [], ignoreSlots = false } = options;
  return withPublisher(context, async (publisher) => {
    const { workstation } = publisher;
    // For one environment, the guard is about its rollout: what colleagues push meanwhile is no reason to stop.
    const base = await readLiveBase(
      workstation,
      environments.length > 0 ? { ...options, ifLive: [] } : options,
    );
    const { live } = base;
    const contents = new ContentsReader(workstation.store);
    const before = await lineupOf(contents, live.statement);
    const named = await chooseRollouts(contents, before, options);
    const chosen = environments.length > 0 ? guarded(named, options) : named;
    const newest = chosen.at(-1);
    if (newest === undefined) {
      if (isSound(live)) await leaveChannel(publisher, live);
      throw noRollout(base.channel, environments.join(', '));
    }
    if (chosen.every(({ percent }) => percent === step) && isSound(live) && !ignoreSlots)
      return leaveChannel(publisher, live, newest.release.version);
    if (step === 'finish' || (step !== 'abort' && chosen.some(({ percent }) => step > percent))) {
      refuseIfFrozen(live);
      for (const { release } of chosen) await checkIntegrity(workstation, release);
    }

    const others = without(
      before.rollouts,
      chosen.flatMap((rollout) => rollout.environments),
    );
    const move = (action: string, lineup: Lineup, { version }: Release): Promise<ChannelOutcome> =>
      moveChannel(publisher, contents, base, {
        ...options,
        action,
        lineup,
        version,
        about: chosen.flatMap((rollout) => rollout.environments),
      });
    if (step === 'abort') return move('abort', { ...before, rollouts: others }, before.stable);
    if (step !== 'finish') {
      const rollouts = [...others, ...chosen.map((rollout) => ({ ...rollout, percent: step }))];
      return move('rollout', { ...before, rollouts }, newest.release);
    }
    const stable = await finished(publisher, contents, before.stable, chosen);
    return move('finish', { stable, rollouts: others, rollbackTo: live.digest }, stable);
  });
}

/** Each is cut down to the environments that were named. */
async function chooseRollouts(
  contents: ContentsReader,
  lineup: Lineup,
  { channel, environments = [], step }: RolloutOptions,
): Promise<Rollout[]> {
  if (environments.length === 0) return [onlyRollout(lineup, channel) ?? []].flat();
  const known = await environmentsIn(contents, lineup);
  const names = environments.map((text) => chooseEnvironment(known, text, `Channel ${channel}`).name);
  const chosen = without(
    lineup.rollouts,
    known.map(({ name }) => name).filter((name) => !names.includes(name)),
  );
  const idle = names.filter((name) => !chosen.some((rollout) => rollout.environments.includes(name)));
  // An abort takes back whatever is left to take back.
  if (idle.length > 0 && chosen.length > 0 && step !== 'abort') throw noRollout(channel, idle.join(', '));
  return chosen;
}

/** An abort takes back those that --if-live names, and leaves what a colleague has started since. */
function guarded(chosen: Rollout[], { ifLive = [], step }: RolloutOptions): Rollout[] {
  const prefixes = ifLive.map(checkedPrefix);
  const ours = chosen.filter(
    ({ release }) => prefixes.length === 0 || prefixes.some((prefix) => release.version.startsWith(prefix)),
  );
  const other = chosen.find((rollout) => !ours.includes(rollout));
  if (other === undefined || (step === 'abort' && ours.length > 0)) return ours;
  throw new PupistryError(
    `${other.environments.join(', ')} is rolling out ${shortId(other.release.version)}, which is not what --if-live says.`,
    {
      advice: 'See "pupistry channels".',
    },
  );
}

/** The rollout's own release, unless the other environments have moved since it was built. */
async function finished(
  publisher: Publisher,
  contents: ContentsReader,
  stable: Release,
  chosen: readonly Rollout[],
): Promise<Release> {
  const [only, ...more] = chosen;
  if (
    only !== undefined &&
    more.length === 0 &&
    ((await isStableOtherwise(contents, stable, only)) ?? only.environments.length === 0)
  )
    return only.release;
  const { store } = publisher.workstation;
  const replacements = await Promise.all(
    chosen.map(async ({ release, environments }) => ({
      artifact: await openStoredArtifact(store, release),
      environments,
    })),
  );
  return (await mixRelease(publisher, stable, replacements, 'Abort the rollout, then build and push.'))
    .release;
}
