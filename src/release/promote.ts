import { UsageError } from '../basics/errors.js';
import { ContentsReader } from '../channel/contents.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { checkedChannel, shortId } from '../format/names.js';
import { summariseRollouts } from '../format/statement.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { arrive, changesNothing, planArrival, sayWhatStays } from './arrival.js';
import { type BaseOptions, isSound, readBase, readLiveBase } from './base.js';
import { warnOfClearRelease } from './clear-data.js';
import { type RolloutTargetOptions, parseRolloutTarget, refuseIfClosed } from './go-live.js';
import { checkIntegrity } from './integrity.js';
import { requireKnownNodes } from './known-nodes.js';
import { type MoveOptions, leaveChannel, moveChannel } from './move-channel.js';
import { withPublisher } from './publisher.js';
import type { ChannelOutcome } from './summary.js';

export interface PromoteOptions extends Omit<BaseOptions, 'channel'>, RolloutTargetOptions, MoveOptions {
  from: string;
  to: string;
  force?: boolean | undefined;
}

/** Gives one channel the stable release of another. */
export async function promote(context: WorkstationContext, options: PromoteOptions): Promise<ChannelOutcome> {
  const target = parseRolloutTarget(options);
  const [from, to] = [checkedChannel(options.from), checkedChannel(options.to)];
  if (from === to) throw new UsageError('Promotion needs two different channels.');
  return withPublisher(context, async (publisher) => {
    const { workstation } = publisher;
    const { statement } = (await readLiveBase(workstation, { channel: from })).live;
    const { stable: release } = statement;
    for (const { version } of summariseRollouts(statement))
      context.log.warn(
        `Channel ${from} is still rolling out ${shortId(version)}. Its stable release is the one promoted.`,
      );
    const base = await readBase(workstation, { ...options, channel: to });
    const { live } = base;
    await refuseIfClosed(workstation, base, target);
    const index = await checkIntegrity(workstation, release);
    const contents = new ContentsReader(workstation.store);
    const arrival = await planArrival(contents, live, { index, named: [] }, target);
    if (target !== null && target.nodes.length > 0)
      await requireKnownNodes(
        workstation,
        target.nodes,
        await openStoredArtifact(workstation.store, release),
      );
    sayWhatStays(context.log, arrival);
    const isLive = arrival.current?.tarball.sha256 === release.tarball.sha256;
    if (live && isSound(live) && options.ignoreSlots !== true && (isLive || changesNothing(arrival)))
      return leaveChannel(publisher, live, isLive ? release.version : undefined);
    await warnOfClearRelease(workstation, index, live?.statement);
    const { lineup, release: arrived } = await arrive(publisher, arrival, {
      artifact: () => openStoredArtifact(workstation.store, release),
      store: () => Promise.resolve({ release, uploadedBytes: 0 }),
    });
    const message = options.message ?? `from ${from}`;
    return moveChannel(publisher, contents, base, {
      ...options,
      lineup,
      action: 'promote',
      message,
      version: arrived.version,
    });
  });
}
