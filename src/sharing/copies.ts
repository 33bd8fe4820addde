// Brings a receiver's verified copies under one rule up to date. Absence removes nothing.
import pLimit from 'p-limit';
import { settleAll } from '../basics/tasks.js';
import { formatBytes } from '../basics/units.js';
import { NODE_NAME } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Member, Roster, Rule } from '../format/roster.js';
import { type Copy, type Entry, SHARED_LIMITS } from '../format/shared-data.js';
import { AccessDeniedError, type ObjectInfo, type Store, isFaultOfObject } from '../store/store.js';
import { isReplay } from '../trust/sequence.js';
import { EXPIRED, expiryOf, shareOfLife } from './expiry.js';
import { MOST_OBJECTS, listFolder, listingDigest } from './listing.js';
import { type OpenedObject, lifetimeSeconds, openObject } from './object.js';
import { type Senders, sendersOf } from './senders.js';

export const RULE_ENDED = "the sender's release has no such rule";

const READS_AT_ONCE = 16;
/** When one copy is half-way to its expiry, those that soon will be are read with it. */
const REFRESH = { due: 0.5, with: 0.4 };
const NEWCOMERS_AT_ONCE = 256;
/** For this long, a copy outlives its key, so that the sender can sign with the new one. And a refusal stands this long. */
const HOUR_MS = 3_600_000;
const DAY_MS = 86_400_000;

export interface Source {
  store: Store;
  fleet: string;
  roster: Roster;
  rule: Rule;
  now: Date;
  /** Read again what was refused, as when the roster has changed. */
  reconsider?: boolean;
  /** So many objects that were only signed again are read all the same. */
  spotChecks?: number;
  onRead?: () => void;
}

/** By the sender's name in lower case, in the order in which they came. */
export type Entries = Map<string, Entry>;

export interface Listing {
  digest: string;
  /** Objects that were not read: of nodes that are no senders, of newcomers to a full group, and of those left for the next poll. */
  strangers: string[];
  crowded: string[];
  unread: string[];
}

export function isLive(entry: Entry | undefined): entry is Entry & { copy: Copy & { content: string } } {
  return typeof entry?.copy?.content === 'string';
}

/** It needs no store, so a sender that a release removes is gone at once. Without `knowsKeys`, theirs may be older than the copies'. */
export function dropLeavers(
  entries: Entries,
  { senders, now, knowsKeys }: { senders: Senders; now: Date; knowsKeys: boolean },
): void {
  const counts = new Map<Member, number>();
  for (const [name, entry] of entries) {
    const { copy } = entry;
    const member = senders.find(name, copy?.group ?? null);
    // Its sequence stays, to keep older objects out should it become a sender again.
    if (member === undefined && copy !== undefined) {
      entries.set(name, { node: name, copy: { ...copy, content: null } });
    } else if (member === undefined && senders.groupsOf(name).length === 0) entries.delete(name);
    if (member === undefined || copy === undefined) continue;
    let { retired } = copy;
    if (knowsKeys)
      retired = copy.key === member.key ? undefined : Math.min(retired ?? Infinity, now.getTime() + HOUR_MS);
    entries.set(name, { ...entry, copy: { ...copy, retired } });
    if (retired !== undefined && retired <= now.getTime()) entries.delete(name);
    if (member.kind !== 'group' || !isLive(entry) || retired !== undefined) continue;
    counts.set(member, (counts.get(member) ?? 0) + 1);
    if ((counts.get(member) ?? 0) > (member.max ?? 0)) entries.delete(name);
  }
}

