// Each layout of docs/guides/from-git-pull.md, with the real command and the real Puppet. test/deploy runs the one for SSH.
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { filesIn } from '../agent/support.js';
import { runCli, runCliJson } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { privatePuppet } from './support.js';

function copyOf(example: string) {
  const directory = scratch();
  cpSync(packageFile(`examples/${example}`), directory, { recursive: true });
  return { directory, target: join(scratch(), 'target') };
}

async function apply(args: string[], puppetArgs: string[] = [], options = {}) {
  const { code, stdout, stderr } = await runCli(
    ['apply', '--json', ...args, '--', ...privatePuppet(), ...puppetArgs],
    options,
  );
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

test('roles and profiles: a local run with the role as a fact', async () => {
  const { directory, target } = copyOf('roles-and-profiles');
  const before = filesIn(directory);
  const HOME = scratch();
  const result = await apply(['--local', '.', '--fact', 'role=web', '--fact', `target=${target}`], [], {
    cwd: directory,
    env: { HOME },
  });
  expect(result).toMatchObject({ outcome: 'applied', directory, environment: 'production', version: null });
  expect(filesIn(target)).toEqual({ motd: 'This is a web node.\n', 'web.conf': 'listen 8080;\n' });
  expect(filesIn(directory)).toEqual(before);
  expect(readdirSync(join(HOME, '.pupistry/cache/local')).sort()).toEqual([
    'lock',
    expect.stringMatching(/\.times$/),
  ]);
});

test('roles and profiles: every role compiles, in a build from the working tree', async () => {
  const { file } = testContext();
  await runCliJson(['build', '--from', copyOf('roles-and-profiles').directory, '--config', file]);
  const nodes = ['db1', 'web1'].map((name) => ({ name, passed: true }));
  expect(await runCliJson(['check', '--config', file])).toMatchObject({
    problems: [],
    environments: [{ nodes }],
  });
});

test('one site.pp: build, push, and apply on a node', async () => {
  const { directory, target } = copyOf('single-site-pp');
  gitRepo({}, directory);
  const site = await newSite();
  const workstation = site.workstation({ build: { puppetcode: directory } });
  for (const command of ['build', 'push']) await runCliJson([command, '--config', workstation.file]);
  const node = site.node({ agent: { facts: { target } } });
  const result = await apply(['--config', node.file], ['--certname', 'web1.example.com']);
  expect(result).toMatchObject({ outcome: 'applied', counts: { changed: 3 } });
  expect(filesIn(target)).toEqual({
    motd: 'web1.example.com is a web server.\n',
    'robots.txt': 'User-agent: *\nDisallow: /admin\n',
  });
});

test("an application's subdirectory: a local run, with an edit that is not committed", async () => {
  const { directory, target } = copyOf('app-subdirectory');
  const repo = gitRepo({}, directory);
  repo.git('checkout', '--quiet', '-b', 'more-workers');
  writeFiles(directory, {
    'deploy/puppet/data/common.yaml': "shop::folder: '%{facts.target}'\nshop::workers: 8\n",
  });
  const result = await apply(
    ['--local', '.', '--config', 'pupistry.yaml', '--fact', `target=${target}`],
    [],
    { cwd: directory },
  );
  expect(result).toMatchObject({ outcome: 'applied', environment: 'more_workers' });
  expect(filesIn(target)).toEqual({ 'shop.ini': 'workers = 8\n' });
  expect(repo.git('status', '--porcelain')).toBe('M deploy/puppet/data/common.yaml');
});

test('numbered manifests: in order, with a file of FACTER_ variables and no settings', async () => {
  const { directory, target } = copyOf('numbered-manifests');
  const facts = ['--facts-file', join(directory, 'facts.sh'), '--fact', `target=${target}`];
  const steps = ['--manifest', 'steps/10-base.pp', '--manifest', 'steps/20-app.pp'];
  const result = await apply(['--local', directory, ...facts, ...steps]);
  expect(result).toMatchObject({ outcome: 'applied', counts: { changed: 3 }, failedManifest: null });
  expect(filesIn(target)).toEqual({
    'site-name': "Ada's shop",
    'app.conf': "title = Ada's shop\nport = 8080\n",
  });
});

test('a load balancer: check collects from the nodes in facts/, and every export has its rule', async () => {
  const { file } = testContext();
  await runCliJson(['build', '--from', copyOf('load-balancer').directory, '--config', file]);
  const { problems } = await runCliJson(['check', '--config', file]);
  expect(problems).toMatchObject([{ message: expect.stringContaining('no node file') }]);
});
