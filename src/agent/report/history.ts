import { groupBy } from '../../basics/group-by.js';
import type { Logger } from '../../basics/log.js';
import type { RunRecord } from '../../format/node-state.js';
import { HISTORY_LIMITS, type RunErrors, type RunHistory } from '../../format/run-history.js';
import { publicResourceNames, reportedOrigin } from './content.js';

/** What age adds: a stanza for each recipient, and the rest of its header. */
const AGE_BYTES = { each: 100, fixed: 120 };
/** The errors are padded to a multiple of this, so that their length tells little. */
const PADDING = 256;
const LEAST_ERROR_BYTES = 2 * PADDING;
/** The newest errors are those that people ask for. */
const NEWEST_WEIGHT = 4;
const CUT = '... "pupistry status" on the node has the rest';

interface Room {
  node: string;
  operators: readonly string[];
  /** What the history may take, as JSON. */
  bytes: number;
}

/** `records` are newest first. When room is short, old runs lose their resources, and then go. */
export async function composeHistory(
  records: readonly RunRecord[],
  room: Room,
  log: Logger,
): Promise<RunHistory | undefined> {
  const kept = records.slice(0, HISTORY_LIMITS.runs);
  const hasErrors = kept.some(({ errors }) => errors !== undefined);
  const forRuns = hasErrors && room.operators.length > 0 ? room.bytes / 2 : room.bytes - PADDING;
  let history = listRuns(kept, kept.length, log);
  for (let named = kept.length - 1; kept.length > 0 && sizeOf(history) > forRuns; named -= 1) {
    if (named < 0) kept.pop();
    history = listRuns(kept, named, log);
  }
  if (kept.length === 0) return undefined;
  if (!hasErrors) return history;
  return { ...history, ...(await sealErrors(kept, { ...room, bytes: room.bytes - sizeOf(history) }, log)) };
}

/** Only the first `named` list their resources. */
function listRuns(records: readonly RunRecord[], named: number, log: Logger): RunHistory {
  const releases = new Map<string, RunHistory['releases'][number]>();
  const runs = records.map((record, position) => {
    const { started, seconds, version, environment, origin, result, oneOff, counts } = record;
    const release = { version, environment, origin: reportedOrigin(origin) };
    const key = JSON.stringify(release);
    releases.set(key, release);
    const names = (all: string[]): string[] | undefined =>
      all.length > 0 && position < named
        ? publicResourceNames(all, HISTORY_LIMITS.resources, log)
        : undefined;
    return {
      ...{ started, seconds, release: [...releases.keys()].indexOf(key), result },
      ...{ noop: record.noop || undefined, oneOff, rollback: record.rollback || undefined },
      ...{ counts, changed: names(record.changed), failed: names(record.failed) },
    };
  });
  return { releases: [...releases.values()], runs };
}

/**
 * A rollback can bring back an operator who has left, so errors go only to those who were listed when the run was made.
 * There is one age file: the newest errors choose its readers, and it holds those runs that all of them may see.
 */
async function sealErrors(
  all: readonly RunRecord[],
  { node, operators: listed, bytes }: Room,
  log: Logger,
): Promise<Pick<RunHistory, 'errors' | 'withheld'>> {
  const readersOf = (run: RunRecord): string[] => listed.filter((key) => run.operators?.includes(key));
  const operators = all.map(readersOf).find((keys) => keys.length > 0);
  if (operators === undefined) return { withheld: 'noOperators' };
  const records = all.map((run) =>
    operators.every((key) => run.operators?.includes(key)) ? run : { ...run, errors: undefined },
  );
  const besideBase64 = (bytes * 3) / 4 - AGE_BYTES.fixed - AGE_BYTES.each * operators.length;
  const text = fitErrors(node, records, Math.min(HISTORY_LIMITS.errorBytes, besideBase64 - PADDING), log);
  if (text === undefined) return { withheld: 'noRoom' };
  const padded = Buffer.alloc(Math.ceil(text.length / PADDING) * PADDING, ' ');
  text.copy(padded);
  const { encryptToRecipients } = await import('../../hieracrypt/cipher.js');
  // The report matters more than its errors.
  return encryptToRecipients(padded, operators).then(
    (sealed) => ({ errors: sealed.toString('base64') }),
    () => ({ withheld: 'badOperator' }),
  );
}

/** Runs that said the same share one entry, and each entry is cut until all fit. */
function fitErrors(
  node: string,
  records: readonly RunRecord[],
  bytes: number,
  log: Logger,
): Buffer | undefined {
  const failed = [...records.entries()].filter(([, { errors }]) => errors !== undefined);
  const entries = [...groupBy(failed, ([, { errors }]) => JSON.stringify(errors)).values()].map((alike) => ({
    runs: alike.map(([position]) => position),
    lines: (alike[0]?.[1].errors ?? []).map((line) => log.redact(line)),
  }));
  for (let share = bytes; bytes >= LEAST_ERROR_BYTES && share >= 1; share *= 0.9) {
    const errors: RunErrors['errors'] = entries.map(({ runs, lines }, position) => ({
      runs,
      lines: firstLines(lines, position === 0 ? share * NEWEST_WEIGHT : share),
    }));
    const text = Buffer.from(JSON.stringify({ node, errors }));
    if (text.length <= bytes) return text;
  }
  return undefined;
}

function firstLines(lines: readonly string[], characters: number): string[] {
  const kept: string[] = [];
  let left = Math.floor(characters);
  for (const line of lines) {
    if (left <= 0 || kept.length === HISTORY_LIMITS.errorLines - 1) break;
    kept.push(line.slice(0, Math.min(left, HISTORY_LIMITS.errorLineLength)));
    left -= line.length;
  }
  return kept.every((line, n) => line === lines[n]) && kept.length === lines.length ? kept : [...kept, CUT];
}

function sizeOf(history: RunHistory): number {
  return Buffer.byteLength(JSON.stringify(history));
}
