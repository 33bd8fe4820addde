import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import semver from 'semver';
import { checkHealthCommand } from '../agent/health.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { tryLock } from '../basics/lock.js';
import { packageFile, packageVersion } from '../basics/package-files.js';
import { findProgram, runProgram } from '../basics/program.js';
import { findPuppet } from '../puppet/installation.js';
import type { Settings } from '../settings/schema.js';
import { type Finding, failed, ok, warning } from './check.js';

/** The first with the setting include_legacy_facts. */
const OLDEST_PUPPET = '7.21.0';
const OLDEST_GIT = '2.29.0';
const VERSION_SECONDS = 60;

export function checkNode(version: string = process.versions.node): Finding[] {
  const { engines } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as {
    engines: { node: string };
  };
  return semver.satisfies(version, engines.node, { includePrerelease: true })
    ? [ok(`Pupistry ${packageVersion()} on Node.js ${version}.`)]
    : [failed(`Node.js ${version} is too old.`, `Install Node.js ${engines.node}.`)];
}

/** Takes a real lock, since that needs a program on Linux and none on the BSDs. */
export function checkLocking(): Promise<Finding[]> {
  return withTemporaryDirectory(async (directory) => {
    await (await tryLock(join(directory, 'lock')))?.release();
    return [];
  });
}

export async function checkPuppet(settings: Settings): Promise<Finding[]> {
  const program = findPuppet(settings);
  const advice = 'Install Puppet 7.21 or later, or OpenVox, or set agent.puppet to its path.';
  const answer = await askVersion(program, advice);
  if (typeof answer !== 'string') return [answer];
  return [
    semver.gte(answer, OLDEST_PUPPET)
      ? ok(`Puppet ${answer} at ${program}.`)
      : warning(
          `Puppet ${answer} at ${program} is too old for Hiera 3, legacy facts in hiera.yaml and "pupistry facts".`,
          advice,
        ),
  ];
}

export async function checkGit(): Promise<Finding[]> {
  const program = findProgram('git');
  if (program === undefined) return [failed('git is not on PATH.', 'Install git.')];
  const advice = `Install git ${OLDEST_GIT} or later.`;
  const answer = await askVersion(program, advice);
  if (typeof answer !== 'string') return [answer];
  const found = `git ${answer} at ${program}`;
  return [semver.gte(answer, OLDEST_GIT) ? ok(`${found}.`) : failed(`${found} is too old.`, advice)];
}

/** It is found, but not run: it may do more than look. */
export function checkHealthProgram(settings: Settings): Finding[] {
  checkHealthCommand(settings);
  const [program] = settings.agent.health_command;
  // A relative path starts in the release.
  if (
    program === undefined ||
    (!program.startsWith('/') && dirname(program) !== '.') ||
    program.startsWith('./')
  )
    return [];
  const found = findProgram(program);
  return [
    found === undefined
      ? warning(
          `The health command ${program} is not installed.`,
          'Unless Puppet installs it, every new release will fail. Check agent.health_command.',
        )
      : ok(`Health command at ${found}.`),
  ];
}

async function askVersion(program: string, advice: string): Promise<string | Finding> {
  const { exitCode, stdout, stderr } = await runProgram(program, ['--version'], {
    timeoutSeconds: VERSION_SECONDS,
  });
  if (exitCode !== 0) {
    const reason = stderr.trim().split('\n', 1)[0]?.slice(0, 300) || `exit code ${exitCode}`;
    return failed(`"${program} --version" failed: ${reason}`, advice);
  }
  return (
    semver.coerce(stdout.toString())?.version ??
    warning(`${program} does not say what version it is.`, advice)
  );
}
