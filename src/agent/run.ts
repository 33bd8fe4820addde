import {
  ExitCode,
  PupistryError,
  asExpectedError,
  errorCode,
  expectedOrThrow,
  messageOf,
  withWrittenPath,
} from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import type { NodeProblem } from '../format/node-state.js';
import type { Release, RunRequest } from '../format/statement.js';
import type { RunFlags } from '../puppet/run-flags.js';
import type { Context } from '../settings/context.js';
import type { Store } from '../store/store.js';
import type { NodeHome } from './home.js';
import type { RunLock } from './run-lock.js';
import type { Collection } from './sharing/collection.js';
import type { FolderWatch } from './sharing/watch.js';
import type { StateFile } from './state.js';

/** What the steps of one `apply` share. It exists only while the lock is held. */
export interface Run extends Context {
  home: NodeHome;
  lock: RunLock;
  state: StateFile;
  store: Store;
  environment: string;
  channel: string;
  noop: boolean;
  force: boolean;
  minimal: boolean;
  /** The daemon started it, so its flags are the node's own. */
  daemon: boolean;
  /** Its facts are in `settings` too, for rollouts and reports. */
  flags: RunFlags;
  /** Tells one set of those flags from another. */
  scope: string;
  now: () => Date;
  stop: AbortSignal | undefined;
  /** Set when `pin --environment` chose the environment. */
  trial?: { awayFrom: string } | undefined;
  /** The release that the channel gives the node's own environment, once the channel has been read and accepted. */
  ownRelease?: Release;
  /** The one that it is rolling out in that environment, whether or not to this node. */
  rollingOut?: Release | undefined;
  /** What the tree with this digest collects, once it has been asked for. Only sharing/hooks.ts sets it. */
  sharing?: { tree: string; collection: Collection | undefined };
  unpublished?: true;
  /** Told of the folders that the node collects from. */
  onWatch?: ((watches: FolderWatch[]) => void) | undefined;
  /** The requests to run that are due, once the channel has been read. */
  requests: RunRequest[];
  /** What has gone wrong so far, in order. */
  problems: NodeProblem[];
  /** What came of asking for a slot, and whether nothing had run under that slot before. Only slots.ts sets them. */
  slotAnswer?: 'granted' | 'full' | 'failed';
  slotWasUnused?: boolean;
}

/** While a new release waits for a slot, so does a request: it is not spent on the old code. */
export function isAskedToRun({ requests, slotAnswer }: Run): boolean {
  return requests.some(({ noop }) => !noop) && slotAnswer !== 'full';
}

export class StoppedError extends PupistryError {
  constructor() {
    super('Pupistry was told to stop before the run was complete.');
  }
}

export function throwIfStopped({ stop }: Pick<Run, 'stop'>): void {
  if (stop?.aborted === true) throw new StoppedError();
}

/** Any error in the form that is stored. */
export function problemFrom(error: unknown, log: Logger): NodeProblem {
  const expected = asExpectedError(error);
  return {
    message: log.redact(expected?.message ?? `Pupistry met a fault of its own: ${messageOf(error)}`),
    advice: expected?.advice === undefined ? null : log.redact(expected.advice),
    exitCode: expected?.exitCode || ExitCode.failed,
  };
}

/** The same for an expected error. A bug is thrown on. */
export function asProblem(error: unknown, log: Logger): NodeProblem {
  return problemFrom(expectedOrThrow(error), log);
}

export function noteProblem({ log, problems }: Pick<Run, 'log' | 'problems'>, problem: NodeProblem): void {
  log.error(problem.message);
  if (problem.advice !== null) log.info(`  ${problem.advice}`);
  problems.push(problem);
}

export function isDiskFull(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT'].includes(errorCode(error) ?? '');
}

export function noteFailure(run: Run, error: unknown): void {
  noteProblem(run, asProblem(withWrittenPath(run.home.directory, error), run.log));
}

/** Runs a step whose failure must not end the run. Undefined when it failed. */
export async function attempt<T>(run: Run, step: () => Promise<T>): Promise<T | undefined> {
  try {
    return await step();
  } catch (error) {
    if (error instanceof StoppedError) throw error;
    noteFailure(run, error);
    return undefined;
  }
}
