import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { objectKeys } from '../../../src/format/object-keys.js';
import { type DiffOptions, diffReleases } from '../../../src/inspect/diff/diff-releases.js';
import { runCli, runCliJson } from '../../support/cli.js';
import { testContext } from '../../support/context.js';
import { gitRepo } from '../../support/git.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { newSite } from '../../support/site.js';

describe('diffReleases', () => {
  test('takes each side from the build, a channel or a version', async () => {
    const site = await newSite();
    const { version: first } = (await site.main.build('first\n')).index;
    const changedLines = async (options?: DiffOptions) => {
      const { changes } = await diffReleases(site.main, options);
      return changes.flatMap(({ files }) => files.flatMap(({ hunks }) => hunks?.match(/^[-+]\w+$/gm) ?? []));
    };
    expect(await changedLines()).toEqual(['+first']);
    await site.publish('first\n');
    expect(await changedLines()).toEqual([]);
    await site.publish('second\n');
    await site.publish('canary\n', { channel: 'canary' });
    await site.main.build('built\n');

    const stored = await site.listing();
    expect(await changedLines()).toEqual(['-second', '+built']);
    expect(await changedLines({ channel: 'canary' })).toEqual(['-canary', '+built']);
    expect(await changedLines({ from: first.slice(0, 8) })).toEqual(['-first', '+built']);
    expect(await changedLines({ from: 'canary', to: first })).toEqual(['-canary', '+first']);
    expect(await site.listing()).toEqual(stored);

    const withoutBuild = site.workstation();
    expect((await diffReleases(withoutBuild, { from: 'latest', to: 'canary' })).changes).toHaveLength(1);
    await expect(diffReleases(withoutBuild)).rejects.toThrow('Nothing has been built');
    await expect(diffReleases(site.main, { from: 'nowhere' })).rejects.toMatchObject({ exitCode: 2 });
  });

  test('code that r10k deployed for the gem equals a build of the same commits', async () => {
    const module = gitRepo({ 'manifests/init.pp': 'class motd {}\n', 'spec/a_spec.rb': '' });
    const control = gitRepo({ Puppetfile: `mod 'motd', git: '${module.path}'\n`, 'manifests/site.pp': '' });
    const work = scratch();
    const sources = { main: { remote: control.path, basedir: join(work, 'puppetcode') } };
    writeFiles(work, { 'r10k.yaml': JSON.stringify({ cachedir: join(work, 'cache'), sources }) });
    execFileSync('r10k', ['deploy', 'environment', '-p', '-c', 'r10k.yaml'], {
      cwd: work,
      env: process.env,
      stdio: 'pipe',
    });
    const tar = execFileSync('tar', ['-c', '--exclude', '.git', 'puppetcode/master'], { cwd: work });
    const version = createHash('md5').update(tar).digest('hex');
    const manifest = `version: '${version}'\ngpgsig: unsigned\n`;
    const store = scratch();
    writeFiles(store, {
      [objectKeys.tarball(version)]: gzipSync(tar),
      [objectKeys.gemManifest(version)]: manifest,
      [objectKeys.gemLatestManifest]: manifest,
    });
    const context = testContext({
      general: { store_path: store, gpg_disable: true },
      build: { puppetcode: control.path },
    });

    await build(context);
    expect(await diffReleases(context)).toMatchObject({
      from: { kind: 'gem', version },
      environments: [],
      changes: [],
    });

    const [old, moved] = [module.git('rev-parse', 'HEAD'), module.commit({ README: 'new\n' })];
    await build(context);
    expect((await diffReleases(context)).environments).toMatchObject([
      {
        name: 'master',
        modules: [{ name: 'motd', status: 'moved', from: { resolved: old }, to: { resolved: moved } }],
      },
    ]);
  });
});

test('the command prints a diff and exits 0, or refuses a tampered release with 3', async () => {
  const site = await newSite();
  const { version } = (await site.main.build('old\n')).index;
  await site.publish('old\n');
  await site.main.build('new\n');
  const args = ['diff', '--config', site.main.file];
  const env = { TMPDIR: scratch(), FORCE_COLOR: undefined };

  expect(await runCli(args, { env })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/\n-old\n\+new\n$/),
  });
  expect(await runCliJson([...args, '--stat', '--environment', 'master', version], { env })).toMatchObject({
    from: { kind: 'release', version },
    to: { kind: 'build' },
    changes: [
      {
        module: null,
        environments: ['master'],
        files: [{ path: 'release.txt', insertions: 1, deletions: 1 }],
      },
    ],
  });

  const key = objectKeys.tarball(version);
  await site.store.write(key, (await site.read(key)).reverse());
  expect(await runCli(args, { env })).toMatchObject({
    code: 3,
    stdout: '',
    stderr: expect.stringContaining('Refused the tarball'),
  });
  expect(readdirSync(env.TMPDIR)).toEqual([]);
});
