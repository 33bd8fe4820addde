// What a new statement may be signed on top of.
import { PupistryError, RefusedError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { nothingPublished } from '../channel/poll.js';
import { checkedPrefix, shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import { releasesOf } from '../format/statement.js';
import { isReplaceable } from '../format/versioned.js';
import { RevokedKeyError } from '../trust/signature.js';
import type { LiveChannel, Workstation } from '../workstation/workstation.js';
import { hiddenRollouts, keepOlderOut, warnOfDroppedRollouts } from './older-workstations.js';

export interface BaseOptions {
  channel: string;
  /** Overrules doubts about a channel that names just these releases. */
  expect?: readonly string[] | undefined;
  /** Only a guard: stops unless the channel names just these releases. */
  ifLive?: readonly string[] | undefined;
  /** Told of the live statement as soon as its signature is known to be good. */
  onGenuine?: (live: LiveChannel) => void;
}

export interface Base {
  channel: string;
  /** Undefined when a new chain starts. */
  live: LiveChannel | undefined;
  /** Of the object to replace; undefined when there is none. */
  etag: string | undefined;
}

export type LiveBase = Base & { live: LiveChannel };

export async function readBase(
  workstation: Workstation,
  { channel, expect = [], ifLive = [], onGenuine }: BaseOptions,
): Promise<Base> {
  const [prefixes, guards] = [expect.map(checkedPrefix), ifLive.map(checkedPrefix)];
  const { live, doubts } = await inspectUnderNewestList(workstation, channel, onGenuine);
  if (live === undefined) {
    if (prefixes.length + guards.length > 0) throw nothingPublished(workstation.store, channel);
    return { channel, live, etag: undefined };
  }
  if (workstation.anchors.unsigned && live.envelope.statement.signature !== null) {
    throw new RefusedError(
      `Channel ${channel} is signed, but gpg_disable is true here: nodes would refuse what follows.`,
      {
        advice: 'Set gpg_disable to false. To stop signing on purpose, run "pupistry push --reset-channel".',
      },
    );
  }
  if (live.expired)
    doubts.push(new RefusedError(`Channel ${channel} expired on ${live.statement.expires ?? ''}.`));
  const versions = releasesOf(live.statement).map(({ version }) => version);
  const names = versions.map(shortId).join(' and ');
  if (prefixes.length === 0 && doubts[0] !== undefined) {
    // An attacker could have put it there for us to make it fresh again.
    const flags = versions.map(() => '--expect VERSION').join(' ');
    throw new RefusedError(doubts[0].message, {
      advice: `It names ${names}. If your own records say that this is what should be live, add ${flags}. To replace it, add the same to "pupistry push".`,
    });
  }
  for (const [flag, given] of Object.entries({ '--expect': prefixes, '--if-live': guards })) {
    if (given.length === 0 || versions.every((version) => given.some((prefix) => version.startsWith(prefix))))
      continue;
    throw new (doubts.length > 0 ? RefusedError : PupistryError)(
      `Channel ${channel} names ${names}, which is not what ${flag} says.`,
      {
        advice: `See "pupistry channels". During a rollout, give ${flag} for each release.`,
      },
    );
  }
  for (const { message } of doubts) workstation.context.log.warn(`Overruled by --expect: ${message}`);
  await warnOfDroppedRollouts(workstation, live);
  // The command that began them may have died before it could.
  if (hiddenRollouts(live.statement).length > 0) await keepOlderOut(workstation);
  // The way back was chosen by a key that may have been stolen.
  const distrusted = live.doubts.some((doubt) => doubt instanceof RevokedKeyError);
  return {
    channel,
    live: distrusted ? { ...live, statement: { ...live.statement, rollbackTo: null } } : live,
    etag: live.etag,
  };
}

export async function readLiveBase(workstation: Workstation, options: BaseOptions): Promise<LiveBase> {
  const { live, ...base } = await readBase(workstation, options);
  if (live === undefined) throw nothingPublished(workstation.store, options.channel);
  return { ...base, live };
}

/** For `--reset-channel`: a channel that cannot be believed is replaced, and nothing is taken from it. */
export async function readBaseOrReset(workstation: Workstation, options: BaseOptions): Promise<Base> {
  const { channel } = options;
  const etag = (await workstation.store.head(objectKeys.channel(channel)))?.etag;
  try {
    return await readBase(workstation, options);
  } catch (error) {
    if (!isReplaceable(error)) throw error;
    workstation.context.log.warn(`${error.message} Its history starts anew, with no rollout and no freeze.`);
    return { channel, live: undefined, etag };
  }
}

/** Nodes refuse a statement that needed `--expect`, so it must be replaced even if nothing else would change. */
export function isSound(live: LiveChannel): boolean {
  return live.doubts.length === 0 && !live.expired;
}

export function refuseIfFrozen({ statement: { channel, freeze } }: LiveChannel): void {
  if (freeze === null) return;
  throw new PupistryError(
    `Channel ${channel} has been frozen since ${freeze.since}: ${printable(freeze.reason)}`,
    {
      advice: 'Run "pupistry thaw" when that is settled. "pupistry rollback" works meanwhile.',
    },
  );
}

/** The named channel, or else all of them. */
export async function chosenChannels(
  workstation: Workstation,
  channel: string | undefined,
): Promise<string[]> {
  if (channel !== undefined) return [channel];

  const names = await workstation.channelNames();
  if (names.length > 0) return names;

  throw new PupistryError(`Nothing is published in ${workstation.store.location}.`, {
    advice: 'Run "pupistry push" first.',
  });
}

/** A workstation that has never seen the newest list must not endorse a signer whom it removed. */
async function inspectUnderNewestList(
  workstation: Workstation,
  channel: string,
  onGenuine: BaseOptions['onGenuine'],
): Promise<{ live: LiveChannel | undefined; doubts: RefusedError[] }> {
  let live = await workstation.inspect(channel);
  if (live === undefined) return { live, doubts: [] };
  onGenuine?.(live);
  const before = workstation.memory.signers?.text;
  const { list, replay } = await workstation.signersList(live.statement.fleet);
  if (list !== undefined && list.signed.text !== before) live = await workstation.inspect(channel);
  return { live, doubts: [...(live?.doubts ?? []), ...(replay ? [replay] : [])] };
}
