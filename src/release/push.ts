import { existsSync } from 'node:fs';
import { sameDigest } from '../basics/digest.js';
import { checkedChannel } from '../format/names.js';
import { LONGEST_ACTION } from '../format/statement.js';
import { readLastBuild } from '../workstation/last-build.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, isSound, readBase, readBaseOrReset } from './base.js';
import { passDataGate, refuseClearData } from './clear-data.js';
import {
  type RolloutTargetOptions,
  alreadyLive,
  parseRolloutTarget,
  refuseIfClosed,
  stateWithRelease,
} from './go-live.js';
import { checkIntegrity, unlessDamaged } from './integrity.js';
import { publishPublicKey } from './mirror.js';
import { withPublisher } from './publisher.js';
import { type GateOverrides, passLocalGates, passWorkingTreeGate } from './push-gates.js';
import { refuseStaleCarryOver, warnOfLosses } from './push-side-effects.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';
import { type Uploaded, uploadRelease } from './upload.js';

export interface PushOptions extends BaseOptions, RolloutTargetOptions, GateOverrides {
  message?: string | undefined;
  resetChannel?: boolean;
  allowClearData?: boolean | undefined;
}

export interface PushResult extends ChannelOutcome {
  uploadedBytes: number;
  /** The release was live already, but objects that belong to it had to be written again. */
  repaired: boolean;
}

/** Publishes the last build. Whatever was cut short before, running it again completes. */
export async function push(context: WorkstationContext, options: PushOptions): Promise<PushResult> {
  const target = parseRolloutTarget(options);
  checkedChannel(options.channel);
  const build = await readLastBuild(context.settings);
  refuseClearData(context.settings, build.index.environments, 'Run "pupistry build" again.');
  const skipped = await passLocalGates(context, build, options);
  const { version } = build.index;
  const { store_path: directory } = context.settings.general;
  if (directory !== null && !existsSync(directory)) {
    context.log.warn(
      `${directory} does not exist, so this starts a new store there. If nodes use another, check general.store_path.`,
    );
  }
  return withPublisher(context, async (publisher) => {
    const { workstation } = publisher;
    const base = await (options.resetChannel === true ? readBaseOrReset : readBase)(workstation, options);
    const { live } = base;
    await refuseIfClosed(workstation, base, target);
    refuseStaleCarryOver(build, base);
    const forced = await passWorkingTreeGate(workstation, build, base, options);
    const signer = await publisher.signer();

    const current = live && isSound(live) ? alreadyLive(base, version, target) : undefined;
    const isWhole =
      current !== undefined && (await unlessDamaged(checkIntegrity(workstation, current))) !== undefined;
    const allowed = isWhole ? [] : await passDataGate(workstation, build, live?.statement, options);
    if (current === undefined) await warnOfLosses(workstation, build, base);
    const { release, uploadedBytes }: Uploaded = isWhole
      ? { release: current, uploadedBytes: 0 }
      : await uploadRelease(workstation, build, signer);

    if (
      live &&
      current &&
      sameDigest(release.tarball, current.tarball) &&
      sameDigest(release.index, current.index)
    ) {
      if (signer !== null && current.gpgsig !== null)
        await publishPublicKey(workstation, signer.key, current.gpgsig);
      const repaired = (await publisher.repair(live)) || !isWhole;
      return { ...outcomeOf(live, false, version), uploadedBytes, repaired };
    }
    const state = stateWithRelease(workstation, base, release, target);
    const action = ['push', ...forced, ...skipped, ...allowed].join(' ').slice(0, LONGEST_ACTION);
    const accepted = await publisher.publish(base, { ...state, action, message: options.message });
    return { ...outcomeOf(accepted, true, version), uploadedBytes, repaired: false };
  });
}