/** Takes what each sender has said later under a lost rule of the same terms, so that a pool outlasts a rename. */
export function carryOver(entries: Entries, from: string, lost: readonly Entry[]): void {
  for (const { node, copy, good, rejected } of lost) {
    if (copy === undefined) continue;
    const own = entries.get(node)?.copy;
    if (own !== undefined && (own.key === copy.key ? own.signed >= copy.signed : !own.retired)) continue;
    // Each rule's objects have a sequence of their own, so `judge` goes by the time until one is newer.
    const { sequence, digest } = own?.key === copy.key ? own : { ...copy, sequence: 0 };
    entries.set(node, { node, good, rejected, copy: { ...copy, sequence, digest, carriedFrom: from } });
  }
}

/** Changes `entries` as it goes, so that what was read before the store failed is kept. */
export async function refreshCopies(entries: Entries, source: Source): Promise<Listing> {
  const { store, roster, rule, now } = source;
  const senders = sendersOf(roster, rule);
  const folder = objectKeys.sharedFolder(roster.environment, rule.name);
  const listing = await listFolder(store, folder);
  const objects = new Map<string, ObjectInfo>();
  const strangers: string[] = [];
  for (const object of listing) {
    const name = object.key.slice(folder.length, -'.json'.length);
    if (!NODE_NAME.test(name) || object.key !== objectKeys.shared(roster.environment, rule.name, name))
      continue;
    const isNode = senders.find(name, null) !== undefined;
    // Members of groups come and go, and leave their objects behind.
    const isLongGone =
      now.getTime() - object.modified.getTime() > lifetimeSeconds(rule, 'group') * 1000 + DAY_MS;
    if (!isNode && senders.groupsOf(name).length === 0) strangers.push(name);
    else if (isNode || !isLongGone || isLive(entries.get(name))) objects.set(name, object);
  }
  for (const [name, entry] of entries) {
    if (objects.has(name)) continue;
    // Until it has expired, even a withdrawal is needed, to keep an older object out.
    const isFloor = entry.copy !== undefined && expiryOf(entry.copy, rule) > now.getTime();
    if (isLive(entry) || (isFloor && entries.size <= MOST_OBJECTS))
      entries.set(name, { ...entry, listed: undefined, refused: undefined });
    else entries.delete(name);
  }

  const reader = new Reader(entries, objects, senders, source);
  const wanted = chooseObjects(entries, objects, source);
  const isKnown = (name: string): boolean =>
    isLive(entries.get(name)) || senders.find(name, null) !== undefined;
  const newcomers = wanted.filter((name) => !isKnown(name));
  await reader.readAll(wanted.filter(isKnown));
  const left = await reader.readNewcomers(newcomers);
  reader.throwIfAllDenied();
  return { digest: listingDigest(listing), strangers, ...left };
}

function chooseObjects(
  entries: Entries,
  objects: ReadonlyMap<string, ObjectInfo>,
  { rule, now, reconsider = false, spotChecks = 0 }: Source,
): string[] {
  const wanted: string[] = [];
  const resigned: { name: string; age: number }[] = [];
  for (const [name, { size, etag }] of objects) {
    const entry = entries.get(name);
    const { listed, refused, copy } = entry ?? {};
    const isInDoubt = (refused ?? copy?.retired ?? copy?.carriedFrom) !== undefined;
    // A refusal may have been the fault of this machine's clock.
    const isOld = Math.abs(now.getTime() - (listed?.time ?? 0)) >= HOUR_MS;
    if (listed?.size !== size || (isInDoubt && (reconsider || isOld))) wanted.push(name);
    else if (listed.etag === etag) continue;
    else if (isInDoubt || !isLive(entry)) wanted.push(name);
    else resigned.push({ name, age: shareOfLife(entry.copy, rule, now) });
  }
  resigned.sort((one, other) => other.age - one.age);
  const isDue = (resigned[0]?.age ?? 0) >= REFRESH.due;
  const chosen = resigned.filter(({ age }, place) => place < spotChecks || (isDue && age >= REFRESH.with));
  return [...wanted, ...chosen.map(({ name }) => name)];
}

class Reader {
  /** What is kept of each group, and of the nodes together. */
  private readonly bytes = new Map<string | undefined, number>();
  private denied: AccessDeniedError | undefined;
  private answered = false;
  private readonly turnedAway = new Set<string>();

