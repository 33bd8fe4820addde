import { existsSync, readFileSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { findOutdated } from '../../../src/inspect/outdated/outdated.js';
import { describeOutdated } from '../../../src/inspect/outdated/report.js';
import { readLastBuild } from '../../../src/workstation/last-build.js';
import { runCli } from '../../support/cli.js';
import { testContext } from '../../support/context.js';
import { startForge, startServer } from '../../support/forge.js';
import { gitRepo } from '../../support/git.js';

function metadata(name: string, version: string, needs: Record<string, string | undefined> = {}) {
  const dependencies = Object.entries(needs).map(([name, version_requirement]) => ({
    name,
    version_requirement,
  }));
  return JSON.stringify({ name, version, dependencies });
}

function taggedRepo(...tags: string[]) {
  const repo = gitRepo({ README: '' });
  for (const tag of tags) repo.git('tag', tag);
  return repo;
}

async function site(files: Record<string, string>) {
  const forge = await startForge();
  const control = gitRepo(files);
  const context = testContext({ build: { puppetcode: control.path, forge_url: forge.url } });
  return { forge, control, context };
}

describe('newer versions', () => {
  test('pins are listed once for all their environments; what floats is not', async () => {
    const web = taggedRepo('v1.0.0', 'v1.1.0', 'v2.0.0', 'v3.0.0-rc1');
    web.git('branch', '1.0');
    const lines = (ntp: string) =>
      `mod 'acme-ntp', '${ntp}'
       mod 'acme-floating'
       mod 'web', git: '${web.path}', tag: 'v1.0.0'
       mod 'newest', git: '${web.path}', ref: 'refs/tags/v2.0.0'
       mod 'branch', git: '${web.path}', branch: '1.0'
       mod 'commit', git: '${web.path}', commit: '${web.git('rev-parse', 'HEAD')}'`;
    const { forge, control, context } = await site({ Puppetfile: lines('1.0.0') });
    control.git('switch', '--quiet', '--create', 'feature/x');
    control.commit({ Puppetfile: lines('2.0.0') });
    for (const version of ['1.0.0', '1.5.0', '2.0.0']) forge.publish('acme-ntp', version);
    forge.publish('acme-floating', '1.0.0');
    await build(context);
    forge.publish('acme-floating', '2.0.0');
    forge.publish('acme-ntp', '3.0.0', {}, { deleted_at: '2024-01-01 00:00:00 -0800' });
    forge.deprecate('acme-floating', 'Unmaintained', 'acme-fixed');
    forge.requests.length = 0;

    const both = ['feature_x', 'master'];
    const report = await findOutdated(context);
    expect(report).toMatchObject({
      environments: both,
      outdated: [
        {
          name: 'ntp',
          type: 'forge',
          current: '1.0.0',
          latestInMajor: '1.5.0',
          latest: '2.0.0',
          environments: ['master'],
        },
        {
          name: 'web',
          type: 'git',
          current: 'v1.0.0',
          latestInMajor: 'v1.1.0',
          latest: 'v2.0.0',
          environments: both,
        },
      ],
      deprecated: [
        { source: 'acme-floating', reason: 'Unmaintained', successor: 'acme-fixed', environments: both },
      ],
      failures: [],
    });
    expect(forge.paths().sort()).toEqual(['/v3/modules/acme-floating', '/v3/modules/acme-ntp']);
    expect(describeOutdated(report)).toMatch(/^ {2}web +v1\.0\.0 +v1\.1\.0 +v2\.0\.0 +\S+ +all$/m);
    expect((await findOutdated(context, ['feature/x'])).outdated).toMatchObject([{ name: 'web' }]);
  });

  test('a release that was withdrawn is listed', async () => {
    const { forge, context } = await site({ Puppetfile: "mod 'acme-ntp', '2.0.0'" });
    forge.publish('acme-ntp', '1.0.0');
    forge.publish('acme-ntp', '2.0.0', {}, { deleted_at: '2024-01-01 00:00:00 -0800' });
    await build(context);
    const report = await findOutdated(context);
    expect(report.withdrawn).toMatchObject([{ source: 'acme-ntp', current: '2.0.0' }]);
    expect(describeOutdated(report)).toMatch(/Withdrawn from the Forge:\n.*\n +acme-ntp +2\.0\.0/);
  });

  test("a remote is asked with the Puppetfile's credentials, which are not reported", async () => {
    const web = taggedRepo('1.0.0', '1.1.0');
    web.git('update-server-info');
    const server = await startServer((request, response) => {
      if (request.headers.authorization !== `Basic ${btoa('me:s3cret')}`) {
        return response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end();
      }
      const file = join(web.path, '.git', request.url!.replace(/\?.*/, ''));
      return existsSync(file) ? response.end(readFileSync(file)) : response.writeHead(404).end();
    });
    const url = server.url.replace('//', '//me:s3cret@');
    const { context } = await site({ Puppetfile: `mod 'web', git: '${url}/', tag: '1.0.0'` });
    await build(context);
    const found = await findOutdated(context);
    expect(found.outdated).toMatchObject([{ source: `${server.url}/`, latest: '1.1.0' }]);
    await server.stop();
    const failed = await findOutdated(context);
    expect(failed.failures).toHaveLength(1);
    expect(JSON.stringify([found, failed]) + context.logged()).not.toContain('s3cret');
  });
});

test('dependencies are checked among declared and committed modules, in modulepath order', async () => {
  const { forge, context } = await site({
    Puppetfile:
      "mod 'acme-lib', '2.0.0'\nmod 'fork-archive', '1.0.0'\nmod 'acme-hidden', '1.0.0'\nmod 'own', local: true",
    'environment.conf': '\ufeffmodulepath = "./site-*/:modules:$basemodulepath"\r\n',
    'site-modules/profile/metadata.json': `\ufeff${metadata('site-profile', '1.0.0', {
      'acme/lib': '>= 1.0.0 < 2.0.0',
      'acme/archive': '1.x',
      'acme/absent': undefined,
      'acme-hidden': '5.x',
      'site/own': '>= 1.0.0',
      'site/plain': undefined,
    })}`,
    'site-modules/hidden/metadata.json': metadata('acme-hidden', '5.0.0'),
    'site-modules/plain/manifests/init.pp': '',
    'site-modules/broken/metadata.json': '{',
    'modules/own/manifests/init.pp': '',
    'spec/fixtures/absent/metadata.json': metadata('acme-absent', '1.0.0', { 'acme/ignored': '1.x' }),
  });
  forge.publish('acme-lib', '2.0.0', {
    'metadata.json': metadata('acme-lib', '2.0.0', { 'Site/profile': '2.x' }),
  });
  forge.publish('fork-archive', '1.0.0');
  forge.publish('acme-hidden', '1.0.0', {
    'metadata.json': metadata('acme-hidden', '1.0.0', { 'acme/ignored': '1.x' }),
  });
  await build(context);

  const { unmetDependencies } = await findOutdated(context);
  expect(
    unmetDependencies.map(({ module, dependency, reason, installed }) => [
      module,
      dependency,
      reason,
      installed,
    ]),
  ).toEqual([
    ['lib', 'Site-profile', 'wrongVersion', { name: 'site-profile', version: '1.0.0' }],
    ['profile', 'acme-absent', 'missing', null],
    ['profile', 'acme-archive', 'otherOwner', { name: 'fork-archive', version: '1.0.0' }],
    ['profile', 'acme-lib', 'wrongVersion', { name: 'acme-lib', version: '2.0.0' }],
    ['profile', 'site-own', 'notComparable', { name: null, version: null }],
  ]);
  expect(context.logged()).toContain('master/site-modules/broken/metadata.json is not valid module metadata');
});

test('it needs a whole last build, and an environment that exists', async () => {
  const { context } = await site({ README: '' });
  await expect(findOutdated(context)).rejects.toThrow('Nothing has been built yet.');
  await build(context);
  expect(describeOutdated(await findOutdated(context))).toContain('No pin has a newer version');
  await expect(findOutdated(context, ['mastre'])).rejects.toMatchObject({
    exitCode: 2,
    advice: 'Did you mean "master"?',
  });
  truncateSync((await readLastBuild(context.settings)).tarballFile, 10);
  await expect(findOutdated(context)).rejects.toThrow('The last build in the cache is damaged.');
});

test('the command exits 0 with findings, and 1 with the rest of them when a source fails', async () => {
  const web = taggedRepo('1.0.0');
  const { forge, context } = await site({
    Puppetfile: `mod 'acme-ntp', '1.0.0'\nmod 'web', git: '${web.path}', tag: '1.0.0'`,
  });
  for (const version of ['1.0.0', '2.0.0']) forge.publish('acme-ntp', version);
  await build(context);
  expect(await runCli(['outdated', '--config', context.file])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/ntp +1\.0\.0 +- +2\.0\.0 +acme-ntp +master/),
  });
  rmSync(web.path, { recursive: true });
  const { code, stdout, stderr } = await runCli(['outdated', '--json', '--config', context.file]);
  expect([code, stderr]).toEqual([1, 'Error: The list is incomplete: 1 check failed.\n']);
  expect(JSON.parse(stdout)).toMatchObject({ outdated: [{ name: 'ntp' }], failures: [{ source: web.path }] });
});
