// These scripts run before `npm ci` has, so they import nothing but Node's own modules.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A failure that is reported in a line or two, with no stack. */
export class ScriptError extends Error {}

export function say(message) {
  process.stderr.write(`${message}\n`);
}

/** Runs a program on our own streams, and tells whether it succeeded. Ctrl-C ends us too. */
export function succeeds(program, args, options = {}) {
  const { status, signal, error } = spawnSync(program, args, { cwd: ROOT, stdio: 'inherit', ...options });
  if (error) say(`Cannot run ${program}: ${error.message}`);
  if (signal === 'SIGINT') throw new ScriptError('Interrupted.');
  return status === 0;
}

export function run(program, args, options) {
  if (!succeeds(program, args, options)) throw new ScriptError(`This failed: ${program} ${args.join(' ')}`);
}

/** What a program prints, or nothing if it fails. */
export function outputOf(program, args) {
  const { status, stdout } = spawnSync(program, args, { encoding: 'utf8' });
  return status === 0 ? stdout : '';
}

export async function main(work) {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof ScriptError)) throw error;
    say(error.message);
    process.exitCode = 1;
  }
}
