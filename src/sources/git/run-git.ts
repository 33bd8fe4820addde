import { type ChildProcess, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { PupistryError, errorCode, messageOf } from '../../basics/errors.js';
import { findProgram } from '../../basics/program.js';
import { redactUrls } from '../../basics/redact.js';
import { catchEndingSignals, signalGroup } from '../../basics/signals.js';
import { KiB, MiB, formatBytes, formatDuration } from '../../basics/units.js';

const OUTPUT_LIMIT = 256 * MiB;
const STDERR_KEPT = 8 * KiB;
const STDERR_GRACE_MS = 1000;
/** Set when we run from a hook, where they would point git at the hook's repository, or change what our arguments mean. */
const REPOSITORY_VARIABLE =
  /^GIT_(DIR|COMMON_DIR|(IMPLICIT_)?WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|QUARANTINE_PATH|NAMESPACE|SHALLOW_FILE|GRAFT_FILE|PREFIX|PROTOCOL|ATTR_SOURCE|FLUSH|CONFIG|\w+_PATHSPECS)$/;

export interface GitCall {
  /** The repository. Without one, git does not look for any. */
  directory?: string;
  args: readonly string[];
  /** Whether it sees the user's git configuration. What reads content never does, so that it cannot change a build. */
  configured?: boolean;
  /** A shell script to run in git's place, as git would run the user's ssh command. `args` start at its $0. */
  script?: string;
  cwd?: string;
  /** Added to the environment. */
  variables?: Record<string, string>;
}

export interface GitResult {
  ok: boolean;
  stdout: Buffer;
  /** What git said on stderr, without credentials. */
  complaint: string;
}

/** Starts git without a shell or a terminal, so that neither it nor ssh can prompt. */
export class GitRunner {
  private readonly program = findProgram('git') ?? 'git';
  private readonly running = new Set<ChildProcess>();
  private stopListening = (): void => undefined;
  private readonly userEnvironment = environmentWithout(REPOSITORY_VARIABLE, {
    GIT_TERMINAL_PROMPT: '0',
    // ssh and credential helpers have no use for it.
    PUPISTRY_KEY_PASSPHRASE: '',
    LANGUAGE: 'en',
  });
  private readonly isolatedEnvironment = environmentWithout(/^GIT_(?!EXEC_PATH$)/, {
    HOME: '/dev/null',
    XDG_CONFIG_HOME: '/dev/null',
    GIT_CONFIG_NOSYSTEM: '1',
    GIT_ATTR_NOSYSTEM: '1',
    LANGUAGE: 'en',
  });

  start(
    { directory = '/dev/null', args, configured = false, script, cwd, variables }: GitCall,
    hasInput = true,
  ): ChildProcess {
    const [program, ...start] =
      script === undefined ? [this.program, `--git-dir=${directory}`] : ['/bin/sh', '-c', script];
    const child = spawn(program, [...start, ...args], {
      cwd,
      env: { ...(configured ? this.userEnvironment : this.isolatedEnvironment), ...variables },
      stdio: [hasInput ? 'pipe' : 'ignore', 'pipe', 'pipe'],
      detached: true,
    });
    // Its exit status tells why it stopped reading.
    child.stdin?.on('error', () => undefined);
    this.track(child);
    return child;
  }

  /** A non-zero exit is a result. Not starting, or passing a limit, throws. */
  run(call: GitCall & { input?: string; timeoutSeconds?: number }): Promise<GitResult> {
    const { input, timeoutSeconds = 3600 } = call;
    return new Promise((resolve, reject) => {
      const child = this.start(call, input !== undefined);
      const fail = (error: Error): void => {
        clearTimeout(timer);
        this.stop(child);
        reject(error);
      };
      const timer = setTimeout(
        () => fail(new PupistryError(`git did not finish within ${formatDuration(timeoutSeconds)}.`)),
        timeoutSeconds * 1000,
      );
      child.on('error', (error) => fail(startFailure(error)));
      const { stdout, stderr } = child;
      if (!stdout || !stderr) return;
      const complaint = collectComplaint(stderr);
      const chunks: Buffer[] = [];
      let length = 0;
      stdout.on('data', (chunk: Buffer) => {
        chunks.push(chunk);
        length += chunk.length;
        if (length > OUTPUT_LIMIT)
          fail(new PupistryError(`git printed more than ${formatBytes(OUTPUT_LIMIT)}.`));
      });
      child.on('exit', (code) => {
        // A shared ssh connection can hold stderr open long after git has gone.
        const grace = setTimeout(() => stderr.destroy(), code === 0 ? 0 : STDERR_GRACE_MS);
        child.on('close', () => clearTimeout(grace));
      });
      child.on('close', (code, signal) => {
        clearTimeout(timer);
        resolve({
          ok: code === 0,
          stdout: Buffer.concat(chunks),
          complaint: complaint() || `git ended with ${code ?? signal}`,
        });
      });
      child.stdin?.end(input);
    });
  }

  /** Ends git and whatever it started. */
  stop(child: ChildProcess): void {
    child.stdout?.destroy();
    if (this.running.has(child)) signalGroup(child, 'SIGTERM');
  }

  /** Having no terminal, the children miss its Ctrl-C, so it is passed on. */
  private track(child: ChildProcess): void {
    if (child.pid === undefined) return;
    if (this.running.size === 0) this.stopListening = catchEndingSignals(this.passOn);
    this.running.add(child);
    child.on('exit', () => {
      this.running.delete(child);
      if (this.running.size === 0) this.stopListening();
    });
  }

  private readonly passOn = (signal: NodeJS.Signals): void => {
    for (const child of this.running) this.stop(child);
    this.stopListening();
    if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
  };
}

export function startFailure(cause: unknown): PupistryError {
  return errorCode(cause) === 'ENOENT'
    ? new PupistryError('Cannot run git: it is not installed, or not on PATH.', {
        advice: 'Install git 2.29 or later.',
        cause,
      })
    : new PupistryError(`Cannot run git: ${messageOf(cause)}.`, { cause });
}

/** Gives the stream's text so far as one line, less git's stock phrases. */
export function collectComplaint(stderr: Readable): () => string {
  const chunks: Buffer[] = [];
  let length = 0;
  stderr.on('data', (chunk: Buffer) => {
    if (length < STDERR_KEPT) chunks.push(chunk);
    length += chunk.length;
  });
  return () =>
    redactUrls(Buffer.concat(chunks).toString())
      .split(/[\r\n]+/)
      .map((line) =>
        line
          .replace(/^(fatal|error): /, '')
          .trim()
          .replace(/\.$/, ''),
      )
      .filter(
        (line) =>
          !/^($|hint:|Could not read from remote|Please make sure you|and the repository exists)/.test(line),
      )
      .slice(0, 6)
      .join('; ')
      .slice(0, 1000);
}

function environmentWithout(unwanted: RegExp, added: Record<string, string>): NodeJS.ProcessEnv {
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !unwanted.test(name))),
    ...added,
  };
}
