import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from '@jest/globals';
import { scratch } from '../support/scratch.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs the demo, which must apply both releases and leave nothing in the home or the temporary directory. */
export async function expectDemoToWork(...args: string[]) {
  const places = { HOME: scratch(), TMPDIR: scratch() };
  const { stdout } = await promisify(execFile)(process.execPath, [join(ROOT, 'scripts/demo.js'), ...args], {
    env: { ...process.env, ...places },
  });
  expect(stdout).toContain('-motd::message: Welcome to the first release');
  expect(stdout).toContain('$ cat node/motd\nWelcome to the second release');
  expect(Object.values(places).flatMap((place) => readdirSync(place))).toEqual([]);
}
