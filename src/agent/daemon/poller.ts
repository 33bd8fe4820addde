import { ExitCode, asExpectedError, messageOf } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { formatDuration } from '../../basics/units.js';
import { correctedName } from '../../format/environment-name.js';
import type { NodeProblem } from '../../format/node-state.js';
import type { Settings } from '../../settings/schema.js';
import { openStore } from '../../store/open.js';
import type { Store } from '../../store/store.js';
import { withTimeLimit } from '../../store/timing.js';
import { problemFrom } from '../run.js';
import { type FolderWatch, haveFoldersChanged } from '../sharing/watch.js';
import type { Clock } from './clock.js';
import type { Applied, DaemonFlags, Worker } from './jobs.js';
import { NodeWatch } from './node-watch.js';
import { quietLog } from './quiet-log.js';
import { Schedule } from './schedule.js';
import { type Sighting, lookAgain, storeFailed, unseenChannel } from './sightings.js';
import { unlessStopped } from './unless-stopped.js';

/** Trouble that lasts is logged again after this long. */
const REMINDER_SECONDS = 3600;
/** One retry, for a connection that died while idle. The next poll is the other. */
const POLL_TIMING = { retryPausesSeconds: [0.25] };
const RECORD_SECONDS = 10;
const LEAVING_SECONDS = 30;

export interface PollerContext {
  flags: DaemonFlags;
  log: Logger;
  clock: Clock;
  work: Worker;
  stop: AbortSignal;
  /** Told of each run that started Puppet, or that ended differently from the one before. */
  onResult: (applied: Pick<Applied, 'result' | 'summary'>) => void;
}

/** The daemon's work under one reading of the settings. */
export class Poller {
  readonly schedule: Schedule;
  private readonly node: NodeWatch;
  private sightings: Sighting[];
  private watches: FolderWatch[] = [];
  private reportAt = Infinity;
  /** The last run accepted what the channel holds. */
  private accepted = false;
  private lastEnding = '';
  private readonly said = { apply: [] as string[], report: [] as string[], since: -Infinity };

  private constructor(
    private readonly around: PollerContext,
    readonly settings: Settings,
    private store: Store,
    lastRun: number,
  ) {
    const { flags, clock } = around;
    const { agent } = settings;
    const pace = {
      frequency: agent.daemon_frequency,
      minimal: flags.minimal || agent.daemon_minimal,
      fullRunInterval: agent.daemon_full_run_interval,
    };
    this.schedule = new Schedule(pace, lastRun, () => clock.random());
    this.node = new NodeWatch(
      settings,
      correctedName(flags.environment ?? agent.environment),
      flags.factsFiles,
    );
    this.sightings = unseenChannel(flags.channel ?? agent.channel);
  }

  static async open(around: PollerContext, settings: Settings, lastRun: number): Promise<Poller> {
    return new Poller(
      around,
      settings,
      await openStore({ settings, log: around.log }, 'node', POLL_TIMING),
      lastRun,
    );
  }

  get wakeAt(): number {
    return Math.min(this.schedule.pollAt, this.reportAt);
  }

  /** Does the one thing that is due. No failure of the store or of a worker gets out. */
  async step(force: boolean): Promise<void> {
    const { clock } = this.around;
    if (clock.elapsed() < this.schedule.pollAt) return this.report();
    const changedHere = this.node.hasChanged(clock.now());
    if (changedHere) this.schedule.forgetFailures();
    if (changedHere || this.schedule.isRunDue(clock.elapsed()) || (await this.poll()))
      await this.apply(force);
    this.schedule.notePoll(clock.elapsed(), storeFailed(this.sightings));
    // At a high frequency, polls alone could fill every step.
    if (clock.elapsed() >= this.reportAt) await this.report();
  }

  /** A member of a group withdraws what it shares, since it may never come back. */
  async leave(): Promise<void> {
    if (this.settings.agent.hieracrypt_group === null) return;
    const { flags, work, log } = this.around;
    const given = { settings: this.settings, flags, leaving: true, said: [] };
    await work('report', given, AbortSignal.timeout(LEAVING_SECONDS * 1000)).catch((error: unknown) =>
      log.error(messageOf(error)),
    );
  }

  close(): void {
    this.store.close();
  }

