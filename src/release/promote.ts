import { UsageError } from '../basics/errors.js';
import { checkedChannel, shortId } from '../format/names.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, isSound, readBase, readLiveBase } from './base.js';
import { warnOfClearRelease } from './clear-data.js';
import {
  type RolloutTargetOptions,
  alreadyLive,
  parseRolloutTarget,
  refuseIfClosed,
  stateWithRelease,
} from './go-live.js';
import { checkIntegrity } from './integrity.js';
import { withPublisher } from './publisher.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';

export interface PromoteOptions extends Omit<BaseOptions, 'channel'>, RolloutTargetOptions {
  from: string;
  to: string;
  message?: string | undefined;
}

/** Gives one channel the stable release of another. */
export async function promote(context: WorkstationContext, options: PromoteOptions): Promise<ChannelOutcome> {
  const target = parseRolloutTarget(options);
  const [from, to] = [checkedChannel(options.from), checkedChannel(options.to)];
  if (from === to) throw new UsageError('Promotion needs two different channels.');
  return withPublisher(context, async (publisher) => {
    const { workstation } = publisher;
    const { stable: release, candidate } = (await readLiveBase(workstation, { channel: from })).live
      .statement;
    if (candidate !== null) {
      context.log.warn(
        `Channel ${from} is still rolling out ${shortId(candidate.release.version)}. Its stable release is the one promoted.`,
      );
    }
    const base = await readBase(workstation, { ...options, channel: to });
    await refuseIfClosed(workstation, base, target);
    const current = alreadyLive(base, release.version, target);
    if (base.live && isSound(base.live) && current?.tarball.sha256 === release.tarball.sha256) {
      await publisher.repair(base.live);
      return outcomeOf(base.live, false, release.version);
    }
    await warnOfClearRelease(workstation, await checkIntegrity(workstation, release), base.live?.statement);
    const message = options.message ?? `from ${from}`;
    const change = { ...stateWithRelease(workstation, base, release, target), action: 'promote', message };
    return outcomeOf(await publisher.publish(base, change), true, release.version);
  });
}