  constructor(
    private readonly entries: Entries,
    private readonly objects: ReadonlyMap<string, ObjectInfo>,
    private readonly senders: Senders,
    private readonly source: Source,
  ) {
    for (const entry of entries.values()) this.count(entry, 1);
  }

  async readAll(names: readonly string[]): Promise<void> {
    const limit = pLimit(READS_AT_ONCE);
    let failed = false;
    const read = (name: string): Promise<void> | undefined =>
      failed
        ? undefined
        : this.read(name).catch((error: unknown) => {
            failed = true;
            throw error;
          });
    await settleAll(names.map((name) => limit(read, name)));
  }

  /** The newest first, and only while their group has room. Most are withdrawals, so a poll reads only so many bytes of them. */
  async readNewcomers(names: readonly string[]): Promise<Pick<Listing, 'crowded' | 'unread'>> {
    const info = (name: string): ObjectInfo => this.objects.get(name) as ObjectInfo;
    const left = new Set(names.toSorted((a, b) => info(b).modified.getTime() - info(a).modified.getTime()));
    const unread = new Set<string>();
    for (const group of this.senders.groups) {
      const queue = [...left].filter((name) => this.senders.groupsOf(name).includes(group));
      for (let bytes = 0; this.roomIn(group) > 0 && queue.length > 0 && bytes < SHARED_LIMITS.ruleBytes;) {
        const batch = queue.splice(0, NEWCOMERS_AT_ONCE);
        await this.readAll(batch);
        for (const name of batch) {
          bytes += Math.min(info(name).size, SHARED_LIMITS.objectBytes);
          if (!this.turnedAway.has(name)) left.delete(name);
        }
      }
      if (this.roomIn(group) > 0) for (const name of queue) unread.add(name);
    }
    const rest = [...left];
    return {
      crowded: rest.filter((name) => !unread.has(name)),
      unread: rest.filter((name) => unread.has(name)),
    };
  }

  /** One object that cannot be read is its sender's doing. All of them are the node's policy, and no reason to collect nothing. */
  throwIfAllDenied(): void {
    if (this.denied !== undefined && !this.answered && ![...this.entries.values()].some(isLive))
      throw this.denied;
  }

  private count(entry: Entry, sign: 1 | -1): void {
    const group = entry.copy?.group?.toLowerCase();
    this.bytes.set(group, (this.bytes.get(group) ?? 0) + sign * sizeOf(entry));
  }

  private roomIn(group: Member): number {
    let room = group.max ?? 0;
    for (const { copy } of this.entries.values())
      if (copy?.content && copy.group?.toLowerCase() === group.name.toLowerCase() && !copy.retired) room -= 1;
    return room;
  }

  private async read(name: string): Promise<void> {
    const { store, fleet, roster, rule, now, onRead } = this.source;
    const { key, size, etag } = this.objects.get(name) as ObjectInfo;
    const time = now.getTime();
    const before = (): Entry => this.entries.get(name) ?? { node: name };
    const refuse = (refused: string, listed: Entry['listed']): void =>
      void this.entries.set(name, { ...before(), listed, refused });
    if (size > SHARED_LIMITS.objectBytes)
      return refuse(`it is larger than ${formatBytes(SHARED_LIMITS.objectBytes)}`, { size, etag, time });
    let found;
    try {
      found = await store.read(key, { maxBytes: SHARED_LIMITS.objectBytes }).finally(onRead);
    } catch (error) {
      if (!isFaultOfObject(error)) throw error;
      if (error instanceof AccessDeniedError) this.denied = error;
      // It may become readable without changing, so the next poll tries again.
      return refuse(`it cannot be read: ${error.message}`, undefined);
    }
    this.answered = true;
    if (found.status !== 'found') return;
    const listed = { size: found.bytes.length, etag, time };
    const opened = openObject(found.bytes, { fleet, roster, now, node: name, rule: rule.name });
    const copy = typeof opened === 'string' ? opened : this.judge(before(), opened);
    if (typeof copy === 'string') return refuse(copy, listed);
    // It is not remembered, so that it is read again once there is room.
    if (copy === undefined) return void this.turnedAway.add(name);
    const entry = { ...withCopy(before(), copy), listed };
    this.count(before(), -1);
    this.count(entry, 1);
    // One that comes back joins the end of its group's queue.
    if (!isLive(before())) this.entries.delete(name);
    this.entries.set(name, entry);
  }

