// What passes between the daemon and its workers. After an upgrade an old daemon starts new workers,
// so these shapes may only gain optional keys.
import type { NodeProblem } from '../../format/node-state.js';
import type { RawRunFlags } from '../../puppet/run-flags.js';
import type { Settings } from '../../settings/schema.js';
import type { ApplyResult } from '../result.js';
import type { FolderWatch } from '../sharing/watch.js';
import type { NodeStatus } from '../status.js';
import type { Sighting } from './sightings.js';

/** The flags of `apply --daemon`. */
export interface DaemonFlags extends RawRunFlags {
  config?: string | undefined;
  noop: boolean;
  force: boolean;
  minimal: boolean;
  environment?: string | undefined;
  channel?: string | undefined;
  verbose: boolean;
}

interface WithSettings {
  settings: Settings;
  /** Warnings and errors that the log has already. */
  said: string[];
}

export interface Jobs {
  /** Reads the settings. A reload is strict, since it has good ones to fall back on. */
  load: {
    given: { flags: DaemonFlags; strict: boolean };
    reply: { settings: Settings; secondsSinceRun: number | null };
  };
  apply: {
    given: WithSettings & { flags: DaemonFlags; sightings: Sighting[] };
    reply: Applied;
  };
  /** With a `problem`, it records that as a failed check: the last run could not, or died. `leaving`: the daemon is stopping. */
  report: {
    given: WithSettings & { flags: DaemonFlags; problem?: NodeProblem | undefined; leaving?: boolean };
    reply: { said: string[]; reportInSeconds: number | null };
  };
}

export interface Applied {
  result: ApplyResult;
  /** The result as one line. */
  summary: string;
  puppetRan: boolean;
  /** What the run found in the store; empty if it never looked. */
  sightings: Sighting[];
  /** The folders that the node collects from, as the run found them. */
  watches?: FolderWatch[];
  /** As of the run's start, so that a `disable` that ended meanwhile is still in it. */
  status: NodeStatus;
  said: string[];
  /** Until the next heartbeat; null when reports are off and the node shares nothing. */
  reportInSeconds: number | null;
}

export type JobName = keyof Jobs;
export type WorkerJob = { [Name in JobName]: { name: Name; given: Jobs[Name]['given'] } }[JobName];
export type Answer = { reply: Jobs[JobName]['reply'] } | { problem: NodeProblem };

/** Does one job to its end. Throws a PupistryError when it could not be done. */
export type Worker = <Name extends JobName>(
  name: Name,
  given: Jobs[Name]['given'],
  stop: AbortSignal,
) => Promise<Jobs[Name]['reply']>;
