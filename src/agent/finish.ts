import { asExpectedError, withWrittenPath } from '../basics/errors.js';
import { formatTime } from '../basics/units.js';
import { type LastCheck, type NodeProblem, lastCheckSchema } from '../format/node-state.js';
import { writeMetrics } from './metrics.js';
import { isByHand } from './one-off.js';
import { pruneParts, pruneTrees, removeLitter } from './prune.js';
import { readRecordOrNull, writeRecord } from './records.js';
import { sendReportIfDue } from './report/report.js';
import type { Run } from './run.js';
import { readNodeStatus } from './status.js';
import type { ApplyProgress } from './steps.js';

export interface ApplyEnding extends Pick<ApplyProgress, 'outcome' | 'record' | 'contacted' | 'keepParts'> {
  exitCode: LastCheck['exitCode'];
  error: NodeProblem | null;
}

/** Tidies up and tells others how the run went. Nothing here changes its outcome. */
export async function finishRun(run: Run, ending: ApplyEnding): Promise<void> {
  const { settings } = run;
  const { metrics_file: metricsFile } = settings.agent;
  await orWarn(run, 'remove old releases', async () => {
    await removeLitter(run.home);
    await pruneTrees(run);
    if (!ending.keepParts) await pruneParts(run);
  });
  if (await missedNewTarget(run, ending)) return;
  await orWarn(run, 'record this check', () => recordCheck(run, ending));
  if (metricsFile !== null) {
    await orWarn(run, 'write the metrics', async () =>
      writeMetrics(metricsFile, await readNodeStatus(settings, run.now())),
    );
  }
  await sendReportIfDue(run, { keepFacts: isByHand(run) || ending.record?.oneOff === true });
}

/** A mistyped --environment or --channel must not make a sound node look broken, unless it is the daemon's. */
async function missedNewTarget(
  { home, state, settings, environment, channel, daemon, trial }: Run,
  { contacted }: ApplyEnding,
): Promise<boolean> {
  const previous = await readRecordOrNull(home.lastCheck, lastCheckSchema);
  if (previous === null || daemon) return false;
  if (![previous.channel, settings.agent.channel].includes(channel) && !contacted) return true;
  const isNew =
    trial === undefined && ![previous.environment, settings.agent.environment].includes(environment);
  return isNew && !state.current.trees.some((tree) => tree.environment === environment);
}

async function recordCheck(run: Run, { outcome, exitCode, error, contacted }: ApplyEnding): Promise<void> {
  const { home, environment, channel } = run;
  const previous = await readRecordOrNull(home.lastCheck, lastCheckSchema);
  const time = formatTime(run.now());
  const check: Omit<LastCheck, 'format'> = {
    time,
    environment,
    channel,
    outcome,
    exitCode,
    lastContact: contacted ? time : (previous?.lastContact ?? null),
    lastError: error === null ? (previous?.lastError ?? null) : { ...error, time },
  };
  await writeRecord(home.lastCheck, check, { durable: false });
}

async function orWarn({ log, home }: Run, what: string, step: () => Promise<unknown>): Promise<void> {
  try {
    await step();
  } catch (error) {
    const expected = asExpectedError(withWrittenPath(home.directory, error));
    if (expected === undefined) throw error;
    log.warn(`Cannot ${what}: ${expected.message}`);
  }
}
