import type { WriteCondition } from './store.js';

const NO_SUCH_ETAG = `"${'0'.repeat(32)}"`;

/** What a store without conditions puts at stake. */
export const RACE_RISK = 'of two pushes at the same moment, one could silently replace the other.';

/** To replace the object that had `etag`, or to create it when that is undefined. */
export function conditionOn(etag: string | undefined): WriteCondition {
  return etag === undefined ? { ifAbsent: true } : { ifMatch: etag };
}

/**
 * Some stores that call themselves S3-compatible drop conditions silently. `isRefused` shows that by writing to an
 * object that exists, on conditions that must fail.
 */
export async function honoursConditions(
  isRefused: (condition: WriteCondition) => Promise<boolean>,
): Promise<boolean> {
  return (await isRefused({ ifAbsent: true })) && isRefused({ ifMatch: NO_SUCH_ETAG });
}
