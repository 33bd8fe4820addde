import { dirname, join } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { findProgram, runProgram } from '../../basics/program.js';
import { formatDuration } from '../../basics/units.js';
import type { Facts } from '../../facts/facts.js';
import { findPuppet } from '../../puppet/installation.js';
import { trustedProgram } from '../../settings/paths.js';
import type { Settings } from '../../settings/schema.js';
import { withTimeLimit } from '../../store/timing.js';

const FACTER_SECONDS = 15;

/** The Facter that came with the node's Puppet. */
export function findFacter(settings: Settings): string {
  const program = findProgram(join(dirname(findPuppet(settings)), 'facter')) ?? findProgram('facter');
  if (program === undefined) throw new PupistryError('facter is neither beside Puppet nor on PATH.');
  return trustedProgram(settings, 'Facter', 'facter', program);
}

/** These facts, by the names given. Plain Facter does not know the custom facts of modules. */
export async function askFacter(settings: Settings, names: readonly string[]): Promise<Facts> {
  const program = findFacter(settings);
  const args = ['--json', ...names.filter((name) => !name.startsWith('-'))];
  // Without a name, Facter would gather every fact.
  if (args.length === 1) return {};
  // A command that a fact started can keep the pipes open after Facter itself was ended.
  const { exitCode, stdout } = await withTimeLimit(
    FACTER_SECONDS + 1,
    runProgram(program, args, { cwd: '/', env: process.env, timeoutSeconds: FACTER_SECONDS }),
    () => new PupistryError(`facter did not finish within ${formatDuration(FACTER_SECONDS)}.`),
  );
  try {
    // One broken fact makes it exit 1, and yet it prints the others.
    return { ...(JSON.parse(stdout.toString()) as Facts) };
  } catch {
    throw new PupistryError(`facter printed no JSON, and exited with ${exitCode}.`);
  }
}
