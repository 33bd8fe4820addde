import { messageOf } from '../basics/errors.js';
import { type RunRecord, runLogSchema } from '../format/node-state.js';
import { HISTORY_LIMITS } from '../format/run-history.js';
import { readRecordOrNull, writeRecord } from './records.js';
import { readNewestRoster, readRoster } from './rosters.js';
import type { Run } from './run.js';

const MOST_RUNS = 100;
const MOST_RUNS_WITH_ERRORS = HISTORY_LIMITS.runs;

const KILLED_MESSAGE = 'The run never ended: Pupistry was killed, or the machine went down.';

export async function appendRun(run: Run, ended: RunRecord): Promise<void> {
  const { home, log } = run;
  try {
    const record = ended.errors ? { ...ended, operators: await operatorsOf(run, ended) } : ended;
    const earlier = (await readRecordOrNull(home.runs, runLogSchema))?.runs ?? [];
    await writeRecord(home.runs, { runs: withFewErrors(trimmed([record, ...earlier])) }, { durable: false });
  } catch (error) {
    log.warn(`Cannot record this run: ${messageOf(error)}`);
  }
}

/** Both rosters must list them: after a rollback, a pinned node still runs on secrets that the newest one never had. */
async function operatorsOf({ home, state }: Run, { version, environment }: RunRecord): Promise<string[]> {
  const tree = state.current.trees.find((one) => one.version === version && one.environment === environment);
  const own = tree?.roster ? await readRoster(home, tree.roster) : undefined;
  const newest = await readNewestRoster(home, state.current);
  return own?.operators.filter((key) => newest?.operators.includes(key)) ?? [];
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
