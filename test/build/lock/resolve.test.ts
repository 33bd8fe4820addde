import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeLocked } from '../../../src/build/lock/changes.js';
import { findOutdated } from '../../../src/inspect/outdated/outdated.js';
import { startForge } from '../../support/forge.js';
import { gitRepo } from '../../support/git.js';
import { mod } from '../fixture.js';
import { type Needs, lockSite, metadataOf, publish } from './support.js';

async function forgeWith(releases: Record<string, Needs>) {
  const forge = await startForge();
  for (const [release, needs] of Object.entries(releases)) {
    const [slug = '', version = ''] = release.split(' ');
    publish(forge, slug, version, needs);
  }
  return forge;
}

const STACK = {
  'acme-lib 1.0.0': {},
  'acme-lib 2.0.0': {},
  'acme-web 1.0.0': { 'acme/lib': '>= 1.0.0 < 2.0.0' },
  'acme-app 1.0.0': { 'acme-web': '1.x' },
};

test('dependencies are warned of until they are asked for, and then the file remembers', async () => {
  const forge = await forgeWith(STACK);
  const site = lockSite(forge, { Puppetfile: "moduledir 'vendor'\nmod 'acme/app'\n" });
  await site.lock();
  expect(site.locked()).toEqual({ app: '1.0.0' });
  expect(site.logged()).toContain('app needs acme-web 1.x, which is missing.');

  expect((await site.lockAndCommit({ dependencies: true })).unmetDependencies).toEqual([]);
  expect(site.text()).toMatch(
    / {2}lib:\n {4}type: forge\n.*\n {4}version: 1.0.0\n.*\n {4}required_by:\n {6}- web\n\n/,
  );
  await site.build();
  expect((await site.layout()).modules.map(({ path }) => path)).toEqual([
    'vendor/app',
    'vendor/lib',
    'vendor/web',
  ]);

  publish(forge, 'acme-lib', '1.5.0');
  const asked = forge.requests.length;
  mkdirSync(join(site.control.path, 'deep'));
  const again = await site.lock({ directory: join(site.control.path, 'deep') });
  expect(again).toMatchObject({ written: false, dependencies: true, changes: [] });
  expect(forge.requests).toHaveLength(asked);

  site.control.commit({ 'pupistry.lock': site.text().replace(/ {2}lib:.*?\n\n/s, '') });
  expect(await site.failure()).toContain('web needs lib, which is not locked');
  await site.lock({ dependencies: false });
  expect(site.locked()).toEqual({ app: '1.0.0' });
});

test('--update moves what it names and what must follow, and outdated lists what it would move', async () => {
  const forge = await forgeWith({ ...STACK, 'acme-other 1.0.0': {} });
  const repo = gitRepo({ file: 'first' });
  repo.git('tag', 'v1');
  const first = repo.git('rev-parse', 'HEAD');
  const Puppetfile = `mod 'acme/other', :latest\nmod 'acme/web', '< 9'\n${mod('tagged', repo, "tag: 'v1'")}${mod('tip', repo)}`;
  const site = lockSite(forge, { Puppetfile });
  await site.lockAndCommit({ dependencies: true });
  publish(forge, 'acme-web', '2.0.0', { 'acme/lib': '2.x' });
  publish(forge, 'acme-other', '1.1.0');
  const second = repo.commit({ file: 'second' });
  repo.git('tag', '--force', 'v1');

  await site.build();
  const { outdated, failures } = await findOutdated(site);
  expect(failures).toEqual([]);
  expect(outdated.map(({ name, current, latest }) => `${name} ${current} ${latest}`)).toEqual([
    'lib 1.0.0 2.0.0',
    'other 1.0.0 1.1.0',
    `tagged v1@${first.slice(0, 12)} v1@${second.slice(0, 12)}`,
    `tip master@${first.slice(0, 12)} master@${second.slice(0, 12)}`,
    'web 1.0.0 2.0.0',
  ]);

  expect(await site.refusal({ update: ['wbe'] })).toContain('There is no module "wbe"');
  expect(
    describeLocked(await site.lock({ update: ['acme/web'] }))
      .split('\n')
      .slice(0, -1),
  ).toEqual(['moved  lib  1.0.0 -> 2.0.0  acme-lib', 'moved  web  1.0.0 -> 2.0.0  acme-web']);

  forge.publish('acme-lib', '2.0.0', { file: 'replaced' });
  const { changes } = await site.lock({ update: [] });
  expect(changes.map(({ name, alarm }) => [name, alarm])).toEqual([
    ['lib', expect.stringContaining('acme-lib 2.0.0 has been REPLACED')],
    ['other', null],
    ['tagged', `The tag v1 of ${repo.path} has MOVED, from ${first} to ${second}.`],
    ['tip', null],
  ]);
  expect(site.logged()).toContain('has MOVED');
  expect(site.logged()).not.toContain('This build');
});

