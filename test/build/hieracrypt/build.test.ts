import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { push } from '../../../src/release/push.js';
import { rollback } from '../../../src/release/rollback.js';
import { readLastBuild } from '../../../src/workstation/last-build.js';
import { ageKey, gemKey } from '../../hieracrypt/keys.js';
import {
  HIERARCHY,
  contentsBelow,
  encryptedSite,
  marked,
  markersIn,
  nodeFile,
} from '../../hieracrypt/support.js';
import { gitRepo } from '../../support/git.js';
import { scratch } from '../../support/scratch.js';

type Site = Awaited<ReturnType<typeof encryptedSite>>;

async function untarred({ workstation }: Site) {
  const directory = scratch();
  execFileSync('tar', ['-xzf', (await readLastBuild(workstation.settings)).tarballFile, '-C', directory]);
  return join(directory, 'puppetcode/master');
}

const changed = (before: Record<string, string>, after: Record<string, string>) =>
  Object.keys(after).filter((name) => before[name] !== after[name]);

describe('the tarball', () => {
  test('has packages in place of the data and the node files, and age and tar open them', async () => {
    const site = await encryptedSite({ 'hieracrypt/encrypted/web1.tar.gz.age': 'stale' });
    mkdirSync(join(site.control.path, 'data/submodule'));
    site.control.git('update-index', '--add', '--cacheinfo', `160000,${'1'.repeat(40)},data/submodule`);
    site.control.commit();
    await site.publish();
    const tree = await untarred(site);
    expect(readdirSync(tree, { recursive: true }).sort()).toEqual([
      '.r10k-deploy.json',
      'hiera.yaml',
      'hieracrypt',
      'hieracrypt/encrypted',
      'hieracrypt/encrypted/@workers.tar.gz.age',
      'hieracrypt/encrypted/db1.tar.gz.age',
      'hieracrypt/encrypted/web1.tar.gz.age',
      'manifests',
      'manifests/site.pp',
      'release.txt',
    ]);
    const script = 'age -d -i "$0" hieracrypt/encrypted/db1.tar.gz.age | tar -xz 2>&1';
    expect(execFileSync('sh', ['-c', script, site.keys.db1.file], { cwd: tree, encoding: 'utf8' })).toBe('');
    expect(markersIn(contentsBelow(join(tree, 'data')))).toEqual(['common', 'db', 'db1']);
  });

  test("serves a gem node's own commands", async () => {
    const key = gemKey();
    const site = await encryptedSite({
      'hiera.yaml':
        ':hierarchy: ["nodes/%{::hostname}", common]\n:yaml: {":datadir": "%{::settings::confdir}/%{::environment}/hieradata"}',
      'hieradata/common.yaml': marked('old'),
      'hieradata/nodes/alpha.yaml': marked('alpha'),
      'hieracrypt/nodes/alpha': nodeFile(key, { environment: null, hostname: 'alpha' }),
    });
    await site.publish();
    const tree = await untarred(site);
    expect(existsSync(join(tree, 'hieradata'))).toBe(false);
    const script =
      'openssl smime -decrypt -inkey "$0" < hieracrypt/encrypted/alpha.tar.gz.enc | tar -xz -f - && mv hieracrypt.alpha hieradata';
    execFileSync('sh', ['-c', script, key.file], { cwd: tree });
    expect(readFileSync(join(tree, 'hieradata/nodes/alpha.yaml'), 'utf8')).toBe(marked('alpha'));
    expect(markersIn(contentsBelow(join(tree, 'hieradata')))).toEqual(['alpha', 'old']);
    expect(site.workstation.logged()).toMatch(/No level of hiera\.yaml covers data\/common\.yaml/);
    expect(site.workstation.logged()).not.toMatch(/Ruby gem/);
  });
});

test('unchanged data keeps its ciphertext, and a change reaches only those who read it', async () => {
  const { control, workstation, packages } = await encryptedSite();
  const { version } = await build(workstation);
  expect((await build(workstation)).version).toBe(version);
  const steps: [Record<string, string>, string[]][] = [
    [{ 'manifests/site.pp': '# code', 'data/nodes/retired.yaml': '' }, []],
    [{ 'data/nodes/db1.yaml': marked('other') }, ['db1']],
    [{ 'hieracrypt/nodes/web1': nodeFile(ageKey(), { clientcert: 'web1', role: 'web' }) }, ['web1']],
    [{ 'data/common.yaml': '' }, ['workers', 'db1', 'web1']],
  ];
  for (const [files, names] of steps) {
    const before = await packages();
    control.commit(files);
    await build(workstation);
    expect(changed(before, await packages())).toEqual(names);
  }

  const cache = workstation.settings.general.app_cache;
  for (const name of ['built-parts', 'records', 'git'])
    expect(statSync(join(cache, name)).mode & 0o077).toBe(0);
  const warm = await packages();
  rmSync(join(cache, 'built-parts', `${warm.db1}.gz`));
  await build(workstation);
  expect(changed(warm, await packages())).toEqual(['db1']);
});

