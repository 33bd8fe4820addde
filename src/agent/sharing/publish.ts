// A sender's side: keeps the store's objects in step with its last successful run, and signs them again at each heartbeat.
import { randomInt } from 'node:crypto';
import { orError } from '../../basics/catching.js';
import { sha256 } from '../../basics/digest.js';
import { PupistryError, expectedOrThrow } from '../../basics/errors.js';
import { formatDuration, formatTime } from '../../basics/units.js';
import { factsToJson } from '../../facts/facts.js';
import { objectKeys } from '../../format/object-keys.js';
import type { Roster, Rule } from '../../format/roster.js';
import { type Content, SHARED_LIMITS } from '../../format/shared-data.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import { REVISIONS, lifetimeSeconds, openObject, readContent, sealObject } from '../../sharing/object.js';
import { termsDigest } from '../../sharing/senders.js';
import { AccessDeniedError, OversizedObjectError, type Store, isFaultOfObject } from '../../store/store.js';
import { withTimeLimit } from '../../store/timing.js';
import { MOST_SECONDS_AHEAD } from '../../trust/node-claims.js';
import { nextSequence } from '../../trust/sequence.js';
import { nodeHome } from '../home.js';
import { isEnrolledToSign, readIdentity } from '../identity.js';
import { readNewestRoster } from '../rosters.js';
import { readState } from '../state.js';
import { type Sending, forgetOutbox, readOutbox, writeOutbox } from './files.js';

const REQUEST_SECONDS = 20;
const RETRY_SECONDS = 60;
const ATTEMPTS_KEPT = 10;
/** A little early, so that an hourly cron job with an hourly heartbeat does not miss every other one. */
const HEARTBEAT_SHARE = 0.95;

export interface PublishContext extends Context {
  store: Store;
  now: () => Date;
}

/** What was sent under any other rule, name or environment is taken back. A rule without content keeps what it had. */
export async function queueOffers(
  context: Context,
  { environment, rules: all }: Pick<Roster, 'environment' | 'rules'>,
  rules: readonly Rule[],
  contents: ReadonlyMap<string, Content>,
): Promise<void> {
  const { agent } = context.settings;
  const home = nodeHome(agent.puppetcode);
  const before = await readOutbox(home);
  // A name that it cannot sign for may be a mistake, so what it sent under another is forgotten, and not taken back.
  const isRenamed = before?.some((sending) => !isOwnName(sending, context.settings));
  const known = isRenamed && (await readIdentity(context))?.sign === undefined ? [] : (before ?? []);
  const { node_name: node, hieracrypt_group: group } = agent;
  const others = new Map(known.map((sending) => [keyOf(sending), sending]));
  const objects = rules.flatMap((rule): Sending[] => {
    const place = { environment, rule: rule.name, node, group };
    const last = others.get(keyOf(place));
    others.delete(keyOf(place));
    const content = contents.has(rule.name) ? factsToJson(contents.get(rule.name)) : last?.content;
    const lifetime = lifetimeSeconds(rule, group === null ? 'node' : 'group');
    const terms = termsDigest(rule);
    return content === undefined ? [] : [{ ...last, ...place, content, ended: undefined, lifetime, terms }];
  });
  const withdrawals = [...others.values()].map((sending): Sending => {
    if (sending.content === null) return sending;
    const isHere = keyOf(sending) === keyOf({ environment, rule: sending.rule, node });
    const isEnded = isHere && all?.some(({ name }) => name === sending.rule) !== true;
    return { ...sending, content: null, ...(isEnded && { ended: true }) };
  });
  if (before !== null || rules.length > 0) await writeOutbox(home, [...objects, ...withdrawals]);
}

/** What this node has queued or sent under each of `rules`, or under its old name. `all` are those of its code. */
export async function readOffered(
  { settings: { agent } }: Context,
  { environment, rules: all }: Pick<Roster, 'environment' | 'rules'>,
  rules: readonly Rule[],
): Promise<[Rule, Content][]> {
  const own = ((await readOutbox(nodeHome(agent.puppetcode))) ?? []).filter(
    (sending) =>
      sending.content !== null &&
      keyOf(sending) === keyOf({ environment, rule: sending.rule, node: agent.node_name }),
  );
  const ended = own.filter((sending) => !all?.some(({ name }) => name === sending.rule));
  return rules.flatMap((rule): [Rule, Content][] => {
    const found =
      own.find((sending) => sending.rule === rule.name) ??
      ended.find(({ terms }) => terms === termsDigest(rule));
    const content = found?.content ? readContent(found.content) : undefined;
    return content === undefined ? [] : [[rule, content]];
  });
}

