import { KiB } from '../basics/units.js';

export interface StoreTiming {
  connectSeconds: number;
  /** The longest silence. */
  stallSeconds: number;
  /** A transfer may take `stallSeconds`, and a second more for each this many bytes that it has moved. */
  slowestBytesPerSecond: number;
  /** One retry follows each pause, which is shortened at random so that a fleet does not retry in step. */
  retryPausesSeconds: readonly number[];
  /** Added to the pause after HTTP 429. R2 and Google's store take one write a second to a key. */
  throttledSeconds: number;
  /** How long a conditional write to a directory waits for another writer. */
  lockSeconds: number;
}

export const DEFAULT_TIMING: StoreTiming = {
  connectSeconds: 10,
  stallSeconds: 20,
  slowestBytesPerSecond: 4 * KiB,
  retryPausesSeconds: [0.25, 1, 3],
  throttledSeconds: 1,
  lockSeconds: 60,
};

/** The other side was too slow. Another try may do better. */
export class TimeLimitError extends Error {}

/** The result, unless it takes longer than that. The work itself is not stopped. */
export async function withTimeLimit<T>(seconds: number, work: Promise<T>, failure: () => Error): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<never>((_, reject) => {
    // Timers run before I/O. After a busy spell of our own, what arrived meanwhile gets its turn first.
    timer = setTimeout(() => setImmediate(() => reject(failure())), seconds * 1000);
  });
  try {
    return await Promise.race([work, expiry]);
  } finally {
    clearTimeout(timer);
  }
}