test('a conflict is explained by its chains, and says which pin is in the way', async () => {
  const forge = await forgeWith({ ...STACK, 'acme-db 1.0.0': { 'acme/lib': '>= 2.0.0' } });
  const site = lockSite(forge, { Puppetfile: "mod 'acme/lib'\nmod 'acme/app'\nmod 'acme/db'" });
  expect((await site.refusal({ dependencies: true })).split('\n').slice(0, -1)).toEqual([
    'No version of acme-lib will do:',
    '  Puppetfile needs acme-lib (any version)',
    '  Puppetfile -> acme-db 1.0.0 needs acme-lib >= 2.0.0',
    '  Puppetfile -> acme-app 1.0.0 -> acme-web 1.0.0 needs acme-lib >= 1.0.0 < 2.0.0',
    '  The Forge has 2.0.0, 1.0.0.',
  ]);

  site.control.commit({ Puppetfile: "mod 'acme/lib'" });
  await site.lock({ dependencies: true });
  const before = site.text();
  site.control.commit({ Puppetfile: "mod 'acme/lib'\nmod 'acme/web'" });
  expect(await site.refusal()).toMatch(/pupistry.lock holds it at 2.0.0.\n.*"pupistry lock --update lib"/);
  expect(site.text()).toBe(before);

  publish(forge, 'acme-web', '1.0.0', { 'acme/absent': null });
  expect(await site.refusal()).toMatch(/^Puppetfile -> acme-web 1.0.0 needs acme-absent: .* has no module/);
  publish(forge, 'acme-web', '1.0.0', { 'acme/lib': 'newest' });
  expect(await site.refusal()).toContain('"newest", which is not a range');
  publish(forge, 'acme-web', '1.0.0', { '../../v1': null });
  expect(await site.refusal()).toContain('which is not a name');
});

test('an older release is taken when the newest conflicts, with a warning', async () => {
  const forge = await forgeWith({ ...STACK, 'acme-web 2.0.0': { 'acme/lib': '2.x' } });
  const site = lockSite(forge, { Puppetfile: "mod 'acme/web'\nmod 'acme/lib', '1.0.0'" });
  await site.lock({ dependencies: true });
  expect(site.locked()).toEqual({ lib: '1.0.0', web: '1.0.0' });
  expect(site.logged()).toContain('acme-web is held back at 1.0.0, since 2.0.0 leads to a conflict');
  expect(forge.paths()).not.toContain('/v3/files/acme-web-2.0.0.tar.gz');
});

test("forks, local modules, exclusions, cycles, and a Forge that does not tell a release's needs", async () => {
  const forge = await forgeWith({
    'acme-ping 1.0.0': { 'acme/pong': null },
    'acme-pong 1.0.0': { 'acme/ping': '1.x' },
  });
  const needs = { 'acme/fork': '9.x', 'acme/own': '9.x', 'acme/unwanted': null };
  forge.publish('acme-app', '1.0.0', {
    'metadata.json': JSON.stringify(metadataOf('acme-app', '1.0.0', needs)),
  });
  const fork = gitRepo({
    'metadata.json': JSON.stringify(metadataOf('us-fork', '1.0.0', { 'acme/ping': null })),
  });
  const Puppetfile = `mod 'acme/app'\n${mod('fork', fork)}mod 'acme/own', local: true\n`;
  const site = lockSite(forge, { Puppetfile: `${Puppetfile}exclusion 'acme/unwanted'` });
  const { unmetDependencies } = await site.lock({ dependencies: true });
  expect(Object.keys(site.locked())).toEqual(['app', 'fork', 'ping', 'pong']);
  expect(unmetDependencies).toMatchObject([{ dependency: 'acme-fork', reason: 'otherOwner' }]);
  site.control.commit({ Puppetfile });
  expect(await site.failure()).toContain('the exclusions have changed');
});

