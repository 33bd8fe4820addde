import { setTimeout as sleep } from 'node:timers/promises';

export interface Clock {
  /** Seconds that only go forward. Every interval is measured on these. */
  elapsed(): number;
  /** The time of day, which may be stepped. */
  now(): Date;
  /** Ends early, and without an error, when `wake` is raised. */
  sleep(seconds: number, wake: AbortSignal): Promise<void>;
  random(): number;
}

export const systemClock: Clock = {
  elapsed: () => performance.now() / 1000,
  now: () => new Date(),
  sleep: (seconds, wake) =>
    sleep(Math.ceil(seconds * 1000), undefined, { signal: wake }).catch(() => undefined),
  random: () => Math.random(),
};
