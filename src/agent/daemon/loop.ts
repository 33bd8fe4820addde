import { asExpectedError, messageOf } from '../../basics/errors.js';
import { packageVersion } from '../../basics/package-files.js';
import { formatDuration } from '../../basics/units.js';
import type { Settings } from '../../settings/schema.js';
import { Poller, type PollerContext } from './poller.js';
import { hideSecrets } from './secrets.js';

/** Polls until it is stopped, and swaps its settings when asked. */
export class DaemonLoop {
  private reloadWanted = false;
  private version = installedVersion();
  private waking = new AbortController();

  constructor(private readonly around: PollerContext) {}

  /** Takes effect when the run in progress, if there is one, has ended. */
  reload(): void {
    this.reloadWanted = true;
    this.waking.abort();
  }

  /** Throws only at the start, for flags or settings that cannot be used. */
  async run(): Promise<void> {
    const { clock, stop, flags } = this.around;
    stop.addEventListener('abort', () => this.waking.abort());
    let poller: Poller;
    try {
      poller = await this.load(undefined);
    } catch (error) {
      if (stop.aborted) return;
      throw error;
    }
    try {
      for (let force = flags.force; !stop.aborted; force = false) {
        if (this.wasUpgraded() || this.reloadWanted) poller = await this.reloadOrKeep(poller);
        await poller.step(force);
        if (this.waking.signal.aborted) this.waking = new AbortController();
        if (this.reloadWanted || stop.aborted) continue;
        await clock.sleep(Math.max(0, poller.wakeAt - clock.elapsed()), this.waking.signal);
      }
      await poller.leave();
    } finally {
      poller.close();
    }
  }

  /**
   * Workers run the code that is installed now, which may know settings that the old code did not. From an npm install,
   * the old poller can load no more of its own, so a move to S3 or to a proxy then needs a restart.
   */
  private wasUpgraded(): boolean {
    const before = this.version;
    this.version = installedVersion() ?? before;
    if (this.version === before) return false;
    this.around.log.info(
      `Pupistry ${this.version} is now installed, and runs use it. Restart the daemon when it suits.`,
    );
    return true;
  }

  private async load(previous: Poller | undefined): Promise<Poller> {
    const { flags, log, clock, stop, work } = this.around;
    const { settings, secondsSinceRun } = await work('load', { flags, strict: previous !== undefined }, stop);
    hideSecrets(settings, log);
    const lastRun = previous?.schedule.lastRun ?? clock.elapsed() - (secondsSinceRun ?? Infinity);
    const poller = await Poller.open(this.around, settings, lastRun);
    log.info(
      `${previous ? 'Reloaded' : 'The daemon started with'} ${settings.file}: ${this.describe(settings)}.`,
    );
    return poller;
  }

  private async reloadOrKeep(current: Poller): Promise<Poller> {
    const { log, stop } = this.around;
    this.reloadWanted = false;
    try {
      const next = await this.load(current);
      current.close();
      return next;
    } catch (error) {
      if (stop.aborted) return current;
      const advice = asExpectedError(error)?.advice;
      log.error(`Cannot reload the settings, so the old ones stay in force. ${messageOf(error)}`);
      if (advice !== undefined) log.info(`  ${advice}`);
      return current;
    }
  }

  private describe({ agent }: Settings): string {
    const { noop, minimal, environment = agent.environment, channel = agent.channel } = this.around.flags;
    const interval = agent.daemon_full_run_interval;
    const onChange = `on a change${interval === null ? '' : ` and every ${formatDuration(interval)}`}`;
    const frequency =
      agent.daemon_frequency < 1 ? `${agent.daemon_frequency}s` : formatDuration(agent.daemon_frequency);
    const when = minimal || agent.daemon_minimal ? onChange : 'each time';
    return `environment ${environment}, polling channel ${channel} every ${frequency}, running Puppet ${noop ? 'with --noop ' : ''}${when}`;
  }
}

/** Undefined in the middle of an upgrade. */
function installedVersion(): string | undefined {
  try {
    return packageVersion();
  } catch {
    return undefined;
  }
}
