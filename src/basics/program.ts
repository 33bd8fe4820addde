import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Readable } from 'node:stream';
import { PupistryError } from './errors.js';
import { MiB, formatDuration } from './units.js';

export interface ProgramOptions {
  input?: string | Uint8Array | Readable;
  /** Added to our own environment. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  timeoutSeconds?: number;
  /** What to try when the program is not installed. */
  installAdvice?: string;
}

export interface ProgramResult {
  exitCode: number;
  stdout: Buffer;
  stderr: string;
}

/** Runs a program without a shell. A non-zero exit is a result; not starting, a signal or a time-out throws. */
export async function runProgram(
  program: string,
  args: readonly string[],
  { input = '', env, cwd, timeoutSeconds = 600, installAdvice }: ProgramOptions = {},
): Promise<ProgramResult> {
  const { execa } = await import('execa');
  const result = await execa(program, args, {
    input,
    env,
    cwd,
    timeout: timeoutSeconds * 1000,
    encoding: 'buffer',
    maxBuffer: 256 * MiB,
    stripFinalNewline: false,
    reject: false,
  });
  if (result.code === 'ENOENT') {
    throw new PupistryError(`Cannot run ${program}: it is not installed, or not on PATH.`, {
      advice: installAdvice ?? `Install ${program}.`,
    });
  }
  if (result.timedOut) {
    throw new PupistryError(`${program} did not finish within ${formatDuration(timeoutSeconds)}.`);
  }
  if (result.exitCode === undefined) {
    throw new PupistryError(
      `${program} did not finish: ${result.signal ?? result.code ?? 'too much output'}.`,
    );
  }
  return {
    exitCode: result.exitCode,
    stdout: Buffer.from(result.stdout),
    stderr: Buffer.from(result.stderr).toString(),
  };
}

/** Where a program is, looking along PATH and then in `otherDirectories`. */
export function findProgram(name: string, otherDirectories: readonly string[] = []): string | undefined {
  // An empty or relative PATH entry would run whatever is in the working directory.
  const onPath = (process.env.PATH ?? '').split(delimiter).filter((directory) => directory.startsWith('/'));
  const candidates = name.includes('/')
    ? [name]
    : [...onPath, ...otherDirectories].map((dir) => join(dir, name));
  return candidates.find(isExecutableFile);
}

function isExecutableFile(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
