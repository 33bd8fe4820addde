import { messageOf } from '../basics/errors.js';
import { type RunRecord, runLogSchema } from '../format/node-state.js';
import { HISTORY_LIMITS } from '../format/run-history.js';
import { readRecordOrNull, writeRecord } from './records.js';
import type { Run } from './run.js';

const MOST_RUNS = 100;
const MOST_RUNS_WITH_ERRORS = HISTORY_LIMITS.runs;

const KILLED_MESSAGE = 'The run never ended: Pupistry was killed, or the machine went down.';

export async function appendRun({ home, log }: Run, record: RunRecord): Promise<void> {
  try {
    const earlier = (await readRecordOrNull(home.runs, runLogSchema))?.runs ?? [];
    await writeRecord(home.runs, { runs: withFewErrors(trimmed([record, ...earlier])) }, { durable: false });
  } catch (error) {
    log.warn(`Cannot record this run: ${messageOf(error)}`);
  }
}

/** Old runs that did nothing go first, so that a daemon's idle runs do not push out those that matter. */
function trimmed(runs: RunRecord[]): RunRecord[] {
  if (runs.length <= MOST_RUNS) return runs;
  const idle = runs.findLastIndex((run) => run.result === 'succeeded' && run.changed.length === 0);
  return runs.toSpliced(idle >= MOST_RUNS / 10 ? idle : -1, 1).slice(0, MOST_RUNS);
}

/** The older failures keep only our own sentence. */
function withFewErrors(runs: readonly RunRecord[]): RunRecord[] {
  const old = runs.filter(({ errors }) => errors !== undefined).slice(MOST_RUNS_WITH_ERRORS);
  return runs.map((run) => (old.includes(run) ? { ...run, errors: run.errors?.slice(0, 1) } : run));
}

/** Under the lock, a run that has not ended never will: Pupistry was killed, or the machine went down. */
export async function recordKilledRun(run: Run): Promise<void> {
  const { started } = run.state.current;
  if (started === undefined || started.ended) return;
  const { time, version, environment, origin } = started;
  const record: RunRecord = {
    ...{ started: time, seconds: 0, version, environment, origin, noop: false, result: 'stopped' },
    ...{ rollback: false, counts: null, changed: [], failed: [], errors: [KILLED_MESSAGE] },
  };
  run.log.warn(`The run that started at ${time} never ended.`);
  await run.state.update({ lastRun: record, started: { ...started, repeat: false, ended: true } });
  await appendRun(run, record);
}
