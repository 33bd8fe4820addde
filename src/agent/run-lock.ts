import { rm } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { PupistryError, errorCode } from '../basics/errors.js';
import { waitForLock } from '../basics/lock.js';
import { printable } from '../basics/printable.js';
import { formatDuration, formatTime } from '../basics/units.js';
import { type LockHolder, lockHolderSchema } from '../format/node-state.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import type { NodeHome } from './home.js';
import { readRecordOrNull, writeRecord } from './records.js';

export type LockFiles = Pick<NodeHome, 'lock' | 'holder'>;

export interface RunLock {
  readonly descriptor: number;
  /** Records the child that shares the lock, for whoever waits. */
  noteChild(pid: number): Promise<void>;
  release(): Promise<void>;
}

/** The node's one lock, or undefined when agent.lock_timeout passed or `stop` was raised. */
export async function takeRunLock(
  { settings, log }: Context,
  home: LockFiles,
  stop: AbortSignal | undefined,
): Promise<RunLock | undefined> {
  const timeoutSeconds = settings.agent.lock_timeout;
  const lock = await waitForLock(home.lock, {
    timeoutSeconds,
    signal: stop,
    async onWait() {
      if (timeoutSeconds === 0) return;
      const holder = describeHolder(await readHolder(home));
      log.info(`Waiting up to ${formatDuration(timeoutSeconds)} for the lock, which is held by ${holder}.`);
    },
  });
  if (lock === undefined) return undefined;
  const holder = {
    pid: process.pid,
    daemon: process.argv.includes('--daemon'),
    user: operatorName(),
    since: formatTime(new Date()),
  };
  // The note is a courtesy: a full disk must not keep the run from pruning.
  const note = (childPid: number | null): Promise<void> =>
    writeRecord(home.holder, { ...holder, childPid }, { durable: false }).catch(() => undefined);
  await note(null);
  return {
    descriptor: lock.descriptor,
    noteChild: note,
    release: () => rm(home.holder, { force: true }).finally(() => lock.release()),
  };
}

export async function busyError({ agent }: Settings, home: LockFiles): Promise<PupistryError> {
  return new PupistryError(`The lock is still held by ${describeHolder(await readHolder(home))}.`, {
    advice: `Try again when that run has ended, or raise agent.lock_timeout from ${formatDuration(agent.lock_timeout)}.`,
  });
}

/** Who is running now, going by the note beside the lock. */
export async function readHolder(home: LockFiles): Promise<LockHolder | null> {
  const holder = await readRecordOrNull(home.holder, lockHolderSchema);
  if (holder === null || !(isAlive(holder.pid) || isAlive(holder.childPid))) return null;
  const { pid, daemon, user, since, childPid } = holder;
  return { pid, daemon, user, since, childPid };
}

export async function isHeldByPupistry(home: LockFiles): Promise<boolean> {
  return isAlive((await readHolder(home))?.pid ?? null);
}

export function describeHolder(holder: LockHolder | null): string {
  if (holder === null) return 'another process';
  const command = holder.daemon ? 'the daemon' : `"pupistry apply", run by ${printable(holder.user)}`;
  return isAlive(holder.pid)
    ? `${command} (pid ${holder.pid}, since ${holder.since})`
    : `a Puppet run that outlived its Pupistry (process group ${holder.childPid}, since ${holder.since})`;
}

/** The person behind sudo, where there is one. */
export function operatorName(): string {
  try {
    return process.env.SUDO_USER || userInfo().username;
  } catch {
    return `uid ${process.geteuid?.()}`;
  }
}

function isAlive(pid: number | null): boolean {
  try {
    return pid !== null && process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}
