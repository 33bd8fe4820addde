// One connection of the system's ssh, with a POSIX shell at its far end.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { PupistryError, UsageError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { findProgram } from '../basics/program.js';
import { type Line, linesOf } from './lines.js';
import type { DeployTarget } from './targets.js';

/** ssh takes the first value that it meets, so nothing can change these. None bears on host keys. */
const FIXED = ['BatchMode=yes', 'RemoteCommand=none', 'ClearAllForwardings=yes'];
const DEFAULTS = ['ConnectTimeout=30', 'ServerAliveInterval=15', 'ServerAliveCountMax=8'];
/** Plain words, which every login shell reads alike. The last one is how deploys know each other. */
const SHELL = '/bin/sh -s pupistry-deploy';
const REMARKS_KEPT = 20;
const LAST_REMARKS_MS = 1000;

export interface SshOptions {
  sshConfig?: string | undefined;
  sshOptions?: readonly string[] | undefined;
}

export interface Connection {
  lines: AsyncIterable<Line>;
  /** Resolves once ssh has taken the bytes, or is gone. */
  send(bytes: Uint8Array | string): Promise<void>;
  /** The host meets the end of its input. */
  stopSending(): void;
  drop(): void;
  /** With the last lines that ssh, sudo or the shell wrote to stderr. */
  ended: Promise<{ exitCode: number | null; remarks: string[] }>;
}

export function findSsh({ sshOptions = [] }: SshOptions): string {
  const odd = sshOptions.find((option) => !/^[a-z]\w*[= ]\P{Cc}+$/iu.test(option));
  if (odd !== undefined) {
    throw new UsageError(`--ssh-option cannot be "${printable(odd)}".`, {
      advice: 'Give NAME=VALUE as for "ssh -o", such as ProxyJump=bastion.',
    });
  }
  const program = findProgram('ssh');
  if (program !== undefined) return program;
  throw new PupistryError('Cannot run ssh: it is not installed, or not on PATH.', {
    advice: 'Install the OpenSSH client, 7.6 or later.',
  });
}

export function sshArguments(target: DeployTarget, { sshConfig, sshOptions = [] }: SshOptions): string[] {
  const options = (list: readonly string[]): string[] => list.flatMap((option) => ['-o', option]);
  return [
    sshConfig === undefined ? [] : ['-F', sshConfig],
    ['-T', '-x', ...options(FIXED)],
    target.user === undefined ? [] : ['-l', target.user],
    target.port === undefined ? [] : ['-p', String(target.port)],
    options([...sshOptions, ...DEFAULTS]),
    ['--', target.address, target.sudo ? `sudo -n ${SHELL}` : SHELL],
  ].flat();
}

export function connect(program: string, args: string[], onRemark: (line: string) => void): Connection {
  // In a session of its own, Ctrl-C does not reach it, and the ssh of a jump host has no terminal to prompt on.
  const child = spawn(program, args, {
    detached: true,
    env: { ...process.env, SSH_ASKPASS_REQUIRE: 'never' },
  });
  // Why a write failed shows in how ssh ends.
  child.stdin.on('error', () => undefined);
  const remarks: string[] = [];
  const heard = (async () => {
    for await (const { text } of untilClosed(child.stderr)) {
      if (text.trim() === '') continue;
      onRemark(text);
      if (remarks.push(text) > REMARKS_KEPT) remarks.shift();
    }
  })();

  async function end(): Connection['ended'] {
    const [exitCode] = (await once(child, 'exit').catch((error: Error) => {
      remarks.push(error.message);
      return [null];
    })) as [number | null];
    // A ControlPersist master may keep stderr open long after.
    await Promise.race([heard, sleep(LAST_REMARKS_MS, undefined, { ref: false })]);
    child.stderr.destroy();
    return { exitCode, remarks };
  }

  return {
    lines: untilClosed(child.stdout),
    send: (bytes) => new Promise((resolve) => child.stdin.write(bytes, () => resolve())),
    stopSending: () => void child.stdin.end(),
    drop(): void {
      child.kill('SIGTERM');
      child.stdin.destroy();
      child.stdout.destroy();
    },
    ended: end(),
  };
}

/** Closing the stream ourselves is an end like any other. */
function untilClosed(stream: AsyncIterable<Buffer> & { destroyed: boolean }): AsyncIterable<Line> {
  async function* chunks(): AsyncIterable<Buffer> {
    try {
      yield* stream;
    } catch (error) {
      if (!stream.destroyed) throw error;
    }
  }
  return linesOf(chunks());
}