test('warnings name the node files, on a warm build too', async () => {
  const shared = ageKey();
  const { workstation } = await encryptedSite({
    'hieracrypt/nodes/a': nodeFile(shared, { clientcert: 'a' }),
    'hieracrypt/nodes/b': nodeFile(shared, { clientcert: 'b' }),
    'hieracrypt/nodes/gem': nodeFile(gemKey(), { clientcert: 'gem', role: 'web' }),
    'site/profile/hiera.yaml': 'version: 5',
  });
  await build(workstation);
  await build(workstation);
  for (const warning of [
    'names role, which is taken as empty because it is not in hieracrypt/nodes/a, hieracrypt/nodes/b',
    'hieracrypt/nodes/a, hieracrypt/nodes/b have the same key',
    'The datadir is not hieradata',
    "A module's own data is not encrypted: site/profile/hiera.yaml",
  ])
    expect(workstation.logged().split(warning)).toHaveLength(3);
});

describe('a build stops, and leaves nothing to push, for', () => {
  const module = (source: string, options = '') => ({
    Puppetfile: `mod 'm', :git => '${source}'${options}\n`,
  });

  test.each<[string, (site: Site) => Record<string, string>, RegExp]>([
    [
      'a malformed node file',
      () => ({ 'hieracrypt/nodes/bad': '{}' }),
      /hieracrypt\/nodes\/bad: it holds no public key/,
    ],
    [
      'a key that nothing can be encrypted to',
      () => ({ 'hieracrypt/nodes/bad': 'age1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq5cu47z' }),
      /hieracrypt\/nodes\/bad: nothing can be encrypted/,
    ],
    [
      'a slip in the datadir',
      () => ({ 'hiera.yaml': HIERARCHY.replace('datadir: data', 'datadir: Data') }),
      /covers no file at all, so data\/common\.yaml/,
    ],
    [
      'a symlink out of the datadir',
      ({ control }) => (symlinkSync('../release.txt', join(control.path, 'data/out.yaml')), {}),
      /data\/out\.yaml is a symlink out of the datadir/,
    ],
    [
      'an old commit of the control repo as a module',
      ({ control }) =>
        module(`file://${control.path}/.git`, `, :ref => '${control.git('rev-parse', 'HEAD')}'`),
      /modules\/m has node files/,
    ],
    [
      'a mirror of it',
      ({ control }) => {
        const mirror = scratch();
        control.git('clone', '--bare', '.', mirror);
        return module(mirror);
      },
      /modules\/m has node files/,
    ],
    [
      'a module in the datadir',
      () => module(gitRepo({ 'a.yaml': marked('module') }).path, ", :install_path => 'data'"),
      /data\/m\/a\.yaml is data for level "node"/,
    ],
    [
      'a datadir in a module',
      () => ({
        ...module(gitRepo({ 'secrets/a.yaml': '' }).path),
        'hiera.yaml': `${HIERARCHY}  - {name: extra, datadir: modules/m/secrets, path: a.yaml}\n`,
      }),
      /modules\/m\/secrets\/a\.yaml is data for level "extra"/,
    ],
    [
      'a datadir that is a symlink in a module',
      () => {
        const repo = gitRepo({ 'real/a.yaml': '' });
        symlinkSync('real', join(repo.path, 'secrets'));
        repo.commit({ 'real/b.yaml': '' });
        return {
          ...module(repo.path),
          'hiera.yaml': `${HIERARCHY}  - {name: extra, datadir: modules/m/secrets, path: a.yaml}\n`,
        };
      },
      /modules\/m\/secrets is data for level "extra"/,
    ],
  ])('%s', async (_, change, message) => {
    const site = await encryptedSite();
    site.control.commit(change(site));
    await expect(build(site.workstation)).rejects.toThrow(message);
    await expect(push(site.workstation, { channel: 'latest' })).rejects.toThrow(/no build/);
  });
});

