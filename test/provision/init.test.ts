import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { UsageError } from '../../src/basics/errors.js';
import { writeControlRepo } from '../../src/provision/init.js';
import { runCli, runCliJson } from '../support/cli.js';
import { recordingLogger } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';

const { log } = recordingLogger();

test('init makes a repository on master, whatever git would name its first branch', async () => {
  const home = scratch();
  writeFiles(home, { gitconfig: '[init]\ndefaultBranch = main\n' });
  const env = { GIT_CONFIG_GLOBAL: join(home, 'gitconfig') };
  const { directory, files } = await runCliJson(['init', "new/it's here"], { cwd: home, env });

  expect(directory).toBe(join(home, "new/it's here"));
  const git = (...args: string[]) => execFileSync('git', ['-C', directory, ...args], { encoding: 'utf8' });
  expect(git('branch', '--show-current')).toBe('master\n');
  expect(git('ls-files', '--others', '--exclude-standard').trim().split('\n')).toEqual(files);
  expect(git('check-ignore', 'settings.yaml', 'modules/stdlib')).toBe('settings.yaml\nmodules/stdlib\n');
});

test('real Puppet applies it in strict mode, with the data of one node, and changes nothing', async () => {
  const [environments, own] = [scratch(), scratch()];
  await writeControlRepo(join(environments, 'master'), log);
  const places = ['confdir', 'vardir', 'codedir', 'logdir', 'rundir', 'ssldir', 'publicdir'];
  const args = [
    ['apply', '--detailed-exitcodes', '--strict=error', '--strict_variables', '--certname=web1.example.com'],
    places.map((place) => `--${place}=${join(own, place)}`),
    ['--environmentpath', environments, '--environment', 'master', '-e', ''],
  ];
  const { status, stdout } = spawnSync('puppet', args.flat(), { env: process.env, encoding: 'utf8' });
  expect(stdout).toContain('Hello from the first web server, in environment master');
  expect(status).toBe(0);
});

test('an empty clone keeps its branch, with a warning if nodes would not use it', async () => {
  const clone = gitRepo();
  clone.git('switch', '--create', 'main');
  const { log, logged } = recordingLogger();
  await writeControlRepo(clone.path, log);
  expect(clone.git('branch', '--show-current')).toBe('main');
  expect(logged()).toContain('this repository is on main');
});

test.each([
  ['a directory with a file', '.'],
  ['a file', 'Puppetfile'],
])('%s is refused and left as it was', async (_, name) => {
  const directory = scratch();
  writeFiles(directory, { Puppetfile: 'mine' });
  await expect(writeControlRepo(join(directory, name), log)).rejects.toThrow(UsageError);
  expect(readdirSync(directory)).toEqual(['Puppetfile']);
  expect(readFileSync(join(directory, 'Puppetfile'), 'utf8')).toBe('mine');
});

test.each([[[]], [['']]])('init %j is a usage error', async (args) => {
  const cwd = scratch();
  expect(await runCli(['init', ...args], { cwd })).toMatchObject({ code: 2, stdout: '' });
  expect(readdirSync(cwd)).toEqual([]);
});

test.each(['.', 'new/repo'])('without git, init %s says so and leaves nothing behind', async (name) => {
  const cwd = scratch();
  const { code, stderr } = await runCli(['init', name], { cwd, env: { PATH: scratch() } });
  expect(stderr).toContain('Cannot run git');
  expect(code).toBe(1);
  expect(existsSync(cwd) && readdirSync(cwd)).toEqual([]);
});
