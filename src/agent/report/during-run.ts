import { setTimeout as sleep } from 'node:timers/promises';
import { ExitCode, worstOf } from '../../basics/errors.js';
import { formatTime } from '../../basics/units.js';
import { runningHeartbeat } from '../../format/node-report.js';
import { isByHand } from '../one-off.js';
import type { Run } from '../run.js';
import { sendReportIfDue } from './report.js';

/**
 * Says that the node starts on a release before Puppet can cut it off, and goes on saying so while `work` lasts.
 * That is how `fleet` tells a node that the release has silenced from one that is slow, or was gone before.
 */
export async function whileReporting<T>(run: Run, work: () => Promise<T>): Promise<T> {
  const { environment, channel, settings } = run;
  if (!settings.agent.reports) return work();
  const send = (running: 'starting' | 'still'): Promise<void> => {
    const exitCode = worstOf(run.problems)?.exitCode ?? ExitCode.done;
    // What an older `fleet` shows, and what is true if no other report follows.
    const check = {
      time: formatTime(run.now()),
      environment,
      channel,
      outcome: 'stopped',
      exitCode,
    } as const;
    return sendReportIfDue(run, {
      running,
      keepFacts: isByHand(run),
      check: { ...check, lastContact: null, lastError: null },
    });
  };
  if (!run.noop) await send('starting');
  const ended = new AbortController();
  const pauseMs = runningHeartbeat(settings.agent.report_interval) * 1000;
  const beating = (async (): Promise<void> => {
    while (await sleep(pauseMs, true, { signal: ended.signal }).catch(() => false)) await send('still');
  })();
  try {
    return await work();
  } finally {
    ended.abort();
    // The report of the run's end must be the last.
    await beating;
  }
}
