import { createHash } from 'node:crypto';
import { appendFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { describeRelease, showRelease } from '../../src/inspect/show.js';
import { push } from '../../src/release/push.js';
import { runCli, runCliJson } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { tarArchive } from '../support/forge-archives.js';
import { startForge } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';

async function site() {
  const forge = await startForge();
  const ntp = forge.publish('acme-ntp', '1.0.0');
  const web = gitRepo({ README: '' });
  const control = gitRepo({ README: '' });
  control.git('switch', '--quiet', '--create', 'feature/x');
  control.commit({ Puppetfile: `mod 'web', git: '${web.path}'\nmod 'acme/ntp'\nmod 'own', local: true` });
  const store = scratch();
  const sections = {
    general: { store_path: store, gpg_disable: true },
    build: { puppetcode: control.path, forge_url: forge.url },
  };
  return { ntp, web, control, store, context: testContext(sections), colleague: testContext(sections) };
}

test('the last build is shown with sources, refs and what they resolved to', async () => {
  const { ntp, web, control, context } = await site();
  const { version } = await build(context);
  const commit = web.git('rev-parse', 'HEAD');
  expect(
    await runCliJson(['show', '--environment', 'feature/x', version.slice(0, 8), '--config', context.file]),
  ).toEqual({
    version,
    from: 'lastBuild',
    channel: null,
    builtByGem: false,
    environments: [
      {
        name: 'feature_x',
        branch: 'feature/x',
        source: control.path,
        commit: control.git('rev-parse', 'HEAD'),
        modules: [
          {
            name: 'ntp',
            type: 'forge',
            path: 'modules/ntp',
            source: 'acme-ntp',
            ref: '1.0.0',
            resolved: ntp.sha256,
          },
          { name: 'own', type: 'local', path: 'modules/own', source: null, ref: null, resolved: null },
          {
            name: 'web',
            type: 'git',
            path: 'modules/web',
            source: web.path,
            ref: 'master',
            resolved: commit,
          },
        ],
      },
    ],
  });
  const { stdout } = await runCli(['show', '--config', context.file]);
  expect(stdout).toContain(`Release ${version}: the last build on this machine.`);
  expect(stdout).toContain(`  web     git    master  ${commit.slice(0, 12)}  ${web.path}\n`);
  expect(stdout).toMatch(/^master: branch master of .*\n {2}No modules\.$/m);
});

test('published releases are shown by channel or version, and when there is no last build', async () => {
  const { web, store, context, colleague } = await site();
  const first = await build(context);
  const { environments } = await showRelease(context);
  await push(context, { channel: 'latest' });
  web.commit({ README: 'changed' });
  const second = await build(context);
  await push(context, { channel: 'beta' });

  const live = await showRelease(colleague);
  expect(live).toEqual({
    version: first.version,
    from: 'store',
    channel: 'latest',
    builtByGem: false,
    environments,
  });
  expect(describeRelease(live)).toContain(': live on channel latest.');
  expect(await showRelease(context, { channel: 'latest' })).toEqual(live);
  expect(await showRelease(context, { version: first.version.slice(0, 12) })).toEqual({
    ...live,
    channel: null,
  });
  expect(await showRelease(colleague, { version: 'beta' })).toMatchObject({
    version: second.version,
    channel: 'beta',
  });

  for (const name of readdirSync(join(store, 'indexes'))) appendFileSync(join(store, 'indexes', name), 'x');
  await expect(showRelease(colleague)).rejects.toMatchObject({ exitCode: 3 });
});

test('with nothing to show, it says what to do', async () => {
  const { context } = await site();
  await expect(showRelease(testContext())).rejects.toThrow('Nothing has been built yet.');
  await expect(showRelease(context)).rejects.toThrow('Nothing has been published on channel latest.');
  await build(context);
  await expect(showRelease(context, { channel: 'beta' })).rejects.toThrow('published on channel beta');
  await expect(showRelease(context, { version: 'no-such' })).rejects.toMatchObject({ exitCode: 2 });
  await expect(showRelease(context, { environments: ['production'] })).rejects.toMatchObject({
    exitCode: 2,
    advice: 'It has: feature_x, master.',
  });
});

test("a release of the gem's is shown from what r10k left in it", async () => {
  const { store, context } = await site();
  const deploys = [{ name: 'web', version: 'v1\x1b[2J', sha: 'b'.repeat(40) }];
  const tar = tarArchive({
    'puppetcode/new/.r10k-deploy.json': JSON.stringify({
      name: 'new',
      signature: 'a'.repeat(40),
      module_deploys: deploys,
    }),
    'puppetcode/new/modules/web/README': '',
    'puppetcode/old/modules/ntp/metadata.json': '{"version":"1.0.0"}',
    'puppetcode/old/modules/ntp/spec/metadata.json': '{"version":"9.0.0"}',
  });
  const version = createHash('md5').update(tar).digest('hex');
  writeFiles(store, {
    [`artifact.${version}.tar.gz`]: gzipSync(tar),
    'manifest.latest.yaml': `version: '${version}'`,
  });
  const shown = await showRelease(context);
  expect(shown).toMatchObject({
    version,
    builtByGem: true,
    environments: [
      { name: 'new', commit: 'a'.repeat(40), modules: [{ name: 'web', resolved: 'b'.repeat(40) }] },
      { name: 'old', commit: null, modules: [{ name: 'ntp', ref: '1.0.0' }] },
    ],
  });
  expect(describeRelease(shown)).toContain('v1\\x1b[2J');
});
