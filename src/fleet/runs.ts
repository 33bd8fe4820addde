// A node's last runs, and their errors for whoever has an operator's key.
import { printable } from '../basics/printable.js';
import type { Origin } from '../format/node-state.js';
import { HISTORY_LIMITS, type RunHistory, runErrorsSchema } from '../format/run-history.js';
import type { PrivateKey } from '../hieracrypt/private-key.js';
import type { StoredReport } from './reports.js';

const SETTING = 'build.identity';

type PastRun = RunHistory['runs'][number];

export interface RunView extends Pick<PastRun, 'started' | 'seconds' | 'result' | 'counts'> {
  version: string | null;
  environment: string;
  origin: Origin | null;
  noop: boolean;
  oneOff: boolean;
  rollback: boolean;
  changed: string[];
  failed: string[];
  /** Null when it had none, or they were not opened. */
  errors: string[] | null;
}

/** What became of a node's errors. `none`: no run had any. */
export type ErrorsStatus =
  'none' | 'opened' | 'noIdentity' | 'wrongIdentity' | 'damaged' | NonNullable<RunHistory['withheld']>;

export interface OpenedErrors {
  status: ErrorsStatus;
  /** By the position of the run. */
  byRun: ReadonlyMap<number, string[]>;
}

export const WHY_NO_ERRORS: Readonly<Record<Exclude<ErrorsStatus, 'none' | 'opened'>, string>> = {
  noIdentity: `The errors are encrypted. To read them, name your private key file in ${SETTING}.`,
  wrongIdentity: `The key in ${SETTING} does not open the errors. Add its public half to pupistry/operators, and push: it then opens those of later runs.`,
  damaged: 'The errors are damaged, or are those of another node.',
  noOperators:
    'No errors were sent, since no current operator was listed when these runs were made. An age or ssh-ed25519 public key in pupistry/operators gets the errors of runs after it is pushed. For earlier ones, run "pupistry status --runs" on the node.',
  noRoom: 'The report had no room for the errors. Run "pupistry status" on the node.',
  badOperator: 'No errors were sent, because nothing can be encrypted to a key in pupistry/operators.',
};

export function historyOf({ history }: StoredReport): RunHistory | undefined {
  return history === undefined ? undefined : (JSON.parse(history) as RunHistory);
}

export function runsOf(history: RunHistory | undefined, errors?: OpenedErrors): RunView[] {
  return (history?.runs ?? []).map((run, position) => {
    const { version = null, environment = '', origin = null } = history?.releases[run.release] ?? {};
    const { started, seconds, result, counts, changed = [], failed = [] } = run;
    return {
      ...{ started, seconds, version, environment, origin, result },
      ...{ noop: run.noop ?? false, oneOff: run.oneOff ?? false, rollback: run.rollback ?? false },
      ...{ counts, changed, failed, errors: errors?.byRun.get(position) ?? null },
    };
  });
}

/** Anybody can encrypt to an operator, so the text is as untrusted as the rest of a report. */
export async function openErrors(
  node: string,
  history: RunHistory | undefined,
  keys: readonly PrivateKey[],
): Promise<OpenedErrors> {
  const closed = (status: ErrorsStatus): OpenedErrors => ({ status, byRun: new Map() });
  if (history?.errors === undefined) return closed(history?.withheld ?? 'none');
  if (keys.length === 0) return closed('noIdentity');
  const { decrypt } = await import('../hieracrypt/cipher.js');
  let plaintext: Buffer | undefined;
  for (const key of keys) plaintext ??= await decrypt(Buffer.from(history.errors, 'base64'), key);
  if (plaintext === undefined) return closed('wrongIdentity');
  const { data } = runErrorsSchema.safeParse(jsonOrNull(plaintext));
  if (data?.node !== node) return closed('damaged');
  const byRun = data.errors.flatMap(({ runs, lines }) => {
    const shown = lines.map(printable);
    return runs.map((position) => [position, shown] as const);
  });
  return { status: 'opened', byRun: new Map(byRun) };
}

function jsonOrNull(text: Buffer): unknown {
  try {
    return text.length > HISTORY_LIMITS.errorBytes ? null : JSON.parse(text.toString());
  } catch {
    return null;
  }
}
