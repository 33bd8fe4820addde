import { orError, unlessThrown } from '../basics/catching.js';
import type { Logger } from '../basics/log.js';
import { settleAll } from '../basics/tasks.js';
import { readObject } from '../channel/read-object.js';
import { FAILING_CONDITIONS, RACE_RISK, conditionOn } from '../store/conditions.js';
import { OversizedObjectError, type Store, type WriteCondition, WriteConflictError } from '../store/store.js';

/** Whether the store honours conditions, by writing again to a JSON object that has just been given these bytes. */
export async function probeConditions(
  store: Store,
  key: string,
  bytes: Uint8Array,
  log: Logger,
): Promise<boolean> {
  // A store takes the very same bytes for its own earlier try, whose reply was lost.
  const padded = Buffer.concat([bytes, Buffer.from('\n')]);
  const isRefused = async (condition: WriteCondition): Promise<boolean> =>
    (await orError(store.write(key, padded, condition), WriteConflictError)) instanceof WriteConflictError;
  if ((await settleAll(FAILING_CONDITIONS.map(isRefused))).every(Boolean)) return true;

  await store.write(key, bytes);
  log.warn(`${store.location} ignores conditional writes: ${RACE_RISK} Publish from one place at a time.`);
  return false;
}

export interface Swap {
  etag: string | undefined;
  conditional?: boolean;
  /** The object was seen to exist a moment ago. */
  exists?: boolean;
}

/** Replaces the object that had `etag`, or creates it when that is undefined. Throws WriteConflictError. */
export async function swapObject(
  store: Store,
  key: string,
  bytes: Uint8Array,
  { etag, conditional = true, exists }: Swap,
): Promise<void> {
  // Without conditions, looking just before writing is the best that can be done.
  if (!conditional && (await store.head(key))?.etag !== etag)
    throw new WriteConflictError(`${key} has changed.`);
  await store.write(key, bytes, { ...conditionOn(etag), ...(exists && { exists }) });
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
  const differs = !(await holdsBytes(store, key, bytes));
  if (differs) await store.write(key, bytes);
  return differs;
}

export async function holdsBytes(store: Store, key: string, bytes: Buffer): Promise<boolean> {
  return (await readSmall(store, key, bytes.length))?.equals(bytes) === true;
}

/** Undefined also for an object too large to be what we would write. */
export async function readSmall(store: Store, key: string, maxBytes?: number): Promise<Buffer | undefined> {
  return (await unlessThrown(readObject(store, key, maxBytes), OversizedObjectError))?.bytes;
}
