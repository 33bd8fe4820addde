// Run by `npm run test:install`, apart from the other tests because it needs the npm registry.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { ROOT, expectDemoToWork } from './demo.js';

const TIME_LIMIT_MS = 600_000;

function output(program: string, args: string[], cwd: string) {
  // What `npm run` tells its children of this checkout must not reach the npm under test.
  const env = { ...process.env, npm_config_local_prefix: undefined, npm_config_prefer_offline: 'true' };
  return execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' });
}

/** The work tree as a fresh clone would have it, changes that are not committed included. */
function freshClone() {
  const clone = gitRepo();
  const files = output('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], ROOT);
  for (const file of files.split('\0').filter((file) => file !== '' && existsSync(join(ROOT, file)))) {
    cpSync(join(ROOT, file), join(clone.path, file));
  }
  clone.commit();
  return clone.path;
}

function installGlobally(...args: string[]) {
  const prefix = scratch();
  output('npm', ['install', '--global', '--prefix', prefix, '--no-audit', ...args], prefix);
  return join(prefix, 'bin/pupistry');
}

test(
  'npm ci leaves bin/run.js runnable, and what npm pack makes works without the checkout',
  async () => {
    const [clone, destination] = [freshClone(), scratch()];
    output('npm', ['ci', '--no-audit'], clone);
    expect(output(join(clone, 'bin/run.js'), ['--version'], clone)).toMatch(/^pupistry \d/);
    output('npm', ['pack', '--pack-destination', destination], clone);
    rmSync(clone, { recursive: true });
    const command = installGlobally(join(destination, readdirSync(destination)[0]));
    await expectDemoToWork('--command', command);
    output(command, ['init', 'repo'], destination);
    expect(readdirSync(join(destination, 'repo'))).toContain('.gitignore');
  },
  TIME_LIMIT_MS,
);

test(
  'what is installed from a git URL works without the repository',
  async () => {
    const clone = freshClone();
    const command = installGlobally('--install-links', `git+file://${clone}`);
    rmSync(clone, { recursive: true });
    await expectDemoToWork('--command', command);
  },
  TIME_LIMIT_MS,
);