  /** The copy, or why it is refused; undefined when its group is full. */
  private judge(entry: Entry, { said, member, digest }: OpenedObject): Copy | string | undefined {
    const { rule, now } = this.source;
    const { group, sequence, content } = said;
    const { node, copy: last } = entry;
    if (this.senders.find(node, group) !== member)
      return `${member.kind} ${member.name} is no sender under this rule`;
    const lastMember = last && this.senders.find(node, last.group);
    // A withdrawal holds the name too, or another group could make way for an older object.
    const isTaken = isLive(entry) || (last !== undefined && expiryOf(last, rule) > now.getTime());
    if (isTaken && lastMember !== undefined && lastMember !== member)
      return `the name is in use in group ${last?.group}`;
    const key = member.key ?? '';
    if (last?.key === key && isReplay({ sequence, content: digest }, { ...last, content: last.digest }))
      return 'it is older than one that was seen before, so it has been put back';
    if (said.ended === true) return RULE_ENDED;
    const [signed, expires] = [Date.parse(said.signed), Date.parse(said.expires)];
    if (last?.carriedFrom !== undefined && last.key === key && signed < last.signed)
      return content === last.content
        ? last
        : `it is older than what was sent under rule ${last.carriedFrom}`;
    const copy = { group, key, sequence, digest, signed, expires, content };
    // The copy that is held is for `expireCopies` to judge.
    const isHeld = isLive(entry) && last?.content === content;
    if (content !== null && !isHeld && expiryOf(copy, rule) <= now.getTime()) return EXPIRED;
    // Whoever has a group's key can fill its room, which must not be that of any other sender.
    const room = SHARED_LIMITS.ruleBytes / (group === null ? 1 : this.senders.groups.length);
    const freed = last?.group?.toLowerCase() === group?.toLowerCase() ? sizeOf(entry) : 0;
    const growth = sizeOf(withCopy(entry, copy)) - freed;
    if (growth > 0 && (this.bytes.get(group?.toLowerCase()) ?? 0) + growth > room)
      return `the ${group === null ? 'senders of this rule' : 'members of its group'} together send more than ${formatBytes(room)}`;
    const isJoining = member.kind === 'group' && content !== null && (!isLive(entry) || last?.key !== key);
    return isJoining && this.roomIn(member) <= 0 ? undefined : copy;
  }
}

/** The larger of its two contents, so that a small new one makes no room while the last good one is kept. */
function sizeOf({ copy, good }: Entry): number {
  return Math.max(Buffer.byteLength(copy?.content ?? ''), Buffer.byteLength((copy?.content && good) ?? ''));
}

/** New content has yet to prove that it compiles. A withdrawal needs no proof. */
function withCopy({ node, copy: last, good, rejected }: Entry, copy: Copy): Entry {
  if (copy.content === null) return { node, copy };
  if (copy.content === last?.content) return { node, copy, good, rejected };
  if (copy.key !== last?.key) return { node, copy, good: null };
  const proven = good === undefined ? last.content : good;
  if (proven === copy.content) return { node, copy };
  // Others may have failed with it, so it queues for a run of its own.
  return {
    node,
    copy,
    good: proven,
    rejected: rejected?.step === 'apply' ? { ...rejected, changed: true } : undefined,
  };
}
