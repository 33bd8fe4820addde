import { readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { check } from '../../../src/preview/check/check.js';
import { addBranch, mod } from '../../build/fixture.js';
import { testContext } from '../../support/context.js';
import { gitRepo } from '../../support/git.js';
import { fakeValidator } from './support.js';

test('each distinct part is validated once, until it or Puppet changes, and a damaged cache only costs time', async () => {
  const puppet = fakeValidator();
  const ntp = gitRepo({ 'manifests/broken.pp': '' });
  const control = gitRepo({
    Puppetfile: mod('ntp', ntp),
    'environment.conf': 'modulepath = site\n',
    'manifests/site.pp': '',
    'site/role/manifests/web.pp': '',
  });
  addBranch(control, 'other');
  const site = testContext({ build: { puppetcode: control.path }, agent: { puppet: puppet.path } });
  const everything = ['environment.conf', 'manifests/broken.pp', 'manifests/site.pp', 'manifests/web.pp'];
  await build(site);
  const first = await check(site);
  expect(puppet.validated()).toEqual(everything);
  expect(first.problems).toMatchObject([
    { file: 'modules/ntp/manifests/broken.pp', environments: ['master', 'other'] },
  ]);

  expect(await check(site)).toEqual(first);
  expect(puppet.validated()).toEqual([]);
  expect(await check(site, { cache: false })).toEqual(first);
  expect(puppet.validated()).toEqual(everything);

  control.commit({ 'manifests/site.pp': '# Changed.' });
  await build(site);
  const second = await check(site);
  expect(second.problems).toEqual(first.problems);
  expect(puppet.validated()).toEqual(['environment.conf', 'manifests/site.pp']);

  const afresh = [...everything, 'manifests/site.pp'].sort();
  const records = join(site.settings.general.app_cache, 'records');
  for (const name of readdirSync(records)) writeFileSync(join(records, name), '{"problems": []}');
  expect(await check(site)).toEqual(second);
  expect(puppet.validated()).toEqual(afresh);

  puppet.setVersion('8.0.0');
  expect(await check(site)).toEqual({ ...second, puppet: '8.0.0' });
  expect(puppet.validated()).toEqual(afresh);

  rmSync(records, { recursive: true });
  writeFileSync(records, 'not a directory');
  expect(await check(site)).toEqual({ ...second, puppet: '8.0.0' });
});

test.each([false, true])(
  'a facts link that leads nowhere draws a warning, with hieracrypt: %s',
  async (hieracrypt) => {
    const control = gitRepo({
      'manifests/site.pp': '',
      'hiera.yaml': 'version: 5\n',
      'data/common.yaml': '{}',
    });
    symlinkSync('gone', join(control.path, 'facts'));
    control.commit();
    const site = testContext({
      build: { puppetcode: control.path, hieracrypt },
      agent: { puppet: fakeValidator().path },
    });
    await build(site);
    expect((await check(site)).problems).toMatchObject([{ severity: 'warning', file: 'facts' }]);
  },
);

test('a Puppet that dies while compiling fails those nodes, hides nothing else, and is tried again', async () => {
  const puppet = fakeValidator();
  const control = gitRepo({
    'manifests/broken.pp': '',
    'facts/a.yaml': 'role: a',
    'facts/b.yaml': 'role: b',
  });
  const site = testContext({ build: { puppetcode: control.path }, agent: { puppet: puppet.path } });
  await build(site);
  for (let run = 0; run < 2; run += 1) {
    expect((await check(site)).problems).toMatchObject([
      { file: null, message: expect.stringContaining('exit code 9'), nodes: ['a', 'b'] },
      { file: 'manifests/broken.pp' },
    ]);
    expect(puppet.args()[1]).toMatch(/compile\.rb$/);
  }
});
