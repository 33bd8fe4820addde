// Run by `npm run test:install`, apart from the other tests because it needs the npm registry.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { followQuickStart } from './follow-page.js';
import { expectToShipWorkload } from './workload.js';

const ROOT = packageFile('');
const TIME_LIMIT_MS = 600_000;
const GREETING = 'Hello';
// What `npm run` tells its children of this checkout must not reach the npm under test.
const NPM_ENV = { ...process.env, npm_config_local_prefix: undefined, npm_config_prefer_offline: 'true' };

function output(program: string, args: string[], cwd: string) {
  return execFileSync(program, args, { cwd, env: NPM_ENV, encoding: 'utf8', stdio: 'pipe' });
}

/** The work tree as a fresh clone would have it, changes that are not committed included. */
function freshClone() {
  const clone = gitRepo();
  const files = output('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], ROOT);
  for (const file of files.split('\0').filter((file) => file !== '' && existsSync(join(ROOT, file)))) {
    cpSync(join(ROOT, file), join(clone.path, file));
  }
  clone.commit();
  return clone;
}

function installGlobally(prefix: string, ...args: string[]) {
  output('npm', ['install', '--global', '--prefix', prefix, '--no-audit', ...args], prefix);
}

function expectToWork(prefix: string) {
  const [command, place] = [join(prefix, 'bin/pupistry'), scratch()];
  output(command, ['init', 'repo'], place);
  expect(readdirSync(join(place, 'repo'))).toContain('.gitignore');
  expect(JSON.parse(output(command, ['puppetfile', 'repo/Puppetfile', '--json'], place)).modules).toEqual([]);
}

const installedIn = (prefix: string, path = '') => join(prefix, 'lib/node_modules/pupistry', path);

test(
  "the README's quick start works on a fresh clone",
  async () => {
    const clone = freshClone().path;
    const { printed } = await followQuickStart(clone, NPM_ENV);
    expect(printed('pupistry apply --local ~/control-repo --noop')).toEqual([
      expect.stringContaining(GREETING),
    ]);
    // Packing ran `npm ci` there.
    expect(output(join(clone, 'bin/run.js'), ['--version'], clone)).toMatch(/^pupistry \d/);
  },
  TIME_LIMIT_MS,
);

test(
  'a git URL installs with no flag, at first and over an earlier install, and gives the same bytes as this build',
  async () => {
    const [clone, prefix] = [freshClone(), scratch()];
    installGlobally(prefix, `git+file://${clone.path}`);
    expectToWork(prefix);
    for (const file of ['dist/agent.mjs', 'dist/bom.cdx.json'])
      expect(readFileSync(installedIn(prefix, file)).equals(readFileSync(packageFile(file)))).toBe(true);

    rmSync(join(clone.path, 'docs/settings.md'));
    clone.commit({ 'docs/added.md': 'Added.' });
    installGlobally(prefix, `git+file://${clone.path}`);
    rmSync(clone.path, { recursive: true });
    expectToWork(prefix);
    const pages = readdirSync(installedIn(prefix, 'docs'));
    expect([pages.includes('added.md'), pages.includes('settings.md')]).toEqual([true, false]);
    expect(readdirSync(join(prefix, 'lib/node_modules'))).toEqual(['pupistry']);
    await expectToShipWorkload(join(prefix, 'bin/pupistry'));
  },
  2 * TIME_LIMIT_MS,
);

test(
  'what is installed from a git URL with --install-links works without the repository',
  () => {
    const [clone, prefix] = [freshClone(), scratch()];
    installGlobally(prefix, '--install-links', `git+file://${clone.path}`);
    rmSync(clone.path, { recursive: true });
    expectToWork(prefix);
  },
  TIME_LIMIT_MS,
);

test(
  'what is installed from the file of npm pack works without the repository',
  async () => {
    const [clone, prefix] = [freshClone(), scratch()];
    installGlobally(
      prefix,
      `./${output('npm', ['pack', '--silent', `git+file://${clone.path}`], prefix).trim()}`,
    );
    rmSync(clone.path, { recursive: true });
    expectToWork(prefix);
    await expectToShipWorkload(join(prefix, 'bin/pupistry'));
  },
  TIME_LIMIT_MS,
);

test(
  'a checkout that is installed as a link stays one',
  () => {
    const [clone, prefix] = [freshClone(), scratch()];
    installGlobally(prefix, clone.path);
    expect(realpathSync(installedIn(prefix))).toBe(realpathSync(clone.path));
    expectToWork(prefix);
  },
  TIME_LIMIT_MS,
);
