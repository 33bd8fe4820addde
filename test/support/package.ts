import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../src/basics/package-files.js';
import { scratch } from './scratch.js';

/** The two ways in which Pupistry is installed: as a package, and as the single-file agent. */
export const ENTRIES = ['bin/run.js', 'dist/agent.mjs'];

/** What was compiled, away from src/ and node_modules. */
export function copyOfPackage() {
  const copy = scratch();
  for (const name of ['bin', 'dist', 'package.json'])
    cpSync(packageFile(name), join(copy, name), { recursive: true });
  return copy;
}
