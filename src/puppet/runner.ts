import type { Logger } from '../basics/log.js';
import type { ResourceCounts } from '../format/node-state.js';
import type { Exchange } from './exchange.js';
import type { Limits } from './supervise.js';

/** Of changed resources, and of failed ones. */
export const MOST_NAMES = 100;

export interface PuppetRequest extends Limits {
  /** The real path of the directory that holds the environment. */
  environmentPath: string;
  environment: string;
  /** The release, which becomes Puppet's configuration version. */
  version: string | null;
  noop: boolean;
  facts: Readonly<Record<string, unknown>>;
  /** The names of those that must win over the machine's own external facts and FACTER_ variables. */
  overriding?: readonly string[] | undefined;
  /** Relative to the environment. Without it, environment.conf chooses. */
  manifest?: string | undefined;
  /** The node classifier, relative to the environment. */
  enc?: string | null | undefined;
  /** They follow agent.puppet_args. */
  args?: readonly string[] | undefined;
  /** Takes the place of PuppetDB. Without it, Puppet's own settings hold. */
  exchange?: Exchange | undefined;
  /** An empty private directory, which the caller removes. */
  workDirectory: string;
  log: Logger;
}

export interface PuppetResult {
  /** What went wrong, as a sentence without Puppet's own output; null for success. */
  failure: string | null;
  /** The failure is no verdict on the code: the run was cancelled, or stopped between two manifests. */
  interrupted?: boolean;
  /** Puppet failed before it changed or tried any resource. After a cycle or a pre-run check it still gives counts. */
  uncompiled?: true;
  /** After a failure, what Puppet said of it. */
  errors?: string[];
  /** Also true when puppet.conf or agent.puppet_args asked for it. */
  noop: boolean;
  /** Null when Puppet never came to apply a catalog. */
  counts: ResourceCounts | null;
  /** The first few names. Under noop, `changed` lists what would change. */
  changed: string[];
  failed: string[];
  /** The classes and defined resources that hold the failed ones. */
  failedWithin?: string[];
}

/** Applies one environment. A failure of Puppet is a result, not an exception. */
export type PuppetRunner = (request: PuppetRequest) => Promise<PuppetResult>;
