import { join } from 'node:path';
import { ExitCode } from '../basics/errors.js';
import type { Expiry } from '../format/expiry.js';
import {
  type Disabled,
  type Held,
  type LastCheck,
  type LockHolder,
  type NodeState,
  type Origin,
  type RunRecord,
  lastCheckSchema,
  runLogSchema,
} from '../format/node-state.js';
import type { SharingNotice } from '../format/shared-data.js';
import type { SlotWait } from '../format/slots.js';
import { isExpired } from '../format/statement.js';
import type { Settings } from '../settings/schema.js';
import { readDisabled, readPin, readTrial } from './controls.js';
import { type NodeHome, nodeHome } from './home.js';
import { findInstalled } from './installed.js';
import { ownChannel, ownEnvironment } from './one-off.js';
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
  /** Of the statement, and of the keys and the list that it rests on. */
  expiries: Expiry[];
}

/** What `pupistry status --json` prints. A version is null when the record of it was lost. */
export interface NodeStatus {
  node: string;
  /** Those of the last check, which flags may have chosen; before any, those of the settings. */
  environment: string;
  channel: string;
  /** The node's usual environment, when the last run was a trial of another. */
  awayFrom: string | null;
  /** Likewise its usual channel. */
  usualChannel: string | null;
  seen: SeenStatus | null;
  installed: { version: string | null; origin: Origin | null; path: string } | null;
  /** The last whole, real run that succeeded. */
  applied: { version: string | null; origin: Origin | null; environment: string; time: string } | null;
  /** A real run has begun on this release since then. Unless it has `ended` or is running, it was killed. */
  started: { version: string | null; time: string; ended: boolean } | null;
  /** The last `apply`, whether or not it started Puppet. */
  lastCheck: Pick<LastCheck, 'time' | 'outcome' | 'exitCode'> | null;
  /** When the store last gave an answer that was accepted. */
  lastContact: string | null;
  /** The last time that Puppet ran. */
  lastRun: RunRecord | null;
  /** The last real run that failed, until a whole one succeeds. */
  failedRun: RunRecord | null;
  /** The last of its channel's releases that failed, until one of them succeeds. */
  failedOn: NonNullable<NodeState['failedOn']> | null;
  /** It never holds Puppet's output. `current` is false once it has been put right. */
  lastError: (NonNullable<LastCheck['lastError']> & { current: boolean }) | null;
  disabled: Disabled | null;
  frozen: { reason: string; since: string } | null;
  /** While the node tries another environment, it has that and its end in place of a version. */
  pinned: {
    version: string | null;
    by: string | null;
    since: string | null;
    environment?: string;
    until?: string;
  } | null;
  held: Pick<Held, 'version' | 'reason' | 'errors' | 'since'> | null;
  /** The slot that the node holds, as of its last run. */
  slot: { group: string } | null;
  /** The release for which it has found no free slot. */
  waiting: SlotWait | null;
  running: LockHolder | null;
  /** What did not cross between this node and others, alarms first. */
  sharing: SharingNotice[];
}

export type Check = Omit<LastCheck, 'format'>;

/** Reads files only: it takes no lock, writes nothing and never asks the store. `unrecorded` stands in for the last check. */
export async function readNodeStatus(
  settings: Settings,
  now: Date = new Date(),
  unrecorded?: Check,
): Promise<NodeStatus> {
  const home = nodeHome(settings.agent.puppetcode);
  const { state } = await readState(home);
  const { applied, held, started, failedRun = null, failedOn = null } = state;
  const blank = blankStatus(
    settings,
    unrecorded ?? (await readRecordOrNull(home.lastCheck, lastCheckSchema)),
  );
  const { environment, lastError } = blank;
  const installed = await findInstalled(home, state, environment);
  const running = await readHolder(home);
  const isRoutine = started?.repeat === true && running !== null;
  const stillFails = failedRun !== null && lastError?.exitCode === ExitCode.puppetFailed;
  return {
    ...blank,
    awayFrom: unless(environment, state.awayFrom ?? (state.usual && ownEnvironment(state, settings))),
    usualChannel: unless(blank.channel, ownChannel(state, settings)),
    seen: seenStatus(state, now),
    installed: installed
      ? {
          version: installed.tree.version,
          origin: installed.tree.origin ?? null,
          path: join(installed.root, environment),
        }
      : null,
    applied: applied && {
      version: applied.version,
      origin: applied.origin ?? null,
      environment: applied.environment,
      time: applied.time,
    },
    started:
      started && !isRoutine ? { version: started.version, time: started.time, ended: started.ended } : null,
    lastRun: state.lastRun,
    failedRun,
    failedOn,
    lastError: lastError && { ...lastError, current: lastError.current || stillFails },
    disabled: await readDisabled(home, now),
    frozen: state.seen?.statement?.freeze ?? null,
    pinned: await pinStatus(home, now),
    held: held && { version: held.version, reason: held.reason, errors: held.errors, since: held.since },
    slot: state.slot && state.slot.stage !== 'asked' ? { group: state.slot.group } : null,
    waiting: state.slotWait ?? null,
    running,
    sharing: state.sharing ?? [],
  };
}

/** All that can be said without the node's state. */
export function blankStatus({ agent }: Settings, check: Check | null): NodeStatus {
  const { environment, channel } = check ?? agent;
  return {
    ...{
      node: agent.node_name,
      environment,
      channel,
      seen: null,
      installed: null,
      applied: null,
      started: null,
    },
    lastCheck: check && { time: check.time, outcome: check.outcome, exitCode: check.exitCode },
    lastContact: check?.lastContact ?? null,
    ...{ awayFrom: null, usualChannel: null, lastRun: null, failedRun: null, failedOn: null },
    lastError: check?.lastError ? { ...check.lastError, current: check.exitCode !== 0 } : null,
    ...{ disabled: null, frozen: null, pinned: null, held: null, slot: null, waiting: null, running: null },
    sharing: [],
  };
}

/** Past runs of Puppet, newest first. */
export async function readRuns(settings: Settings): Promise<RunRecord[]> {
  return (await readRecordOrNull(nodeHome(settings.agent.puppetcode).runs, runLogSchema))?.runs ?? [];
}

async function pinStatus(home: NodeHome, now: Date): Promise<NodeStatus['pinned']> {
  const pin = await readPin(home);
  if (pin === 'damaged') return { version: null, by: null, since: null };
  if (pin !== null) return { version: pin.version, by: pin.by, since: pin.since };
  const trial = await readTrial(home, now);
  if (trial === null) return null;
  const { by, since, environment, until } = trial;
  return { version: null, by, since, environment, until };
}

function unless(present: string, usual: string | undefined): string | null {
  return usual === undefined || usual === present ? null : usual;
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
    expiries: statement?.expiries ?? [],
  };
}
