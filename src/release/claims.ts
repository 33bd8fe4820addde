// S3 cannot delete on a condition, so a publisher and `prune` each write a note first and then look for the
// other's. Whatever the timing, at least one sees the other: prune spares the release, or the publisher stops.
import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import { PupistryError } from '../basics/errors.js';
import { settleAll } from '../basics/tasks.js';
import { MiB } from '../basics/units.js';
import { readObject } from '../channel/read-object.js';
import { shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Release } from '../format/statement.js';
import { parseVersioned } from '../format/versioned.js';
import type { ObjectInfo, Store } from '../store/store.js';

const NOTE_FORMAT = 1;
const HOUR_MS = 3600 * 1000;
/**
 * Each side acts for only part of the time that the other honours its note. A note ages by the store's clock, and its use
 * by the wall clock, since the monotonic one stands still while a laptop sleeps.
 */
const CLAIM_HONOURED_MS = 24 * HOUR_MS;
const CLAIM_USED_MS = HOUR_MS;
const PRUNING_HONOURED_MS = HOUR_MS / 4;
const PRUNING_USED_MS = HOUR_MS / 30;

const pruningSchema = z.object({ format: z.literal(NOTE_FORMAT), keys: z.array(z.string()) });

export interface Note {
  /** By the store's clock. */
  written: Date;
  /** False once the other side may soon stop honouring it. */
  isFresh(): boolean;
}

export interface Claims {
  /** False once `prune` may soon stop honouring them. */
  areFresh(): boolean;
  /** Gives them up early, without waiting for that. */
  release(): void;
}

/** Runs `publish` while no prune can take these releases. `prepare` runs while they are being claimed. */
export async function withClaims<Prepared, T>(
  store: Store,
  releases: readonly Release[],
  prepare: () => Promise<Prepared>,
  publish: (prepared: Prepared, claims: Claims) => Promise<T>,
): Promise<T> {
  const started = Date.now();
  const keys = new Map(
    releases.map((release) => [objectKeys.claim(release.version, release.index.sha256, randomId()), release]),
  );
  let removal: Promise<unknown> | undefined;
  const remove = (): Promise<unknown> =>
    (removal ??= Promise.all([...keys.keys()].map((key) => removeNote(store, key))));
  try {
    const claiming = settleAll([...keys].map(([key, release]) => claim(store, key, release)));
    const [, prepared] = await settleAll([claiming, prepare()]);
    const areFresh = (): boolean => keys.size === 0 || Date.now() - started < CLAIM_USED_MS;
    return await publish(prepared, { areFresh, release: () => void remove() });
  } finally {
    await remove();
  }
}

async function claim(store: Store, key: string, release: Release): Promise<void> {
  await writeNote(store, key, {});
  const [now, notes] = await settleAll([writtenAt(store, key), listed(store, 'pruning/')]);
  await refuseIfBeingPruned(store, release, notes, now);
  // Only now: a prune that was not seen has ended, or will see the claim.
  const objects = await settleAll(objectsOf(release).map((needed) => store.head(needed)));
  if (objects.includes(undefined)) throw prunedError(release, 'was just pruned');
}

/** Announces deletions, then runs `remove` with the keys among them that a publisher has claimed. */
export async function withPruning<T>(
  store: Store,
  keys: readonly string[],
  remove: (claimed: Set<string>, note: Note) => Promise<T>,
): Promise<T> {
  const key = objectKeys.pruning(randomId());
  const started = Date.now();
  await writeNote(store, key, { keys });
  try {
    const written = await writtenAt(store, key);
    await removeLapsedNotes(store, written);
    const isFresh = (): boolean => Date.now() - started < PRUNING_USED_MS;
    return await remove(await claimedKeys(store, written), { written, isFresh });
  } finally {
    await removeNote(store, key);
  }
}

export async function claimedKeys(store: Store, now: Date): Promise<Set<string>> {
  const claimed = new Set<string>();
  for await (const claim of store.list('claims/')) {
    const [version = '', index = ''] = claim.key.slice('claims/'.length).split('.');
    if (ageOf(claim, now) > CLAIM_HONOURED_MS) continue;
    for (const key of [...keysOfVersion(version), objectKeys.index(index)]) claimed.add(key);
  }
  return claimed;
}

export function keysOfVersion(version: string): string[] {
  return [objectKeys.tarball(version), objectKeys.gemManifest(version)];
}

export function objectsOf(release: Release): string[] {
  return [objectKeys.tarball(release.version), objectKeys.index(release.index.sha256)];
}

async function writeNote(store: Store, key: string, content: object): Promise<void> {
  await store.write(key, Buffer.from(JSON.stringify({ format: NOTE_FORMAT, ...content })));
}

async function writtenAt(store: Store, key: string): Promise<Date> {
  return (await store.head(key))?.modified ?? new Date();
}

/** Builders need no permission to delete: a note that stays is harmless, and lapses. */
function removeNote(store: Store, key: string): Promise<void> {
  return store.remove(key).catch(() => undefined);
}

async function listed(store: Store, folder: string): Promise<ObjectInfo[]> {
  const notes: ObjectInfo[] = [];
  for await (const note of store.list(folder)) notes.push(note);
  return notes;
}

/** Those of commands that were killed, or that may not delete. */
async function removeLapsedNotes(store: Store, now: Date): Promise<void> {
  for (const [folder, honoured] of Object.entries({
    'claims/': CLAIM_HONOURED_MS,
    'pruning/': PRUNING_HONOURED_MS,
  })) {
    for await (const note of store.list(folder))
      if (ageOf(note, now) > honoured) await store.remove(note.key);
  }
}

async function refuseIfBeingPruned(
  store: Store,
  release: Release,
  notes: readonly ObjectInfo[],
  now: Date,
): Promise<void> {
  for (const note of notes) {
    const found =
      ageOf(note, now) > PRUNING_HONOURED_MS ? undefined : await readObject(store, note.key, 16 * MiB);
    if (found === undefined) continue;
    const { keys } = parseVersioned(found.bytes, {
      name: note.key,
      format: NOTE_FORMAT,
      schema: pruningSchema,
    });
    if (objectsOf(release).some((key) => keys.includes(key))) throw prunedError(release, 'is being pruned');
  }
}

function prunedError(release: Release, what: string): PupistryError {
  return new PupistryError(`Release ${shortId(release.version)} ${what}. The channel is unchanged.`, {
    advice: 'When prune has ended (or 15 minutes after it was killed), build and push that release again.',
  });
}

function ageOf({ modified }: ObjectInfo, now: Date): number {
  return now.getTime() - modified.getTime();
}

function randomId(): string {
  return randomBytes(8).toString('hex');
}
