import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../src/basics/package-files.js';
import { runCli } from './cli.js';
import { scratch } from './scratch.js';

/** Runs a command that must succeed. Returns the libraries (`zod`) and our own files (`src/cli/main.ts`) that it loaded. */
export async function loadedBy(args: string[]) {
  const LOADED_LIST = join(scratch(), 'list');
  const NODE_OPTIONS = `--require ${JSON.stringify(packageFile('test/support/list-loaded.cjs'))}`;
  const { code, stderr } = await runCli(args, { env: { LOADED_LIST, NODE_OPTIONS } });
  if (code !== 0) throw new Error(`pupistry ${args.join(' ')} exited ${code}:\n${stderr}`);
  const lines = readFileSync(LOADED_LIST, 'utf8').trim().split('\n');
  return [...new Set(lines.flatMap((line) => line.replace('// From:', '').split(' ').filter(Boolean)))];
}