test('files that hiera.yaml stops covering are not pushed in clear, unless they are listed as public', async () => {
  const { site, control, publish, store } = await encryptedSite({
    'hiera.yaml': `${HIERARCHY}  - {name: vault, datadir: vault, path: a.yaml}\n`,
    'vault/a.yaml': marked('vault'),
  });
  await publish();
  control.git('checkout', '-q', '-b', 'feature');
  control.commit({ 'hiera.yaml': HIERARCHY });
  await expect(publish()).rejects.toThrow(/feature would .*\n +vault\/a\.yaml is data in branch master/);
  control.git('branch', '-M', 'master');
  await expect(publish()).rejects.toThrow(/master would .*\n +vault\/a\.yaml is data in commit/);
  expect(markersIn(contentsBelow(store))).toEqual([]);

  const meant = site.workstation({
    build: { puppetcode: control.path, hieracrypt: true, hieracrypt_public: ['vault'] },
  });
  await build(meant);
  await push(meant, { channel: 'latest' });
  expect(markersIn(contentsBelow(store))).toEqual(['vault']);
});

test("nor are they when the live release's hiera.yaml cannot be read any more", async () => {
  const level = (name: string, datadir: string) => `  - {name: ${name}, datadir: ${datadir}, path: a.yaml}\n`;
  const { site, control, publish, store } = await encryptedSite(
    {
      'hiera.yaml': HIERARCHY + level('local', '/srv/local') + level('vault', 'vault'),
      'vault/a.yaml': marked('vault'),
      'facts/web1.yaml': 'role: web',
    },
    { hieracrypt_public: ['/srv/local'] },
  );
  await publish();
  // Without that setting, there is no telling what /srv/local holds.
  const later = site.workstation({ build: { puppetcode: control.path, hieracrypt: true } });
  const publishLater = async () => (await build(later), push(later, { channel: 'latest' }));
  control.commit({ 'hiera.yaml': HIERARCHY });
  await expect(publishLater()).rejects.toThrow(/vault\/a\.yaml is data in .* no longer covers it/);

  control.commit({ 'hiera.yaml': HIERARCHY + level('vault', 'vault') });
  expect(await publishLater()).toMatchObject({ changed: true });
  expect(markersIn(contentsBelow(store))).toEqual([]);
});

describe('other environments', () => {
  test('are carried over and rolled back with their packages', async () => {
    const { control, workstation, publish, packages, node } = await encryptedSite();
    control.git('branch', 'staging');
    await publish();
    const staging = await packages('staging');
    control.commit({ 'data/nodes/db1.yaml': marked('newer') });
    rmSync(workstation.settings.general.app_cache, { recursive: true });
    await publish({ environments: ['master'] });
    expect(await packages('staging')).toEqual(staging);
    const db1 = node('db1');
    await db1.apply();
    expect(db1.installed()).toEqual(['common', 'db', 'newer']);
    await rollback(workstation, { channel: 'latest', environment: 'master' });
    await db1.apply();
    expect(db1.installed()).toEqual(['common', 'db', 'db1']);
  });

  test('never go out in clear from a workstation that lacks the setting, by any branch or channel', async () => {
    const { site, control, publish, store } = await encryptedSite();
    control.git('checkout', '-q', '-b', 'unenrolled');
    control.commit({ hieracrypt: null });
    await publish();
    const clear = site.workstation({ build: { puppetcode: control.path } });
    for (const channel of ['latest', 'canary']) {
      for (const environments of [[], ['unenrolled']]) {
        await build(clear, { channel, environments });
        await expect(push(clear, { channel })).rejects.toThrow(
          /node files in branch master.*unenrolled in clear/,
        );
      }
    }
    expect(markersIn(contentsBelow(store))).toEqual([]);
  });

  test('that were built in clear are never pushed, carried over or restored', async () => {
    const { site, control, workstation, publish } = await encryptedSite();
    control.git('branch', 'staging');
    const { app_cache } = workstation.settings.general;
    const clear = site.workstation({ general: { app_cache }, build: { puppetcode: control.path } });
    await build(clear);
    expect(clear.logged()).toMatch(
      /node files in branch master, branch staging, but build\.hieracrypt is false/,
    );
    await expect(push(workstation, { channel: 'latest' })).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringContaining('master, staging in clear'),
    });
    await push(clear, { channel: 'latest' });
    await expect(build(workstation, { environments: ['master'] })).rejects.toThrow(
      /staging.*without HieraCrypt/,
    );
    await publish();
    await expect(rollback(workstation, { channel: 'latest', environment: 'master' })).rejects.toThrow(
      /master in clear/,
    );

    await rollback(workstation, { channel: 'latest' });
    expect(workstation.logged()).toMatch(/built without HieraCrypt: every node of master, staging/);
    await publish();

    await build(clear);
    await expect(push(clear, { channel: 'latest' })).rejects.toThrow(/There are HieraCrypt node files/);
    control.commit({ hieracrypt: null });
    control.git('branch', '--force', 'staging');
    await build(clear);
    expect(await push(clear, { channel: 'latest' })).toMatchObject({ changed: true });
  });
});
