// The requests to run that this node has seen, and what became of each.
import { type LoggedRequest, type RunAnswer, requestLogSchema } from '../format/run-answer.js';
import { MOST_RUN_REQUESTS } from '../format/statement.js';
import type { NodeHome } from './home.js';
import { readRecord, writeRecord } from './records.js';
import type { Run } from './run.js';

/** A run that starts at the deadline ends after it. */
const REPORTED_PAST_DEADLINE_MS = 3_600_000;
/** Only so many answers keep the names of resources, since a report is small. */
const NAMED_ANSWERS = 2;

/** Oldest first. */
export async function readRequestLog(home: NodeHome): Promise<LoggedRequest[] | 'damaged'> {
  const reading = await readRecord(home.requests, requestLogSchema);
  return reading.status === 'found' ? reading.value.requests : reading.status === 'missing' ? [] : 'damaged';
}

/** Durable once it returns. Some are kept past their deadlines, in case the clock is set back. */
export async function logRequests(
  { home, now }: Pick<Run, 'home' | 'now'>,
  changed: readonly LoggedRequest[],
): Promise<void> {
  if (changed.length === 0) return;
  const log = await readRequestLog(home);
  const others = (log === 'damaged' ? [] : log).filter(
    (old) => !changed.some(({ nonce }) => nonce === old.nonce),
  );
  const requests = [...others, ...changed].filter(
    ({ deadline }, position, all) =>
      Date.parse(deadline) > now().getTime() || all.length - position <= MOST_RUN_REQUESTS,
  );
  await writeRecord(home.requests, { requests });
}

/** For the node's report. */
export async function recentAnswers(home: NodeHome, now: Date): Promise<RunAnswer[]> {
  const log = await readRequestLog(home).catch(() => []);
  const recent = (log === 'damaged' ? [] : log)
    .filter(({ deadline }) => Date.parse(deadline) + REPORTED_PAST_DEADLINE_MS > now.getTime())
    .slice(-MOST_RUN_REQUESTS);
  const named = recent.filter(({ run }) => run !== undefined).slice(-NAMED_ANSWERS);
  return recent.map((entry) => {
    const { nonce, state, outcome, exitCode, run } = entry;
    const told = run === undefined || named.includes(entry) ? run : { ...run, changed: [], failed: [] };
    return { nonce, state, outcome, exitCode, run: told };
  });
}
