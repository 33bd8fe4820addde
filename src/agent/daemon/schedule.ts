import type { ApplyOutcome } from '../../format/node-state.js';

const JITTER = 0.2;
/** A back-off stops doubling at so many times the frequency, or at so many seconds if that comes first. */
const POLL_CAP = { times: 8, seconds: 600 };
const RETRY_CAP = { times: 32, seconds: 3600 };
/** Keys expire and key files change with no sign in the channel, so now and then a poll verifies it again. */
const RECHECK_SECONDS = 3600;

export interface Pace {
  frequency: number;
  minimal: boolean;
  fullRunInterval: number | null;
}

/** When to poll and when to run. Times are seconds on a clock that is never stepped. */
export class Schedule {
  private pollFailures = 0;
  private runFailures = 0;
  private nextRun = -Infinity;
  private nextPoll = -Infinity;
  /** The last run left nothing in Puppet's way: no failure of its own, and no halt. */
  private clear = false;

  constructor(
    private readonly pace: Pace,
    /** When Puppet last got through a run. */
    public lastRun: number,
    private readonly random: () => number,
  ) {}

  get pollAt(): number {
    return this.nextPoll;
  }

  /** Whether this poll should be a run, whatever the channel says. */
  isRunDue(now: number): boolean {
    return now >= this.nextRun || (this.clear && this.wantsFullRun(now));
  }

  wantsFullRun(now: number): boolean {
    const { minimal, fullRunInterval } = this.pace;
    return !minimal || (fullRunInterval !== null && now - this.lastRun >= fullRunInterval);
  }

  /** Something has changed, so the failures so far say nothing about the next run. */
  forgetFailures(): void {
    this.runFailures = 0;
  }

  /** Returns about how long it is until the run is tried again, if it is going to wait for that. */
  noteRun(
    now: number,
    { outcome, exitCode }: { outcome: ApplyOutcome; exitCode: number },
  ): number | undefined {
    if (['applied', 'noop', 'rolledBack'].includes(outcome)) this.lastRun = now;
    this.clear = ['applied', 'noop', 'unchanged'].includes(outcome);
    this.runFailures = exitCode === 0 ? 0 : this.runFailures + 1;
    if (exitCode === 0) {
      this.nextRun = now + RECHECK_SECONDS;
      return undefined;
    }
    const wait = this.backOff(this.runFailures, RETRY_CAP);
    // Runs start at polls, and jitter must not make the one that was meant come too soon.
    this.nextRun = now + wait * (1 - JITTER);
    const runsAnyway = this.clear && !this.pace.minimal;
    return runsAnyway || outcome === 'rolledBack' ? undefined : wait;
  }

  notePoll(now: number, failed: boolean): void {
    this.pollFailures = failed ? this.pollFailures + 1 : 0;
    const spread = 1 - JITTER + 2 * JITTER * this.random();
    this.nextPoll = now + this.backOff(this.pollFailures, POLL_CAP) * spread;
  }

  /** The first failure costs no extra wait; each further one doubles it. */
  private backOff(failures: number, cap: typeof POLL_CAP): number {
    const { frequency } = this.pace;
    const times = Math.min(2 ** Math.max(0, failures - 1), cap.times);
    return Math.max(frequency, Math.min(frequency * times, cap.seconds));
  }
}
