import type { Logger } from '../basics/log.js';
import { type Store, type WriteCondition, WriteConflictError } from '../store/store.js';

const NO_SUCH_ETAG = `"${'0'.repeat(32)}"`;

/**
 * Writes a JSON object that never changes, and says whether the store honours conditions. Some that call themselves
 * S3-compatible drop them silently; writing it again on conditions that must fail shows that, harmlessly.
 */
export async function writeAndProbe(
  store: Store,
  key: string,
  bytes: Uint8Array,
  log: Logger,
): Promise<boolean> {
  await store.write(key, bytes);
  // A store takes the very same bytes for its own earlier try, whose reply was lost.
  const padded = Buffer.concat([bytes, Buffer.from('\n')]);
  const isRefused = (condition: WriteCondition): Promise<boolean> =>
    store.write(key, padded, condition).then(
      () => false,
      (error: unknown) => {
        if (error instanceof WriteConflictError) return true;
        throw error;
      },
    );
  if ((await isRefused({ ifAbsent: true })) && (await isRefused({ ifMatch: NO_SUCH_ETAG }))) return true;
  await store.write(key, bytes);
  log.warn(
    `${store.location} ignores conditional writes: of two pushes at the same moment, one could silently replace the other. ` +
      'Publish from one place at a time.',
  );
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

export function conditionOn(etag: string | undefined): WriteCondition {
  return etag === undefined ? { ifAbsent: true } : { ifMatch: etag };
}
