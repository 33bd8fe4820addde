// One write of one of a sender's objects. Its entry records each attempt first, since one that seems to fail may arrive.
import { randomInt } from 'node:crypto';
import { orError } from '../../basics/catching.js';
import { sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { formatDuration, formatTime } from '../../basics/units.js';
import type { Roster } from '../../format/roster.js';
import { SHARED_LIMITS } from '../../format/shared-data.js';
import { REVISIONS, openObject, sealObject } from '../../sharing/object.js';
import { OversizedObjectError, type Store, isFaultOfObject } from '../../store/store.js';
import { withTimeLimit } from '../../store/timing.js';
import { MOST_SECONDS_AHEAD } from '../../trust/node-claims.js';
import { nextSequence } from '../../trust/sequence.js';
import type { Sending } from './files.js';
import { keyOf, stampOf } from './outbox.js';

const REQUEST_SECONDS = 20;
const ATTEMPTS_KEPT = 10;

type Attempt = NonNullable<Sending['tried']>;

export interface Post {
  store: Store;
  now: Date;
  fleet: string;
  key: string;
  sign: (text: string) => string;
  /** The newest, which has that key. */
  roster: Roster;
  rosterName: string | null;
  /** Stores the outbox, whose entries `send` changes. */
  save: () => Promise<void>;
}

/** Writes `content`, or with null a withdrawal, as the entry's object. */
export async function send(post: Post, entry: Sending, content: string | null): Promise<void> {
  const { store, now, fleet, key, sign } = post;
  const { environment, rule, node, group, ended, lifetime, unsure, written = [] } = entry;
  const stamp = stampOf({ ...entry, content });
  const attempt = await nextAttempt(post, entry, stamp);
  const { revision, sequence } = attempt;
  const times = { signed: formatTime(now), expires: formatTime(new Date(now.getTime() + lifetime * 1000)) };
  const said = { fleet, environment, node, group, sequence, ...times, rule, content, ended };
  const object = sealObject(said, revision, sign);

  entry.tried = attempt;
  // A reply is most likely lost as an outage starts or ends.
  const earlier = [...written.slice(0, ATTEMPTS_KEPT), ...written.slice(ATTEMPTS_KEPT).slice(-ATTEMPTS_KEPT)];
  entry.written = [...earlier, markOf(key, object)];
  if (content !== null) entry.unsure = now.getTime();
  await post.save();
  try {
    await withinLimit(store, store.write(keyOf(entry), object));
  } catch (error) {
    if (isFaultOfObject(error)) Object.assign(entry, { unsure });
    throw error;
  }
  entry.written = [markOf(key, object)];
  entry.sent = { stamp, key, roster: post.rosterName, revision, time: now.getTime() };
}

/** Another machine may have taken the node's earlier name or place, and its object must not be overwritten. */
export async function mayWithdraw({ store, key }: Post, entry: Sending): Promise<boolean> {
  const { sent, written } = entry;
  const found = await orError(readStored(store, entry), OversizedObjectError);
  if (found === undefined || written === undefined) return sent?.key === key;
  return Buffer.isBuffer(found) && written.includes(markOf(key, found));
}

async function nextAttempt(post: Post, entry: Sending, stamp: string): Promise<Attempt> {
  const { now, key } = post;
  const { sent, tried, lifetime } = entry;
  // Receivers stop looking at an object that has been silent for half of its life, until its size changes.
  const isHeartbeat =
    sent?.stamp === stamp &&
    sent.key === key &&
    sent.revision === tried?.revision &&
    Math.abs(now.getTime() - sent.time) < lifetime * 500;
  const stored = isHeartbeat ? undefined : await findInStore(post, entry);
  // No receiver has taken a sequence from a clock that was far ahead.
  const earlier = [tried?.sequence ?? 0, stored?.sequence ?? 0].filter(
    (each) => each - now.getTime() / 1000 < MOST_SECONDS_AHEAD,
  );
  const sequence = nextSequence(Math.max(0, ...earlier), now);
  if (isHeartbeat) return { revision: sent.revision, sequence };
  const after = (revision: number): number => (revision + 1) % REVISIONS;
  const next = after((stored ?? tried)?.revision ?? randomInt(REVISIONS));
  // The last attempt may yet arrive.
  return { revision: next === tried?.revision ? after(next) : next, sequence };
}

/** The node may have been rebuilt or restored, or share its name. It must go on from what receivers have seen. */
async function findInStore(
  { store, fleet, roster, now }: Post,
  entry: Sending,
): Promise<Attempt | undefined> {
  const found = await readStored(store, entry).catch((error: unknown) => {
    if (!isFaultOfObject(error)) throw error;
  });
  if (found === undefined) return undefined;
  const opened = openObject(found, { fleet, roster, now, node: entry.node, rule: entry.rule });
  return {
    revision: found.length % REVISIONS,
    sequence: typeof opened === 'string' ? 0 : opened.said.sequence,
  };
}

/** With the key, since only the one that signed an object can withdraw it. */
function markOf(key: string, object: Buffer): string {
  return sha256(`${key} ${sha256(object)}`);
}

async function readStored(store: Store, entry: Sending): Promise<Buffer | undefined> {
  const found = await withinLimit(store, store.read(keyOf(entry), { maxBytes: SHARED_LIMITS.objectBytes }));
  return found.status === 'found' ? found.bytes : undefined;
}

function withinLimit<T>(store: Store, request: Promise<T>): Promise<T> {
  const late = `${store.location} did not answer within ${formatDuration(REQUEST_SECONDS)}.`;
  return withTimeLimit(REQUEST_SECONDS, request, () => new PupistryError(late));
}
