import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { checkLocalSource } from '../../src/build/local-sources.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { builder, mod } from './fixture.js';

test.each([
  'http://127.0.0.1:1#@127.0.0.1:2/MARKER',
  'http://127.0.0.1:1?@127.0.0.1:2/MARKER',
  'http://user:MARKER/b@127.0.0.1:1/repo',
  'http://user:MARKER b@127.0.0.1:1/repo',
])('%s could pass for another URL, so it is refused unseen, offline too', async (url) => {
  for (const site of [builder(url), builder(gitRepo({ Puppetfile: mod('m', url) }))]) {
    for (const offline of [false, true]) {
      const failure = await site.failure({ offline });
      expect(failure).toContain('cannot be told apart');
      expect(failure + site.logged()).not.toContain('MARKER');
    }
  }
});

test('the value of a variable that a Puppetfile may read stays out of the log', async () => {
  process.env.MODULE_TOKEN = 'marker-value';
  const Puppetfile = mod('m', gitRepo({ file: '' }), ":ref => ENV['MODULE_TOKEN']");
  const site = builder(gitRepo({ Puppetfile }), { puppetfile_env: ['MODULE_TOKEN'] });
  expect(site.log.redact(await site.failure())).toContain('no branch, tag or commit "***"');
});

test('a commit is found once a shallow remote has gained it', async () => {
  const origin = gitRepo({ file: 'old' });
  const old = origin.git('rev-parse', 'HEAD');
  origin.commit({ file: 'new' });
  const shallow = join(scratch(), 'shallow');
  origin.git('clone', '--depth=1', `file://${origin.path}`, shallow);
  const site = builder(gitRepo({ Puppetfile: mod('m', shallow, `:commit => '${old}'`) }));
  expect(await site.failure()).toContain('has no branch, tag or commit');
  origin.git('-C', shallow, 'fetch', '--unshallow');
  expect(await site.pins()).toEqual({ m: old });
});

test('build.local_sources confines what is read from this machine', async () => {
  const [allowed, other] = [gitRepo({ file: '' }), gitRepo({ secret: '' })];
  symlinkSync(other.path, join(allowed.path, 'door'));
  const settings = { local_sources: [allowed.path] };
  await builder(gitRepo({ Puppetfile: mod('m', allowed) }), settings).build();
  const Puppetfile = [
    mod('a', other),
    mod('b', `file://${allowed.path}/%2e%2e/..${other.path}`),
    mod('c', join(allowed.path, 'door')),
    mod('d', `${allowed.path}-sibling`),
    `mod 'e', :type => 'tarball', :source => '../backup.tgz'\n`,
    `mod 'f', :svn => 'file://${allowed.path}/door/trunk'\n`,
  ].join('');
  const failure = await builder(gitRepo({ Puppetfile }), settings).failure();
  expect(failure.match(/outside build.local_sources/g)).toHaveLength(6);
});

test('without that setting, a path draws a warning if others can push to the control repo', () => {
  const warning = (puppetcode: string, source: string) =>
    checkLocalSource(testContext({ build: { puppetcode } }).settings, source);
  expect(warning('git@git.example.com:control.git', '/srv/module')).toContain('goes to every node');
  expect(warning('git@git.example.com:control.git', 'https://git.example.com/module')).toBeUndefined();
  expect(warning('/srv/control', '/srv/module')).toBeUndefined();
});
