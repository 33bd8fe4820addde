import { join } from 'node:path';
import {
  type Disabled,
  type Held,
  type LastCheck,
  type LockHolder,
  type NodeState,
  type RunRecord,
  lastCheckSchema,
  runLogSchema,
} from '../format/node-state.js';
import { isExpired } from '../format/statement.js';
import type { Settings } from '../settings/schema.js';
import { readDisabled, readPin } from './controls.js';
import { nodeHome } from './home.js';
import { findInstalled } from './installed.js';
import { readRecordOrNull } from './records.js';
import { readHolder } from './run-lock.js';
import { readState } from './state.js';

export interface SeenStatus {
  /** The release that the channel gives this node, whatever is pinned or held. */
  version: string;
  /** That release is the candidate of a rollout. */
  candidate: boolean;
  channel: string;
  /** These are null for the gem's manifests. `statement` is its digest. */
  etag: string | null;
  statement: string | null;
  sequence: number | null;
  signer: string | null;
  published: string | null;
  expires: string | null;
  expired: boolean;
}

/** What `pupistry status --json` prints. A version is null when the record of it was lost. */
export interface NodeStatus {
  node: string;
  /** Those of the last check, which flags may have chosen; before any, those of the settings. */
  environment: string;
  channel: string;
  seen: SeenStatus | null;
  installed: { version: string | null; path: string } | null;
  /** The last run that succeeded. */
  applied: { version: string | null; environment: string; time: string } | null;
  /** The last `apply`, whether or not it started Puppet. */
  lastCheck: Pick<LastCheck, 'time' | 'outcome' | 'exitCode'> | null;
  /** When the store last gave an answer that was accepted. */
  lastContact: string | null;
  /** The last time that Puppet ran. */
  lastRun: RunRecord | null;
  /** It never holds Puppet's output. `current` is false once a later check has gone well. */
  lastError: (NonNullable<LastCheck['lastError']> & { current: boolean }) | null;
  disabled: Disabled | null;
  frozen: { reason: string; since: string } | null;
  pinned: { version: string | null; by: string | null; since: string | null } | null;
  held: Pick<Held, 'version' | 'reason' | 'since'> | null;
  running: LockHolder | null;
}

/** Reads files only: it takes no lock, writes nothing and never asks the store. */
export async function readNodeStatus(settings: Settings, now: Date = new Date()): Promise<NodeStatus> {
  const home = nodeHome(settings.agent.puppetcode);
  const { state } = await readState(home);
  const { applied, held } = state;
  const check = await readRecordOrNull(home.lastCheck, lastCheckSchema);
  const { environment, channel } = check ?? settings.agent;
  const installed = await findInstalled(home, state, environment);
  const pin = await readPin(home);
  return {
    node: settings.agent.node_name,
    environment,
    channel,
    seen: seenStatus(state, now),
    installed: installed
      ? { version: installed.tree.version, path: join(installed.root, environment) }
      : null,
    applied: applied && { version: applied.version, environment: applied.environment, time: applied.time },
    lastCheck: check && { time: check.time, outcome: check.outcome, exitCode: check.exitCode },
    lastContact: check?.lastContact ?? null,
    lastRun: state.lastRun,
    lastError: check?.lastError ? { ...check.lastError, current: check.exitCode !== 0 } : null,
    disabled: await readDisabled(home, now),
    frozen: state.seen?.statement?.freeze ?? null,
    pinned:
      pin === 'damaged'
        ? { version: null, by: null, since: null }
        : pin && { version: pin.version, by: pin.by, since: pin.since },
    held: held && { version: held.version, reason: held.reason, since: held.since },
    running: await readHolder(home),
  };
}

/** Past runs of Puppet, newest first. */
export async function readRuns(settings: Settings): Promise<RunRecord[]> {
  return (await readRecordOrNull(nodeHome(settings.agent.puppetcode).runs, runLogSchema))?.runs ?? [];
}

function seenStatus({ seen, cached }: NodeState, now: Date): SeenStatus | null {
  if (seen === null) return null;
  const { version, candidate, channel, statement } = seen;
  return {
    version,
    candidate,
    channel,
    etag: cached?.etag ?? null,
    statement: statement?.digest ?? null,
    sequence: statement?.sequence ?? null,
    signer: statement?.signer ?? null,
    published: statement?.published ?? null,
    expires: statement?.expires ?? null,
    expired: statement !== null && isExpired(statement, now),
  };
}
