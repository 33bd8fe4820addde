import { existsSync } from 'node:fs';
import { sameDigest } from '../basics/digest.js';
import { ContentsReader } from '../channel/contents.js';
import { checkedChannel } from '../format/names.js';
import { ReadAhead } from '../store/read-ahead.js';
import { chooseBuildToPush, notePushed } from '../workstation/kept-builds.js';
import { wasPushedSinceBuilt } from '../workstation/last-build.js';
import {
  type LiveChannel,
  type WorkstationContext,
  beforeFirstPush,
  withContextStore,
} from '../workstation/workstation.js';
import { arrive, changesNothing, planArrival, sayWhatStays } from './arrival.js';
import { type BaseOptions, isSound, readBase, readBaseOrReset } from './base.js';
import { passDataGate, refuseClearData } from './clear-data.js';
import { type RolloutTargetOptions, parseRolloutTarget, refuseIfClosed } from './go-live.js';
import { checkIntegrity, unlessDamaged } from './integrity.js';
import { requireKnownNodes } from './known-nodes.js';
import { publishPublicKey } from './mirror.js';
import { type MoveOptions, leaveChannel, moveChannel } from './move-channel.js';
import { type Publisher, withPublisher } from './publisher.js';
import { askAboutLive, askAtOnce } from './push-ahead.js';
import { type GateOverrides, passLocalGates, passWorkingTreeGate } from './push-gates.js';
import { refuseStaleCarryOver, warnOfLosses } from './push-side-effects.js';
import type { ChannelOutcome } from './summary.js';
import { uploadRelease } from './upload.js';

export interface PushOptions extends BaseOptions, RolloutTargetOptions, GateOverrides, MoveOptions {
  /** The start of its version; the last build when absent. */
  build?: string | undefined;
  resetChannel?: boolean;
  allowClearData?: boolean | undefined;
}

export interface PushResult extends ChannelOutcome {
  uploadedBytes: number;
  /** The release was live already, but objects that belong to it had to be written again. */
  repaired: boolean;
  /** Environments that it would have changed, but whose rollouts go on as they are. */
  stillRollingOut: string[];
}

/** Publishes the last build. Whatever was cut short before, running it again completes. */
export async function push(context: WorkstationContext, options: PushOptions): Promise<PushResult> {
  const target = parseRolloutTarget(options);
  checkedChannel(options.channel);
  const build = await chooseBuildToPush(context, options.build);
  refuseClearData(context.settings, build.index.environments, 'Run "pupistry build" again.');
  const skipped = await passLocalGates(context, build, options);
  const { version } = build.index;
  const { store_path: directory } = context.settings.general;
  if (directory !== null && !existsSync(directory)) {
    context.log.warn(
      `${directory} does not exist, so this starts a new store there. If nodes use another, check general.store_path.`,
    );
  }
  async function publish(publisher: Publisher, store: ReadAhead): Promise<PushResult> {
    const { workstation } = publisher;
    const contents = new ContentsReader(store);
    const onGenuine = (live: LiveChannel): void => askAboutLive(store, workstation, contents, live);
    const base = await (options.resetChannel === true ? readBaseOrReset : readBase)(workstation, {
      ...options,
      onGenuine,
    });
    const { live } = base;
    await refuseIfClosed(workstation, base, target);
    const isRepeat = await wasPushedSinceBuilt(context.settings, build);
    const arrival = await planArrival(contents, live, { ...build, isRepeat }, target);
    if (arrival.own?.release.version !== version) refuseStaleCarryOver(build, base);
    if (target !== null && target.nodes.length > 0) await requireKnownNodes(workstation, target.nodes, build);
    const forced = await passWorkingTreeGate(workstation, build, base, options);
    const signer = await publisher.signer();
    sayWhatStays(context.log, arrival);
    const stillRollingOut = arrival.left;
    // A waiver of slots is a change by itself.
    const mayLeave = live !== undefined && isSound(live) && options.ignoreSlots !== true;
    if (mayLeave && changesNothing(arrival))
      return { ...(await leaveChannel(publisher, live)), uploadedBytes: 0, stillRollingOut };

    const current = live && isSound(live) ? arrival.current : undefined;
    const isWhole =
      current !== undefined && (await unlessDamaged(checkIntegrity(workstation, current))) !== undefined;
    const allowed = isWhole ? [] : await passDataGate(workstation, build, live, options);
    if (current === undefined && arrival.own === undefined) await warnOfLosses(workstation, build, base);
    const { release, uploadedBytes, lineup } = await arrive(publisher, arrival, {
      artifact: () => Promise.resolve(build),
      async store() {
        if (isWhole) return { release: current, uploadedBytes: 0 };
        const { index, ...uploaded } = await uploadRelease(workstation, build, signer);
        contents.learn(uploaded.release, index);
        return uploaded;
      },
    });

    if (
      mayLeave &&
      current &&
      sameDigest(release.tarball, current.tarball) &&
      sameDigest(release.index, current.index)
    ) {
      if (signer !== null && current.gpgsig !== null)
        await publishPublicKey(workstation, signer.key, current.gpgsig);
      const outcome = await leaveChannel(publisher, live, version);
      return { ...outcome, uploadedBytes, stillRollingOut, repaired: outcome.repaired || !isWhole };
    }
    const action = ['push', ...forced, ...skipped, ...allowed].join(' ');
    const move = {
      ...options,
      lineup,
      action,
      version: release.version,
      about: arrival.own?.environments ?? build.named,
    };
    return {
      ...(await moveChannel(publisher, contents, base, move)),
      uploadedBytes,
      stillRollingOut,
      repaired: false,
    };
  }
  const result = await withContextStore(beforeFirstPush(context), (plain) => {
    const store = new ReadAhead(plain);
    return withPublisher(
      { ...beforeFirstPush(context), store },
      (publisher) => publish(publisher, store),
      () => askAtOnce(store, options.channel, version),
    ).finally(() => store.end());
  });
  await notePushed(context, build);
  return result;
}
