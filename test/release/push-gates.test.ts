import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { check } from '../../src/preview/check/check.js';
import { readHistory } from '../../src/release/history.js';
import { push } from '../../src/release/push.js';
import { hasPassedCheck } from '../../src/workstation/check-record.js';
import { addBranch } from '../build/fixture.js';
import { fakeValidator } from '../preview/check/support.js';
import { runCli, startCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';

const latest = { channel: 'latest' };
const UNCHECKED = /has not passed a full check/;

async function newSite(settings: object = { require_check: true }) {
  const puppet = fakeValidator();
  const control = gitRepo({ 'manifests/10-a.pp': '', 'manifests/20-b.pp': '' });
  addBranch(control, 'feature/x');
  const general = { store_path: scratch(), gpg_disable: true };
  const context = testContext({
    general,
    build: { puppetcode: control.path, ...settings },
    agent: { puppet: puppet.path },
  });
  const { version } = await build(context);
  const actions = async (channel = 'latest') =>
    (await readHistory(context, { channel, limit: 10 })).entries.map(({ action }) => action);
  return {
    ...context,
    puppet,
    control,
    general,
    actions,
    passed: () => hasPassedCheck(context.settings, version),
  };
}

test('with build.require_check, push takes only the version that passed a full check', async () => {
  const site = await newSite();
  await expect(push(site, { ...latest, force: true })).rejects.toThrow(UNCHECKED);
  expect(await check(site, { environments: ['feature/x'] })).toMatchObject({ passed: true, full: false });
  expect(await check(site, { manifests: ['manifests/10-a.pp'] })).toMatchObject({
    passed: true,
    full: false,
  });
  await expect(push(site, latest)).rejects.toThrow(UNCHECKED);

  expect((await check(site, { manifests: ['manifests/10-a.pp', './manifests/20-b.pp'] })).full).toBe(true);
  await check(site, { environments: ['master'] });
  await expect(check(site, { environments: ['mastr'] })).rejects.toMatchObject({
    advice: 'Did you mean "master"?',
  });
  await push(site, { ...latest, skipCheck: true });
  expect((await check(site, { manifests: ['absent.pp'] })).problems[0].message).toContain(
    '--manifest absent.pp',
  );
  expect(await site.passed()).toBe(false);

  await check(site);
  site.control.commit({ 'manifests/broken.pp': '' });
  await build(site);
  await expect(push(site, latest)).rejects.toThrow(UNCHECKED);
  expect(await check(site)).toMatchObject({ passed: false, full: true });
  await expect(push(site, latest)).rejects.toThrow(UNCHECKED);
  await push(site, { ...latest, skipCheck: true });
  expect(await site.actions()).toEqual(['push --skip-check', 'push']);

  // What is carried over is part of the release, and is checked as the rest is.
  await build(site, { environments: ['feature_x'] });
  expect((await check(site)).environments).toMatchObject([
    { passed: true },
    { name: 'master', passed: false },
  ]);
});

test('an interrupted check withdraws the pass, ends Puppet and leaves no scratch folder', async () => {
  const site = await newSite();
  await check(site);
  expect(await site.passed()).toBe(true);
  site.puppet.touch('hold');
  const TMPDIR = scratch();
  const { child, finished } = startCli(['check', '--no-cache', '--config', site.file], { env: { TMPDIR } });
  while (!site.puppet.has('started')) await sleep(20);
  child.kill('SIGINT');
  await finished;
  expect(child.signalCode).toBe('SIGINT');
  expect(readdirSync(TMPDIR)).toEqual([]);
  expect(await site.passed()).toBe(false);
  while (existsSync(`/proc/${site.puppet.read('pid')}/cwd`)) await sleep(20);
});

test('a damaged record vouches for nothing, and a newer one is refused by name', async () => {
  const site = await newSite();
  const { version } = await check(site);
  const directory = join(site.settings.general.app_cache, 'checks');
  const file = join(
    directory,
    readdirSync(directory).find((name) => name.endsWith('.json'))!,
  );
  writeFileSync(file, '{"format": 1, "vers');
  await expect(push(site, latest)).rejects.toThrow(UNCHECKED);
  writeFileSync(file, JSON.stringify({ format: 2, version }));
  await expect(push(site, latest)).rejects.toThrow(/has format 2/);
});

test('a working tree needs --force once on each channel, and never removes an environment', async () => {
  const site = await newSite({});
  await push(site, { ...latest, force: true });
  writeFiles(site.control.path, { 'manifests/30-uncommitted.pp': '' });
  await build(site, { from: site.control.path });
  await expect(push(site, { ...latest, skipCheck: true })).rejects.toThrow(/master from a working tree/);
  await push(site, { ...latest, force: true });

  addBranch(site.control, 'feature/x', { 'manifests/20-b.pp': '# Changed.' });
  await build(site, { environments: ['feature_x'] });
  await expect(push(site, { channel: 'canary' })).rejects.toThrow(/master from a working tree/);
  await push(site, latest);
  expect(await site.actions()).toEqual(['push', 'push --force', 'push']);

  const { app_cache } = site.settings.general;
  const storeless = testContext({ general: { app_cache }, build: { puppetcode: site.control.path } });
  await build(storeless, { from: site.control.path });
  await expect(push(site, { ...latest, force: true })).rejects.toThrow(/would remove feature_x/);

  await build(site);
  await push(site, latest);
  expect(site.logged()).toContain('The live master came from a working tree');
});

test('the command exits 4 for errors, 2 for bad flags, and 1 without Puppet or a build', async () => {
  const site = await newSite();
  site.control.commit({ 'manifests/broken.pp': '' });
  const { version } = await build(site);
  expect(await runCli(['check', '--config', site.file])).toMatchObject({
    code: 4,
    stdout: expect.stringContaining(
      `manifests/broken.pp:2:3: error: Broken.\n  in master\n\nBuild ${version.slice(0, 12)} failed: 1 error in 1 environment.`,
    ),
  });
  expect((await runCli(['check', '--json', '--markdown', '--config', site.file])).code).toBe(2);
  const settings = { ...site.settings, agent: { ...site.settings.agent, puppet: '/absent/puppet' } };
  await expect(check({ ...site, settings })).rejects.toMatchObject({
    exitCode: 1,
    advice: expect.stringContaining('Install Puppet'),
  });
  await expect(check(testContext())).rejects.toThrow('Nothing has been built yet.');
});
