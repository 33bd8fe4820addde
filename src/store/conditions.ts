import { type Store, UnenforcedConflictError, type WriteCondition, WriteConflictError } from './store.js';

export const NO_SUCH_ETAG = `"${'0'.repeat(32)}"`;

/** No object that exists meets either. */
export const FAILING_CONDITIONS: readonly WriteCondition[] = [
  { ifAbsent: true },
  { ifMatch: NO_SUCH_ETAG, exists: true },
];

/** What a store without conditions puts at stake. */
export const RACE_RISK = 'of two pushes at the same moment, one could silently replace the other.';

/** To replace the object that had `etag`, or to create it when that is undefined. */
export function conditionOn(etag: string | undefined): WriteCondition {
  return etag === undefined ? { ifAbsent: true } : { ifMatch: etag };
}

/**
 * Some stores that call themselves S3-compatible drop conditions silently. `refuses` shows that by writing to an
 * object that exists, on conditions that must fail.
 */
export async function honoursConditions(
  refuses: (condition: WriteCondition) => Promise<boolean>,
): Promise<boolean> {
  return (await refuses({ ifAbsent: true })) && refuses({ ifMatch: NO_SUCH_ETAG });
}

/** A store that ignores the condition stores `bytes`, so give the object's own, or an object that does not matter. */
export async function isRefused(
  store: Store,
  key: string,
  bytes: Uint8Array,
  condition: WriteCondition,
): Promise<boolean> {
  try {
    await store.write(key, bytes, condition);
    return false;
  } catch (error) {
    if (error instanceof WriteConflictError) return !(error instanceof UnenforcedConflictError);
    throw error;
  } finally {
    // MinIO hangs up after a refusal. The next write would be retried, find its own bytes there, and count as made.
    store.close();
  }
}
