// Keeps the store's objects in step with a sender's outbox, and signs them again at each heartbeat.
import { PupistryError, expectedOrThrow } from '../../basics/errors.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import { AccessDeniedError, type Store, isFaultOfObject } from '../../store/store.js';
import { nodeHome } from '../home.js';
import { identityIn, isEnrolledIn, readEnrolment } from '../identity.js';
import { readState } from '../state.js';
import { type Sending, enterFleet, forgetOutbox, readOutbox, writeOutbox } from './files.js';
import { isInStore, isOwn, keyOf } from './outbox.js';
import { type Post, mayWithdraw, send } from './send.js';

const RETRY_SECONDS = 60;
/** A little early, so that an hourly cron job with an hourly heartbeat does not miss every other one. */
const HEARTBEAT_SHARE = 0.95;

export interface PublishContext extends Context {
  store: Store;
  now: () => Date;
}

/** Whoever calls it holds the lock. With `leaving`, all is withdrawn until the next call without. */
export async function publishIfDue(context: PublishContext, { leaving = false } = {}): Promise<void> {
  const { settings, store } = context;
  const home = nodeHome(settings.agent.puppetcode);
  const now = context.now();
  const { state } = await readState(home);
  await enterFleet(home, state.trust.fleet);
  const outbox = new Set(await readOutbox(home));
  const rosterName = state.newestRoster?.roster ?? null;
  const wanted = (entry: Sending): Sending => (leaving ? { ...entry, content: null } : entry);
  const isDue = (entry: Sending): boolean => dueAt(wanted(entry), settings, now) <= now.getTime();
  // Only a new release can say that this node has another key, and that is worth a look at the key.
  if (![...outbox].some((entry) => isDue(entry) || entry.sent?.roster !== rosterName)) return;

  const enrolment = await readEnrolment(settings, state);
  // Receivers have dropped it. Should it come back, neither its old data nor a withdrawal of that may be signed before it has run.
  if (isEnrolledIn(enrolment, settings) === false) return forgetOutbox(home);
  const { roster } = enrolment;
  const identity = await identityIn(enrolment, settings);
  if (roster === null || identity === undefined) return;
  if (identity.sign === undefined) {
    throw new PupistryError(`Cannot publish what this node shares. ${identity.whyNot}`, {
      advice: 'Enrol its Ed25519 host key with "pupistry nodes add --force", or set agent.host_key.',
    });
  }
  const save = (): Promise<void> => writeOutbox(home, [...outbox]);
  const post: Post = { ...identity, store, now, roster, rosterName, save };

  let failure: PupistryError | undefined;
  for (const entry of outbox) {
    const { content } = wanted(entry);
    if (isWaiting(wanted(entry), settings, roster.environment)) continue;
    try {
      if (entry.sent?.key === post.key && !isDue(entry)) entry.sent.roster = rosterName;
      else if (isOwn(entry, settings, roster.environment) || (await mayWithdraw(post, entry)))
        await send(post, entry, content);
      else outbox.delete(entry);
    } catch (error) {
      failure ??= cannotPublish(entry, expectedOrThrow(error));
      if (!isFaultOfObject(error)) break;
    }
  }
  for (const entry of outbox) if (isSpent(entry, now)) outbox.delete(entry);
  // Without one, a sender runs again to find what it has to send.
  await (outbox.size > 0 ? save() : forgetOutbox(home));
  if (failure !== undefined) throw failure;
}

/** When the daemon is to call `publishIfDue`; null if this node sends nothing. */
export async function nextPublishDue(settings: Settings, now: Date): Promise<Date | null> {
  const home = nodeHome(settings.agent.puppetcode);
  const { state } = await readState(home);
  const times = ((await readOutbox(home)) ?? [])
    .filter((entry) => !isWaiting(entry, settings, state.newestRoster?.environment ?? entry.environment))
    .map((entry) => dueAt(entry, settings, now));
  // What is due still has just failed, or has no key to sign it.
  const retry = now.getTime() + 1000 * Math.min(RETRY_SECONDS, settings.agent.report_interval);
  const first = Math.min(...times.map((time) => (time > now.getTime() ? time : retry)));
  return first === Infinity ? null : new Date(first);
}

/** Under another name or environment a node signs only a withdrawal, which a successful run has to queue. */
function isWaiting(entry: Sending, settings: Settings, environment: string): boolean {
  return entry.content !== null && !isOwn(entry, settings, environment);
}

function dueAt(entry: Sending, { agent }: Settings, now: Date): number {
  const sent = isInStore(entry) ? entry.sent : undefined;
  // A time in the future means that the clock was set back.
  if (sent === undefined || sent.time > now.getTime()) return 0;
  if (entry.content === null) return Infinity;
  return sent.time + 1000 * Math.min(agent.report_interval * HEARTBEAT_SHARE, entry.lifetime / 4);
}

/** A withdrawal is tried for as long as what it withdraws could count. */
function isSpent(entry: Sending, now: Date): boolean {
  const age = now.getTime() - Math.max(entry.sent?.time ?? 0, entry.unsure ?? 0);
  return entry.content === null && (age > entry.lifetime * 1000 || isInStore(entry));
}

function cannotPublish(entry: Sending, cause: PupistryError): PupistryError {
  const advice =
    cause instanceof AccessDeniedError
      ? `This node needs s3:PutObject on ${keyOf(entry)}, below the prefix, and s3:GetObject there. Update its policy, as "pupistry stack" prints it.`
      : cause.advice;
  return new PupistryError(`Cannot publish under rule ${entry.rule}. ${cause.message}`, { advice, cause });
}
