import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { checkLocalSource } from '../../src/build/local-sources.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { builder, mod, withVariables } from './fixture.js';

test.each([
  'http://127.0.0.1:1#@127.0.0.1:2/MARKER',
  'http://127.0.0.1:1?@127.0.0.1:2/MARKER',
  'http://user:MARKER/b@127.0.0.1:1/repo',
  'http://user:MARKER b@127.0.0.1:1/repo',
  'user:MARKER@127.0.0.1/repo',
  'http:/MARKER@127.0.0.1:1/repo',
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
  mkdirSync(join(other.path, 'inner'));
  symlinkSync(join(other.path, 'inner'), join(allowed.path, 'inner'));
  symlinkSync(other.path, join(allowed.path, 'alias.git'));
  const settings = { local_sources: [allowed.path] };
  await builder(gitRepo({ Puppetfile: mod('m', allowed) }), settings).build();
  const Puppetfile = [
    mod('a', other),
    mod('b', `file://${allowed.path}/%2e%2e/..${other.path}`),
    mod('c', join(allowed.path, 'door')),
    mod('d', `${allowed.path}-sibling`),
    `mod 'e', :type => 'tarball', :source => '../backup.tgz'\n`,
    mod('g', `${allowed.path}/inner/../secret`),
    mod('h', `file://${allowed.path}/x@[y]${other.path}`),
    mod('i', `file://${encodeURIComponent(other.path)}${allowed.path}`),
    mod('j', `${allowed.path}/alias`),
    mod('k', `hg::${other.path}`),
    `mod 'l', :type => 'tarball', :source => 'a:b/../../backup.tgz'\n`,
    `mod 'n', :svn => 'file://${allowed.path}/door@1'\n`,
    `mod 'f', :svn => 'file://${allowed.path}/door/trunk'\n`,
  ].join('');
  const failure = await builder(gitRepo({ Puppetfile }), settings).failure();
  expect(failure.match(/outside build.local_sources/g)).toHaveLength(12);
  expect(failure).toMatch(/module l .*must be a valid http, https or file URL, or a path/);
});

test('a credential in any URL of a Puppetfile draws a warning, and stays out of the log and the index', async () => {
  const module = gitRepo({ file: '' });
  const urls = ['https://MARKER1@git.invalid/a', 'https://MARKER2:x-oauth-basic@git.invalid/b'];
  const rewrites = urls.flatMap((url, n) => [
    [`GIT_CONFIG_KEY_${n}`, `url.${module.path}.insteadOf`],
    [`GIT_CONFIG_VALUE_${n}`, url],
  ]);
  const Puppetfile = `${mod('a', urls[0])}base = '${urls[1].slice(0, -2)}'
mod 'b', git: "#{base}/b"
# mod 'c', type: 'tarball', source: 'https://files.invalid/c.tgz?private_token=MARKER3'
# ssh://git@git.invalid/d, https://#{ENV['TOKEN']}@git.invalid/e and https://files.invalid/f?ref=v1 hold none.
`;
  const site = builder(gitRepo({ Puppetfile }));
  await withVariables({ GIT_CONFIG_COUNT: '2', ...Object.fromEntries(rewrites) }, () => site.build());
  expect(site.logged().match(/(?<=Puppetfile:)\d(?=: .* every node gets this file)/g)).toEqual([
    '1',
    '3',
    '4',
  ]);
  expect(site.logged() + JSON.stringify(await site.layout())).not.toContain('MARKER');
});

test('without that setting, a path draws a warning if others can push to the control repo', () => {
  const warning = (puppetcode: string, source: string) =>
    checkLocalSource(testContext({ build: { puppetcode } }).settings, source);
  expect(warning('git@git.example.com:control.git', '/srv/module')).toContain('goes to every node');
  expect(warning('git@git.example.com:control.git', 'https://git.example.com/module')).toBeUndefined();
  expect(warning('/srv/control', '/srv/module')).toBeUndefined();
});
