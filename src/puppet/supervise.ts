import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryNameFor } from '../basics/files.js';
import type { Logger } from '../basics/log.js';
import { signalGroup } from '../basics/signals.js';
import { KiB, formatDuration } from '../basics/units.js';

export interface Limits {
  timeoutSeconds: number;
  /** Once `stop` is raised, the program has `stopTimeoutSeconds` left. */
  stop?: AbortSignal | undefined;
  stopTimeoutSeconds: number;
  /** Stays held while the program lives, even if this process is killed. */
  lock?: { descriptor: number; noteChild(pid: number): Promise<void> } | undefined;
}

export interface Supervised extends Limits {
  command: readonly string[];
  cwd: string;
  env?: Readonly<Record<string, string | undefined>> | undefined;
  workDirectory: string;
  log: Logger;
  /** Sees the output as it is logged. */
  watch?: (lines: string) => void;
  /** Between SIGTERM and SIGKILL. */
  graceSeconds?: number;
}

export interface ProcessEnding {
  /** As a shell gives it: 128 and more for a signal. */
  exitCode: number;
  /** Why we ended it, if we did: the rest of a sentence that starts with its name. */
  cutShort: string | null;
}

/** The shell keeps the lock on descriptor 3 until the program ends, and the program never gets it to pass on. */
const LOCK_KEEPER = 'trap : TERM INT HUP; "$@" 3>&-; exit $?';
const KILLED = 137;
const RELAY_PAUSE_MS = 100;
const LONGEST_LINE = 64 * KiB;

/** Runs a program in a session of its own, so that Ctrl-C does not reach it, and logs its output. */
export async function supervise(run: Supervised): Promise<ProcessEnding> {
  // A nameless file, where a pipe would break the program when we are killed, or stay open in a service it started.
  const file = temporaryNameFor(join(run.workDirectory, 'output'));
  const output = await open(file, 'ax+', 0o600);
  const ended = new AbortController();
  try {
    await unlink(file);
    const child = spawn('/bin/sh', ['-c', LOCK_KEEPER, 'pupistry-run', ...run.command], {
      cwd: run.cwd,
      env: { ...process.env, ...run.env },
      detached: true,
      stdio: ['ignore', output.fd, output.fd, run.lock?.descriptor ?? 'ignore'],
    });
    const [ending] = await Promise.all([
      waitWithinLimits(child, run).finally(() => ended.abort()),
      relay(output, run, ended.signal),
      child.pid === undefined ? undefined : run.lock?.noteChild(child.pid),
    ]);
    return ending;
  } finally {
    await output.close();
  }
}

async function waitWithinLimits(child: ChildProcess, run: Supervised): Promise<ProcessEnding> {
  const { timeoutSeconds, stop, stopTimeoutSeconds, graceSeconds = 10 } = run;
  const timers: NodeJS.Timeout[] = [];
  const after = (seconds: number, act: () => void): unknown => timers.push(setTimeout(act, seconds * 1000));
  let cutShort: string | null = null;

  function end(reason: string): void {
    cutShort ??= reason;
    signalGroup(child, 'SIGTERM');
    after(graceSeconds, () => signalGroup(child, 'SIGKILL'));
  }

  function onStop(): void {
    const limit = formatDuration(stopTimeoutSeconds);
    run.log.info(`Stopping. What is running has ${limit} to finish.`);
    after(stopTimeoutSeconds, () => end(`was ended ${limit} after Pupistry was told to stop`));
  }

  after(timeoutSeconds, () => end(`did not finish within ${formatDuration(timeoutSeconds)}, and was ended`));
  if (stop?.aborted === true) onStop();
  else stop?.addEventListener('abort', onStop);
  try {
    const [code] = (await once(child, 'exit')) as [number | null];
    // Where agent.puppet is a script, the real Puppet may have outlasted it.
    if (cutShort !== null) signalGroup(child, 'SIGKILL');
    return { exitCode: code ?? KILLED, cutShort };
  } finally {
    timers.forEach(clearTimeout);
    stop?.removeEventListener('abort', onStop);
  }
}

/** Logs whole lines as they are written, up to what the file holds when the program ends. */
async function relay(output: FileHandle, { log, watch }: Supervised, ended: AbortSignal): Promise<void> {
  const decoder = new StringDecoder();
  const buffer = Buffer.allocUnsafe(LONGEST_LINE);
  let position = 0;
  let partial = '';
  for (let last = false; !last;) {
    await sleep(RELAY_PAUSE_MS, undefined, { signal: ended }).catch(() => undefined);
    last = ended.aborted;
    for (const { size } = await output.stat(); position < size;) {
      const { bytesRead } = await output.read(buffer, 0, buffer.length, position);
      if (bytesRead === 0) break;
      position += bytesRead;
      const lines = (partial + decoder.write(buffer.subarray(0, bytesRead))).split(/\r?\n/);
      partial = (lines.at(-1) ?? '').length < LONGEST_LINE ? (lines.pop() ?? '') : '';
      if (lines.length === 0) continue;
      log.info(lines.join('\n'));
      watch?.(lines.join('\n'));
    }
  }
  if (partial !== '') log.info(partial);
}
