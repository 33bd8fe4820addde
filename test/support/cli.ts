import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { scratch } from './scratch.js';

export const BIN = fileURLToPath(new URL('../../bin/run.js', import.meta.url));

export interface CliOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
}

/** Starts the real command, with a home of its own and the metadata guards of setup.ts. */
export function startCli(args: string[], { env, cwd }: CliOptions = {}) {
  const home = env?.HOME ?? scratch();
  const child = spawn(process.execPath, [BIN, ...args], {
    cwd: cwd ?? home,
    env: { ...process.env, HOME: home, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const finished = new Promise<{ code: number | null; stdout: string; stderr: string }>((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ code, ...output }));
  });
  return { child, output, finished };
}

export function runCli(args: string[], options?: CliOptions) {
  return startCli(args, options).finished;
}

/** Runs a command that must succeed, and returns what it prints with --json. */
export async function runCliJson(args: string[], options?: CliOptions) {
  const { code, stdout, stderr } = await runCli([...args, '--json'], options);
  if (code !== 0) throw new Error(`pupistry ${args.join(' ')} exited ${code}:\n${stderr}`);
  return JSON.parse(stdout);
}
