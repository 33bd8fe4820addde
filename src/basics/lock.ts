import { spawn } from 'node:child_process';
import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { PupistryError, errorCode, messageOf } from './errors.js';

/**
 * A kernel lock on a file. It lasts while any copy of `descriptor` is open, so it ends with its holder,
 * however that dies, and a child that is handed the descriptor shares it.
 */
export interface Lock {
  readonly descriptor: number;
  release(): Promise<void>;
}

export interface LockOptions {
  /** Shared holders exclude only exclusive ones. */
  shared?: boolean;
  /** Whoever can open the file can take the lock, so the default is its owner alone. */
  mode?: number;
}

export interface LockWaitOptions extends LockOptions {
  timeoutSeconds: number;
  /** Called once, if the lock is not free at first. */
  onWait?: () => void | Promise<void>;
  signal?: AbortSignal | undefined;
}

const OPEN_FLAGS = constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW;
// The BSDs and macOS lock as they open, and have no flock command. Node does not name these flags.
const O_SHLOCK = 0x10;
const O_EXLOCK = 0x20;
const LOCKS_ON_OPEN = ['darwin', 'freebsd', 'openbsd', 'netbsd'].includes(process.platform);
const LONGEST_PAUSE_MS = 500;

/** The lock, or undefined when another holds it. */
export async function tryLock(path: string, options: LockOptions = {}): Promise<Lock | undefined> {
  const handle = await (LOCKS_ON_OPEN ? openLocked : openAndFlock)(path, options);
  return handle && { descriptor: handle.fd, release: () => handle.close() };
}

/** The lock, or undefined when time ran out or `signal` was raised. */
export async function waitForLock(path: string, options: LockWaitOptions): Promise<Lock | undefined> {
  const deadline = performance.now() + options.timeoutSeconds * 1000;
  for (let attempt = 0; ; attempt += 1) {
    const lock = await tryLock(path, options);
    if (lock !== undefined) return lock;
    if (attempt === 0) await options.onWait?.();
    if (performance.now() >= deadline || options.signal?.aborted === true) return undefined;
    await sleep(Math.min(LONGEST_PAUSE_MS, 10 * 2 ** attempt) * (0.5 + Math.random() / 2));
  }
}

async function openLocked(
  path: string,
  { shared, mode = 0o600 }: LockOptions,
): Promise<FileHandle | undefined> {
  try {
    return await open(path, OPEN_FLAGS | constants.O_NONBLOCK | (shared ? O_SHLOCK : O_EXLOCK), mode);
  } catch (error) {
    if (errorCode(error) === 'EAGAIN') return undefined;
    throw error;
  }
}

async function openAndFlock(
  path: string,
  { shared, mode = 0o600 }: LockOptions,
): Promise<FileHandle | undefined> {
  const handle = await open(path, OPEN_FLAGS, mode);
  let locked = false;
  try {
    locked = await flock(path, handle.fd, shared === true);
    return locked ? handle : undefined;
  } finally {
    if (!locked) await handle.close();
  }
}

/** Node has no flock call. The command locks the descriptor that it inherits, and the lock outlives it. */
function flock(path: string, descriptor: number, shared: boolean): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const fail = (reason: string): void =>
      reject(
        new PupistryError(`Cannot lock ${path}: ${reason}.`, {
          advice: 'Locking needs the flock command (util-linux) and a file system that supports locks.',
        }),
      );
    spawn('flock', [shared ? '-s' : '-x', '-n', '3'], {
      stdio: ['ignore', 'ignore', 'ignore', descriptor],
      env: { PATH: '/usr/bin:/bin:/usr/local/bin:/run/current-system/sw/bin' },
    })
      .on('error', (error) => fail(messageOf(error)))
      .on('exit', (code, signal) =>
        code === 0 || code === 1 ? resolve(code === 0) : fail(`flock ended with ${code ?? signal}`),
      );
  });
}