/** Whoever calls it holds the lock. With `leaving`, all is withdrawn until the next call without. */
export async function publishIfDue(context: PublishContext, { leaving = false } = {}): Promise<void> {
  const { settings } = context;
  const home = nodeHome(settings.agent.puppetcode);
  const queued = (await readOutbox(home)) ?? [];
  const now = context.now();
  const wanted = (sending: Sending): Sending => (leaving ? { ...sending, content: null } : sending);
  const { newestRoster } = (await readState(home)).state;
  const due = queued.filter((sending) => dueAt(wanted(sending), settings, now) <= now.getTime());
  // Only a new release can say that this node has another key, and that is worth a look at the key.
  if (due.length === 0 && queued.every(({ sent }) => sent?.roster === newestRoster?.roster)) return;

  // Receivers have dropped it. Should it come back, neither its old data nor a withdrawal of that may be signed before it has run.
  if ((await isEnrolledToSign(context)) === false) return forgetOutbox(home);
  const identity = await readIdentity(context);
  if (identity === undefined) return;
  if (identity.sign === undefined) {
    throw new PupistryError(`Cannot publish what this node shares. ${identity.whyNot}`, {
      advice: 'Enrol its Ed25519 host key with "pupistry nodes add --force", or set agent.host_key.',
    });
  }
  const { fleet, key, sign } = identity;
  const roster = newestRoster?.roster ?? null;
  let failure: PupistryError | undefined;
  const isOwn = (sending: Sending): boolean =>
    isOwnName(sending, settings) && sending.environment === identity.environment;
  let outbox = queued;
  // Under another name or environment it signs only a withdrawal, which a successful run has to queue.
  for (const sending of queued.filter((each) => isOwn(each) || wanted(each).content === null)) {
    if (sending.sent?.key === key && !due.includes(sending)) {
      sending.sent.roster = roster;
      continue;
    }
    const { unsure } = sending;
    if (sending.content !== null) sending.unsure = now.getTime();
    try {
      if (!isOwn(sending) && !(await mayWithdraw(context, sending, key))) {
        outbox = outbox.filter((each) => each !== sending);
        continue;
      }
      const last = sending.tried ?? (await findInStore(context, sending, fleet));
      const { environment, rule, node, group, content, ended, lifetime } = wanted(sending);
      const stamp = stampOf(wanted(sending));
      const { sent } = sending;
      // Receivers stop looking at an object that has been silent for half of its life, until its size changes.
      const isHeartbeat =
        sent?.stamp === stamp &&
        sent.key === key &&
        sent.revision === last?.revision &&
        Math.abs(now.getTime() - sent.time) < lifetime * 500;
      const revision = isHeartbeat
        ? sent.revision
        : ((last?.revision ?? randomInt(REVISIONS)) + 1) % REVISIONS;
      // No receiver has taken a sequence from a clock that was far ahead.
      const isSane = last !== undefined && last.sequence - now.getTime() / 1000 < MOST_SECONDS_AHEAD;
      const sequence = nextSequence(isSane ? last.sequence : undefined, now);
      const times = {
        signed: formatTime(now),
        expires: formatTime(new Date(now.getTime() + lifetime * 1000)),
      };
      const said = { fleet, environment, node, group, sequence, ...times, rule, content, ended };
      const object = sealObject(said, revision, sign);
      const { written = [] } = sending;
      sending.tried = { revision, sequence };
      // A reply is most likely lost as an outage starts or ends.
      sending.written = [
        ...written.slice(0, ATTEMPTS_KEPT),
        ...written.slice(ATTEMPTS_KEPT).slice(-ATTEMPTS_KEPT),
        markOf(key, object),
      ];
      await writeOutbox(home, outbox);
      await withinLimit(context, context.store.write(keyOf(sending), object));
      sending.written = sending.written.slice(-1);
      sending.sent = { stamp, key, roster, revision, time: now.getTime() };
    } catch (error) {
      failure ??= cannotPublish(sending, expectedOrThrow(error));
      if (!isFaultOfObject(error)) break;
      sending.unsure = unsure;
    }
  }
  // A withdrawal is tried for as long as what it withdraws could count.
  const isDone = (sending: Sending): boolean =>
    sending.content === null &&
    ((sending.sent?.stamp === stampOf(sending) && sending.sent.revision === sending.tried?.revision) ||
      now.getTime() - Math.max(sending.sent?.time ?? 0, sending.unsure ?? 0) > sending.lifetime * 1000);
  outbox = outbox.filter((sending) => !isDone(sending));
  // Without one, a sender runs again to find what it has to send.
  await (outbox.length > 0 ? writeOutbox(home, outbox) : forgetOutbox(home));
  if (failure !== undefined) throw failure;
}

