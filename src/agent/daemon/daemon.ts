// What this file imports stays in memory for good: no zod, yaml, openpgp or oclif.
// So this process only polls, and trusts nothing. A worker verifies and applies, and then ends: its memory is given
// back, and its crash is only a failed run.
import type { Logger } from '../../basics/log.js';
import { systemClock } from './clock.js';
import type { DaemonFlags } from './jobs.js';
import { DaemonLoop } from './loop.js';
import type { PollerContext } from './poller.js';
import { workInChild } from './worker-process.js';

/** Polls and applies until SIGTERM or SIGINT. It reads the settings itself, and throws only if they are bad at the start. */
export async function runDaemon(
  flags: DaemonFlags,
  log: Logger,
  onResult: PollerContext['onResult'],
): Promise<void> {
  const stopping = new AbortController();
  const loop = new DaemonLoop({
    flags,
    log,
    onResult,
    clock: systemClock,
    work: workInChild,
    stop: stopping.signal,
  });
  const stop = (): void => stopping.abort();
  const reload = (): void => loop.reload();
  // Some supervisors send SIGTERM twice. A second Ctrl-C does end the daemon, and leaves its worker to finish.
  process.on('SIGTERM', stop).once('SIGINT', stop).on('SIGHUP', reload);
  await loop.run();
  log.info('The daemon has stopped.');
}