  /** Whether a run is needed. */
  private async poll(): Promise<boolean> {
    const { log, clock, stop } = this.around;
    const look = await unlessStopped(lookAgain(this.store, this.sightings, log), stop);
    if (look === undefined) return false;
    this.sightings = look.sightings;
    const failed = storeFailed(look.sightings);
    if (failed) {
      // A new client looks for credentials afresh.
      this.store.close();
      this.store = await openStore({ settings: this.settings, log }, 'node', POLL_TIMING);
    }
    const folders = (): Promise<boolean> => haveFoldersChanged(this.store, this.watches, clock.now(), log);
    const changed = look.changed || (!failed && (await unlessStopped(folders(), stop)) === true);
    if (changed && !failed) this.schedule.forgetFailures();
    // The node is asked again, so as not to write over the record of a run that ended during the request.
    if (changed || this.node.hasChanged(clock.now())) return true;
    log.debug(failed ? 'The store is still failing.' : 'Nothing has changed.');
    // Reads of a share that has gone can use up every thread that Node.js has for files.
    const recording = this.node.recordPoll(clock.now(), this.accepted && !failed);
    await withTimeLimit(RECORD_SECONDS, recording, () => new Error('it took too long')).catch(
      (error: unknown) => log.debug(`Cannot record this poll: ${messageOf(error)}`),
    );
    return false;
  }

  private async apply(force: boolean): Promise<void> {
    const { log, clock, stop, work } = this.around;
    if (stop.aborted) return;
    const flags = { ...this.around.flags, force, minimal: !this.schedule.wantsFullRun(clock.elapsed()) };
    const given = { settings: this.settings, flags, sightings: this.sightings, said: this.saidBy('apply') };
    this.node.beforeRun(clock.now());
    const applied = await work('apply', given, stop).catch(async (error: unknown) => {
      this.logFailure('apply', error);
      await this.report(problemFrom(error, log));
      return undefined;
    });
    // A run that never got the lock left no record, and what is there is another's.
    this.node.afterRun(
      applied?.result.outcome === 'busy' && !applied.result.waiting ? undefined : applied?.status,
    );
    const retry = this.schedule.noteRun(
      clock.elapsed(),
      applied?.result ?? { outcome: 'failed', exitCode: ExitCode.failed },
    );
    // A run that died has its own retries, which a change that it never took in must not hasten.
    this.watches = applied?.watches ?? [];
    if (applied === undefined) return;
    const isNews = this.takeIn(applied);
    if (isNews) this.around.onResult(applied);
    if (isNews && retry !== undefined && !stop.aborted) {
      log.info(`Trying again within about ${formatDuration(retry)}, or as soon as the channel changes.`);
    }
  }

  /** Returns whether the run is worth a line in the log. */
  private takeIn({ result, puppetRan, status, sightings, said, reportInSeconds }: Applied): boolean {
    if (sightings.length > 0) this.sightings = sightings;
    this.accepted =
      sightings.length > 0 &&
      result.exitCode !== ExitCode.refused &&
      status.lastContact === status.lastCheck?.time;
    this.said.apply = said;
    this.planReport(reportInSeconds);
    const { outcome, version, exitCode } = result;
    const before = this.lastEnding;
    this.lastEnding = [
      outcome === 'applied' ? 'unchanged' : outcome,
      version,
      exitCode,
      result.waiting?.version,
    ].join();
    return puppetRan || this.lastEnding !== before;
  }

  /** A heartbeat is no reason to start Puppet, so it has a job of its own. */
  private async report(problem?: NodeProblem): Promise<void> {
    const { flags, clock, stop, work } = this.around;
    if (stop.aborted || (problem === undefined && clock.elapsed() < this.reportAt)) return;
    const given = {
      settings: this.settings,
      flags,
      problem,
      said: [...this.saidBy('report'), ...this.said.apply],
    };
    const reply = await work('report', given, stop).catch((error: unknown) =>
      this.logFailure('report', error),
    );
    if (reply !== undefined) this.said.report = reply.said;
    this.planReport(reply === undefined ? 0 : reply.reportInSeconds);
  }

  private planReport(seconds: number | null): void {
    // One that is still due after a try cannot be made at all, and must not set the daemon spinning.
    const wait = seconds === null ? Infinity : seconds > 0 ? seconds : this.settings.agent.report_interval;
    this.reportAt = this.around.clock.elapsed() + wait;
  }

  private saidBy(job: 'apply' | 'report'): string[] {
    const now = this.around.clock.elapsed();
    if (now - this.said.since >= REMINDER_SECONDS)
      Object.assign(this.said, { apply: [], report: [], since: now });
    return this.said[job];
  }

  private logFailure(job: 'apply' | 'report', error: unknown): undefined {
    // A worker that is stopped as it starts has nothing to say.
    if (this.around.stop.aborted) return void this.around.log.debug(messageOf(error));
    const { log, said } = quietLog(this.around.log, this.said[job]);
    const advice = asExpectedError(error)?.advice;
    log.error(messageOf(error));
    if (advice !== undefined) log.info(`  ${advice}`);
    this.said[job] = said;
    this.lastEnding = '';
  }
}
