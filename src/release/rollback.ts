import { PupistryError } from '../basics/errors.js';
import { type Link, checkedPrefix, findPublished, readStatement } from '../channel/history.js';
import { shortId } from '../format/names.js';
import { type Release, newestRelease } from '../format/statement.js';
import type { LiveChannel, Workstation, WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, isSound, readLiveBase } from './base.js';
import { warnOfClearRelease } from './clear-data.js';
import { checkIntegrity } from './integrity.js';
import { type ChannelState, withUrgentPublisher } from './publisher.js';
import { rollBackEnvironment } from './rollback-environment.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';

export interface RollbackOptions extends BaseOptions {
  version?: string | undefined;
  environment?: string | undefined;
  message?: string | undefined;
}

export interface RollbackResult extends ChannelOutcome {
  /** The release that was left behind. */
  from: string;
}

type Target = Pick<ChannelState, 'stable' | 'rollbackTo'>;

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
    const { stable, candidate, freeze, rollbackTo } = live.statement;
    const from = newestRelease(live.statement).version;
    let target: Target;
    if (environment === undefined) {
      target = await chooseTarget(workstation, live, version);
      await warnOfClearRelease(workstation, await checkIntegrity(workstation, target.stable), live.statement);
    } else {
      const mixed = await rollBackEnvironment(publisher, live, environment, version);
      target =
        mixed.version === stable.version
          ? { stable, rollbackTo }
          : { stable: mixed, rollbackTo: live.digest };
    }
    if (target.stable.version === stable.version && candidate === null && isSound(live)) {
      await publisher.repair(live);
      return { ...outcomeOf(live, false), from };
    }
    if (candidate !== null) context.log.info(`This ends the rollout of ${shortId(from)}.`);
    const change = {
      ...target,
      candidate: null,
      freeze,
      action: 'rollback',
      message: message ?? (environment && `environment ${environment}`),
    };
    return { ...outcomeOf(await publisher.publish(base, change), true), from };
  });
}

/** Going back also returns to that release's own way back, so that a second rollback goes further, not forward. */
async function chooseTarget(
  { store }: Workstation,
  live: LiveChannel,
  version: string | undefined,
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
  if (statement.candidate !== null) return returnTo(live, statement.stable);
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
