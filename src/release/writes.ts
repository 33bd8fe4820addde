import { orError, unlessThrown } from '../basics/catching.js';
import type { Logger } from '../basics/log.js';
import { readObject } from '../channel/read-object.js';
import { RACE_RISK, conditionOn, honoursConditions } from '../store/conditions.js';
import { OversizedObjectError, type Store, type WriteCondition, WriteConflictError } from '../store/store.js';

/** Writes a JSON object that never changes, and so can be written again to see whether the store honours conditions. */
export async function writeAndProbe(
  store: Store,
  key: string,
  bytes: Uint8Array,
  log: Logger,
): Promise<boolean> {
  await store.write(key, bytes);
  // A store takes the very same bytes for its own earlier try, whose reply was lost.
  const padded = Buffer.concat([bytes, Buffer.from('\n')]);
  const isRefused = async (condition: WriteCondition): Promise<boolean> =>
    (await orError(store.write(key, padded, condition), WriteConflictError)) instanceof WriteConflictError;
  if (await honoursConditions(isRefused)) return true;

  await store.write(key, bytes);
  log.warn(`${store.location} ignores conditional writes: ${RACE_RISK} Publish from one place at a time.`);
  return false;
}

/** Replaces the object that had `etag`, or creates it when that is undefined. Throws WriteConflictError. */
export async function swapObject(
  store: Store,
  key: string,
  bytes: Uint8Array,
  { etag, conditional = true }: { etag: string | undefined; conditional?: boolean },
): Promise<void> {
  // Without conditions, looking just before writing is the best that can be done.
  if (!conditional && (await store.head(key))?.etag !== etag)
    throw new WriteConflictError(`${key} has changed.`);
  await store.write(key, bytes, conditionOn(etag));
}

/** Runs `attempt`, which must look at the store afresh, until its write is not overtaken by another. */
export async function retryingConflicts<T>(mostTries: number, attempt: () => Promise<T>): Promise<T> {
  for (let tries = 1; tries < mostTries; tries += 1) {
    const result = await orError(attempt(), WriteConflictError);
    if (!(result instanceof WriteConflictError)) return result;
  }
  return attempt();
}

/** Writes an object unless the store has these very bytes there, and says whether it did. */
export async function writeIfOther(store: Store, key: string, bytes: Buffer): Promise<boolean> {
  const differs = (await readSmall(store, key, bytes.length))?.equals(bytes) !== true;
  if (differs) await store.write(key, bytes);
  return differs;
}

/** Undefined also for an object too large to be what we would write. */
export async function readSmall(store: Store, key: string, maxBytes?: number): Promise<Buffer | undefined> {
  return (await unlessThrown(readObject(store, key, maxBytes), OversizedObjectError))?.bytes;
}
