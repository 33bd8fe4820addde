import { messageOf } from '../basics/errors.js';
import { type RunRecord, runLogSchema } from '../format/node-state.js';
import { readRecordOrNull, writeRecord } from './records.js';
import type { Run } from './run.js';

const MOST_RUNS = 100;

export async function appendRun({ home, log }: Run, record: RunRecord): Promise<void> {
  try {
    const earlier = (await readRecordOrNull(home.runs, runLogSchema))?.runs ?? [];
    await writeRecord(home.runs, { runs: trimmed([record, ...earlier]) }, { durable: false });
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