/** When the daemon is to call `publishIfDue`; null if this node sends nothing. */
export async function nextPublishDue(settings: Settings, now: Date): Promise<Date | null> {
  const outbox = (await readOutbox(nodeHome(settings.agent.puppetcode))) ?? [];
  const times = outbox.map((sending) => dueAt(sending, settings, now));
  // What is due still has just failed, or has no key to sign it.
  const first = Math.min(
    ...times.map((time) => (time > now.getTime() ? time : now.getTime() + retryMs(settings))),
  );
  return first === Infinity ? null : new Date(first);
}

function retryMs({ agent }: Settings): number {
  return 1000 * Math.min(RETRY_SECONDS, agent.report_interval);
}

function dueAt(sending: Sending, { agent }: Settings, now: Date): number {
  const { sent, tried, content, lifetime } = sending;
  // A time in the future means that the clock was set back.
  if (sent?.stamp !== stampOf(sending) || sent.revision !== tried?.revision || sent.time > now.getTime())
    return 0;
  if (content === null) return Infinity;
  return sent.time + 1000 * Math.min(agent.report_interval * HEARTBEAT_SHARE, lifetime / 4);
}

function keyOf({ environment, rule, node }: Pick<Sending, 'environment' | 'rule' | 'node'>): string {
  return objectKeys.shared(environment, rule, node);
}

function isOwnName(sending: Sending, { agent }: Settings): boolean {
  return (
    sending.group === agent.hieracrypt_group &&
    keyOf(sending) === keyOf({ ...sending, node: agent.node_name })
  );
}

function stampOf({ node, group, content, lifetime }: Sending): string {
  return sha256(JSON.stringify([node, group, content, lifetime]));
}

/** A node that was rebuilt must go on from where it was, or receivers would miss its first object. */
async function findInStore(
  context: PublishContext,
  sending: Sending,
  fleet: string,
): Promise<{ revision: number; sequence: number } | undefined> {
  const home = nodeHome(context.settings.agent.puppetcode);
  const found = await readStored(context, sending).catch((error: unknown) => {
    if (!isFaultOfObject(error)) throw error;
  });
  const roster = await readNewestRoster(home, (await readState(home)).state);
  if (found === undefined || roster === null) return undefined;
  const opened = openObject(found, { fleet, roster, now: context.now(), ...sending });
  return {
    revision: found.length % REVISIONS,
    sequence: typeof opened === 'string' ? 0 : opened.said.sequence,
  };
}

/** Another machine may have taken the node's earlier name or place, and its object must not be overwritten. */
async function mayWithdraw(context: PublishContext, sending: Sending, key: string): Promise<boolean> {
  const { sent, written } = sending;
  const found = await orError(readStored(context, sending), OversizedObjectError);
  if (found === undefined || written === undefined) return sent?.key === key;
  return Buffer.isBuffer(found) && written.includes(markOf(key, found));
}

/** With the key, since only the one that signed an object can withdraw it. */
function markOf(key: string, object: Buffer): string {
  return sha256(`${key} ${sha256(object)}`);
}

async function readStored(context: PublishContext, sending: Sending): Promise<Buffer | undefined> {
  const reading = context.store.read(keyOf(sending), { maxBytes: SHARED_LIMITS.objectBytes });
  const found = await withinLimit(context, reading);
  return found.status === 'found' ? found.bytes : undefined;
}

function withinLimit<T>({ store }: PublishContext, request: Promise<T>): Promise<T> {
  const late = `${store.location} did not answer within ${formatDuration(REQUEST_SECONDS)}.`;
  return withTimeLimit(REQUEST_SECONDS, request, () => new PupistryError(late));
}

function cannotPublish(sending: Sending, cause: PupistryError): PupistryError {
  const advice =
    cause instanceof AccessDeniedError
      ? `This node needs s3:PutObject on ${keyOf(sending)}, below the prefix. Update its policy, as "pupistry stack" prints it.`
      : cause.advice;
  return new PupistryError(`Cannot publish under rule ${sending.rule}. ${cause.message}`, { advice, cause });
}