test('lock shows a dependency that a clean merge has left unmet', async () => {
  const forge = await forgeWith({
    'acme-app 1.0.0': { 'acme-ini': '< 1.1.0' },
    'acme-ini 1.0.0': {},
    'acme-ini 1.1.0': {},
  });
  const site = lockSite(forge, { Puppetfile: "mod 'acme/app'\nmod 'acme/ini', '1.1.0'" });
  await site.lock();
  expect(await site.lock()).toMatchObject({
    written: false,
    unmetDependencies: [{ dependency: 'acme-ini' }],
  });
});

test('what a stale Puppetfile.lock has moves only if it must, and is then shown as moved', async () => {
  const forge = await forgeWith({
    'acme-app 2.0.0': { 'acme-lib': '>= 1.0.0', 'acme-web': '>= 2.0.0' },
    ...{ 'acme-lib 1.0.0': {}, 'acme-lib 2.0.0': {}, 'acme-web 1.0.0': {}, 'acme-web 2.0.0': {} },
  });
  const site = lockSite(forge, {
    Puppetfile: "mod 'acme/app', '2.0.0'",
    'Puppetfile.lock': `FORGE\n  specs:\n${['app', 'lib', 'web'].map((name) => `    acme-${name} (1.0.0)\n`).join('')}`,
  });
  expect((await site.lock()).changes).toMatchObject([
    { name: 'app', change: 'moved', from: '1.0.0', to: '2.0.0' },
    { name: 'lib', change: 'added', to: '1.0.0' },
    { name: 'web', change: 'moved', from: '1.0.0', to: '2.0.0' },
  ]);
  expect(site.logged()).toContain('has acme-web 1.0.0, but it is locked at 2.0.0');
});

test('it starts from a Puppetfile.lock, even one that git ignores, and follows dependencies from then on', async () => {
  const forge = await forgeWith({
    ...STACK,
    'acme-lib 1.5.0': {},
    'acme-app 2.0.0': {},
    'acme-new 1.0.0': {},
  });
  const repo = gitRepo({ file: 'first' });
  const first = repo.git('rev-parse', 'HEAD');
  repo.commit({ file: 'second' });
  const site = lockSite(forge, {
    Puppetfile: `mod 'acme/app'\nmod 'acme/new'\n${mod('acme-ntp', repo)}`,
    '.gitignore': '*.lock',
  });
  const librarians = `FORGE
  remote: ${forge.url}
  specs:
    acme/app (1.0.0)
      acme/web (~> 1.0)
    acme-lib (1.0.0)
    acme-web (1.0.0)
      acme-lib (< 2.0.0, >= 1.0.0)

GIT
  remote: ${repo.path}
  ref: master
  sha: ${first}
  specs:
    acme-ntp (0.0.1)

DEPENDENCIES
  acme-app (>= 0)
`;
  const write = (text: string) => writeFileSync(join(site.control.path, 'Puppetfile.lock'), text);
  write(librarians.replace('(0.0.1)', '(0.0.1)\n      acme-inner (>= 0)\n    acme-inner (0.0.1)'));
  expect(await site.refusal()).toContain('takes inner, which acme-ntp needs, from');
  write(librarians.replace('GIT', '======='));
  expect(await site.refusal()).toContain('Puppetfile.lock:10: it has the conflict markers');

  write(`\ufeff${librarians.replaceAll('\n', '\r\n')}`);
  expect((await site.lock()).dependencies).toBe(true);
  expect(site.locked()).toEqual({ app: '1.0.0', lib: '1.0.0', new: '1.0.0', ntp: first, web: '1.0.0' });
  expect(site.logged()).toMatch(/does not have new as the Puppetfile names it.*Git ignores pupistry.lock/s);
});
