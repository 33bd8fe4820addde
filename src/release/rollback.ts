import { isDeepStrictEqual } from 'node:util';
import { PupistryError, UsageError } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import { ContentsReader } from '../channel/contents.js';
import { type Link, findPublished, readStatement } from '../channel/history.js';
import { findNamed, parseEnvironmentName } from '../environment/choose.js';
import { checkedPrefix, shortId } from '../format/names.js';
import { type Release, newestRelease } from '../format/statement.js';
import type { LiveChannel, Workstation, WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, isSound, readLiveBase } from './base.js';
import { warnOfClearRelease } from './clear-data.js';
import { checkIntegrity } from './integrity.js';
import { type MoveOptions, leaveChannel, moveChannel } from './move-channel.js';
import { withUrgentPublisher } from './publisher.js';
import { rollBackEnvironment } from './rollback-environment.js';
import {
  type Lineup,
  environmentsIn,
  isStableOtherwise,
  lineupOf,
  onlyRollout,
  without,
} from './rollouts.js';
import type { ChannelOutcome } from './summary.js';

export interface RollbackOptions extends BaseOptions, MoveOptions {
  version?: string | undefined;
  environment?: string | undefined;
}

export interface RollbackResult extends ChannelOutcome {
  /** The release that was left behind. */
  from: string;
}

type Target = Omit<Lineup, 'rollouts'>;

/** Publishes a new statement that names an old release. A freeze stays in force. */
export async function rollback(
  context: WorkstationContext,
  options: RollbackOptions,
): Promise<RollbackResult> {
  const { environment, message } = options;
  const version = options.version === undefined ? undefined : checkedPrefix(options.version);
  return withUrgentPublisher(context, options, async (publisher) => {
    const { workstation } = publisher;
    const base = await readLiveBase(workstation, options);
    const { live } = base;
    const contents = new ContentsReader(workstation.store);
    const before = await lineupOf(contents, live.statement);
    let { version: from } = newestRelease(live.statement);
    let lineup: Lineup;
    if (environment === undefined) {
      await refuseIfAmbiguous(workstation, contents, live, before, version);
      lineup = { ...(await chooseTarget(workstation, live, version, before)), rollouts: [] };
      await warnOfClearRelease(workstation, await checkIntegrity(workstation, lineup.stable), live.statement);
    } else {
      // It may be one that the live release has lost.
      const name =
        findNamed(await environmentsIn(contents, before), environment)?.name ??
        parseEnvironmentName(environment);
      const rollout = before.rollouts.find(({ environments }) => environments.includes(name));
      from = (rollout?.release ?? before.stable).version;
      // During its rollout, an environment's code before the newest is the stable code.
      const mixed =
        rollout && version === undefined
          ? before.stable
          : await rollBackEnvironment(publisher, live, name, version);
      const moved = mixed.version === before.stable.version ? {} : { stable: mixed, rollbackTo: live.digest };
      lineup = { ...before, ...moved, rollouts: without(before.rollouts, [name]) };
    }
    const isSame =
      lineup.stable.version === before.stable.version && isDeepStrictEqual(lineup.rollouts, before.rollouts);
    if (isSame && isSound(live) && options.ignoreSlots !== true)
      return { ...(await leaveChannel(publisher, live)), from };
    for (const { release } of before.rollouts.filter(
      ({ release }) => !lineup.rollouts.some((left) => left.release === release),
    ))
      context.log.info(`This ends the rollout of ${shortId(release.version)}.`);
    const move = {
      ...options,
      lineup,
      action: 'rollback',
      version: lineup.stable.version,
      message: message ?? (environment && `environment ${environment}`),
    };
    return { ...(await moveChannel(publisher, contents, base, move)), from };
  });
}

/** Taking back the whole channel must not end one person's rollout for another's push, nor publish what a rollout only carried along. */
async function refuseIfAmbiguous(
  { store }: Workstation,
  contents: ContentsReader,
  live: LiveChannel,
  lineup: Lineup,
  version: string | undefined,
): Promise<void> {
  const advice = 'Say which environment to take back, with --environment.';
  if (version === undefined) {
    const rollout = onlyRollout(lineup, live.statement.channel);
    if (rollout === undefined || (await isStableOtherwise(contents, lineup.stable, rollout)) !== false)
      return;
    throw new UsageError(
      `${someOf(rollout.environments)} is being rolled out, and other environments have moved since that began.`,
      { advice },
    );
  }
  const { link, release } = await findPublished(store, [live], version);
  const { stable, rollouts = [] } = link.statement;
  const rollout =
    stable.version === release.version
      ? undefined
      : rollouts.find((each) => each.release.version === release.version);
  if (rollout === undefined || (await isStableOtherwise(contents, stable, rollout)) !== false) return;
  throw new UsageError(
    `Release ${shortId(release.version)} was only rolled out to ${someOf(rollout.environments)}. Its other environments were never meant for nodes.`,
    { advice },
  );
}

/** Going back also returns to that release's own way back, so that a second rollback goes further, not forward. */
async function chooseTarget(
  { store }: Workstation,
  live: LiveChannel,
  version: string | undefined,
  { rollouts }: Lineup,
): Promise<Target> {
  const { statement } = live;
  const returnTo = ({ statement: then }: Link, release: Release): Target => ({
    stable: release,
    rollbackTo: release.version === then.stable.version ? then.rollbackTo : live.digest,
  });
  if (version !== undefined) {
    const { link, release } = await findPublished(store, [live], version);
    return returnTo(link, release);
  }
  // During a rollout, the release before the newest one is the stable release.
  if (rollouts.length > 0) return returnTo(live, statement.stable);
  if (statement.rollbackTo === null) {
    throw new PupistryError(
      `Channel ${statement.channel} has no release before ${shortId(statement.stable.version)}.`,
      {
        advice: 'Name one from "pupistry history", or revert the commit, build and push.',
      },
    );
  }
  const earlier = await readStatement(store, statement.rollbackTo);
  // If its tarball was uploaded again since, a later statement describes the bytes that are there now.
  const { release } = await findPublished(store, [live], earlier.statement.stable.version);
  return returnTo(earlier, release);
}
