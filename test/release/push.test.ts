import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { push } from '../../src/release/push.js';
import { saveLastBuild } from '../../src/workstation/last-build.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { runCli } from '../support/cli.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { Killed, dyingAfter, intercepted, interruptedAt } from '../support/intercept.js';
import { newKey, newKeyring } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { type Site, environmentsSaying, newSite } from '../support/site.js';
import { STORE_KINDS, sharedMinio } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';

const latest = { channel: 'latest' };
const mirrored = async (site: Site) => parse((await site.read('manifest.latest.yaml')).toString());

describe.each(STORE_KINDS)('push to %s', (kind) => {
  test('writes what is pointed at before what points at it', async () => {
    const site = await newSite(kind);
    const { index } = await site.main.build('one');
    const written: string[] = [];
    const store = intercepted(
      site.store,
      (method, key) => ['write', 'upload'].includes(method) && written.push(key),
    );
    const result = await push({ ...site.main, store }, latest);

    expect(result).toMatchObject({ version: index.version, changed: true, signer: site.key.fingerprint });
    const order = [
      'artifact.',
      'indexes/',
      'statements/',
      'channels/',
      `manifest.${index.version}`,
      'manifest.latest',
    ];
    const positions = order.map((prefix) => written.findIndex((key) => key.startsWith(prefix)));
    expect(positions).toEqual([...positions].sort((a, b) => a - b));
    expect(positions).not.toContain(-1);
    expect(await newWatcher(site).version()).toBe(index.version);
    expect(await site.listing('claims/')).toEqual({});
  });

  test('pushing what is live changes nothing, from any workstation', async () => {
    const site = await newSite(kind);
    await site.publish('one');
    const before = await site.listing();
    expect(await site.workstation().publish('one')).toMatchObject({
      changed: false,
      repaired: false,
      uploadedBytes: 0,
    });
    expect(await site.listing()).toEqual(before);
  });

  test('the mirror satisfies a gem node, by gpg and GNU tar', async () => {
    const site = await newSite(kind);
    const shortId = site.key.fingerprint.slice(-8);
    const { version } = await site
      .workstation({ general: { gpg_signing_key: shortId } })
      .publish('for the gem');

    expect(await site.read('manifest.latest.yaml')).toEqual(await site.read(`manifest.${version}.yaml`));
    const manifest = await mirrored(site);
    expect(manifest).toEqual({
      version,
      date: expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \+0000$/),
      builduser: expect.any(String),
      gpgsig: expect.any(String),
    });
    const { gpg } = newKeyring();
    gpg(['--import'], await site.read(`${shortId}.publickey`));
    const tarball = await site.download(`artifact.${version}.tar.gz`);
    const status = gpg(
      ['--status-fd', '1', '--verify', '-', tarball],
      Buffer.from(manifest.gpgsig, 'base64'),
    );
    expect(status.toString()).toMatch(new RegExp(`GOODSIG \\w{8}${shortId} `));
    const out = scratch();
    execFileSync('tar', ['-xzf', tarball, '-C', out]);
    expect(readFileSync(join(out, 'puppetcode/master/release.txt'), 'utf8')).toBe('for the gem');
  });

  test('a push killed after any write leaves the old or the new release, and running it again repairs it', async () => {
    let kills = 0;
    for (let finished = false; !finished; kills += 1) {
      const site = await newSite(kind);
      const old = await site.publish('old');
      const { version } = (await site.main.build('new')).index;
      const killed = push({ ...site.main, store: dyingAfter(site.store, kills) }, latest);
      finished = await killed.then(
        () => true,
        (error) => (error instanceof Killed ? false : Promise.reject(error)),
      );
      for (const seen of [await newWatcher(site).version(), (await mirrored(site)).version]) {
        expect([old.version, version]).toContain(seen);
        expect(await site.store.head(`artifact.${seen}.tar.gz`)).toBeDefined();
      }
      await push(site.main, latest);
      const { statement } = await newWatcher(site).accepted();
      expect([statement.stable.version, statement.previous]).toEqual([version, old.digest]);
      expect((await mirrored(site)).version).toBe(version);
    }
    expect(kills).toBeGreaterThan(6);
  });

  test('of two pushes at once one wins, and the other is told who', async () => {
    const site = await newSite(kind);
    await site.publish('base');
    const rival = await newKey('Rival');
    const general = { trusted_keys: [site.key.fingerprint, rival.fingerprint] };
    const [slow, quick] = [site.workstation({ general }), site.workstation({ general }, rival)];
    await slow.build('slow');
    const winner = (await quick.build('quick')).index.version;
    const store = interruptedAt(site.store, 'channels/', () => push(quick, latest));

    await expect(push({ ...slow, store }, latest)).rejects.toMatchObject({
      exitCode: 1,
      message: expect.stringMatching(new RegExp(`Rival.* first, with push ${winner.slice(0, 12)}`)),
      advice: expect.stringContaining('build again'),
    });
    expect(await newWatcher(site, { general }).version()).toBe(winner);
    expect((await mirrored(site)).version).toBe(winner);
  });

  test('a slow mirror does not undo a later push', async () => {
    const site = await newSite(kind);
    const later = site.workstation();
    const { version } = (await later.build('later')).index;
    await site.main.build('earlier');
    await push(
      { ...site.main, store: interruptedAt(site.store, 'manifest.', () => push(later, latest)) },
      latest,
    );
    expect((await mirrored(site)).version).toBe(version);
  });

  test('the same version from another zlib is adopted, never overwritten', async () => {
    const site = await newSite(kind);
    await site.main.build('same', { gzipLevel: 0 });
    const { version } = await push(site.main, { channel: 'canary' });
    const key = `artifact.${version}.tar.gz`;
    const before = await site.listing(key);

    const other = site.workstation();
    const local = await other.build('same', { gzipLevel: 9 });
    expect(await push(other, latest)).toMatchObject({ version, uploadedBytes: 0 });
    expect(await site.listing(key)).toEqual(before);
    const { stable } = (await newWatcher(site).accepted()).statement;
    expect(stable.tarball.length).toBe((await site.read(key)).length);
    expect(stable.tarball).not.toEqual(local.tarball);
    const { gpg } = newKeyring();
    gpg(['--import', site.key.publicKeyFile]);
    gpg(['--verify', '-', await site.download(key)], Buffer.from(stable.gpgsig!, 'base64'));
  });

  test('a planted tarball is replaced with a warning, and never signed', async () => {
    const site = await newSite(kind);
    const { index, tarball, tarballFile } = await site.main.build('honest');
    const key = `artifact.${index.version}.tar.gz`;
    await site.store.upload(key, makeArtifact(environmentsSaying({ master: 'planted' })).tarballFile);
    await push(site.main, latest);
    expect(site.main.logged()).toContain('does not hold that version');
    expect(await site.read(key)).toEqual(readFileSync(tarballFile));
    expect((await newWatcher(site).accepted()).statement.stable.tarball).toEqual(tarball);
  });

  test.each(['artifact.', 'indexes/', 'statements/', 'manifest.latest'])(
    'pushing again repairs %s',
    async (prefix) => {
      const site = await newSite(kind);
      await site.publish('one');
      const [key] = Object.keys(await site.listing(prefix));
      const whole = await site.read(key);
      await site.store.write(key, Buffer.from('damaged'));
      expect(await site.publish('one')).toMatchObject({ changed: false, repaired: true });
      expect(await site.read(key)).toEqual(whole);
    },
  );
});

test('a store that ignores conditional writes is reported, and an honest one is not', async () => {
  const site = await newSite('minio');
  await site.publish('one');
  expect(site.main.logged()).not.toContain('conditional');
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  proxy.inject({ kind: 'strip-conditions' });
  const careless = site.workstation({ general: { s3_endpoint: proxy.url } });
  expect(await careless.publish('two')).toMatchObject({ changed: true });
  expect(careless.logged()).toContain('ignores conditional writes');
});

test('a partial build is refused once the release that it carries from is no longer live', async () => {
  const site = await newSite();
  const first = await site.publish(environmentsSaying({ master: '1', test: '1' }));
  const partial = makeArtifact(environmentsSaying({ master: '1', test: '2' }));
  await saveLastBuild(site.main.settings, {
    ...partial,
    basedOn: { channel: 'latest', version: first.version },
  });
  await site.workstation().publish(environmentsSaying({ master: '2', test: '1' }));
  await expect(push(site.main, latest)).rejects.toThrow(/carries environments over from/);
});

test('push warns of environments that it takes away', async () => {
  const site = await newSite();
  await site.publish(environmentsSaying({ master: '1', staging: '1' }));
  await site.publish('2');
  expect(site.main.logged()).toContain('lacks environments that are live: staging');
});

test('an unsigned channel is signed on top of only with --reset-channel, and the other way round', async () => {
  const site = await newSite();
  const general = { gpg_disable: true, trusted_keys: [] };
  const unsigned = site.workstation({ general });
  expect(await unsigned.publish('one')).toMatchObject({ signer: null });
  expect(unsigned.logged()).toContain('gpg_disable is true');
  expect((await mirrored(site)).gpgsig).toBe('unsigned');
  await expect(newWatcher(site).poll()).rejects.toMatchObject({ exitCode: 3 });

  await expect(site.publish('two')).rejects.toMatchObject({
    exitCode: 3,
    advice: expect.stringContaining('--reset-channel'),
  });
  const { version } = await site.publish('two', { resetChannel: true });
  expect((await newWatcher(site).accepted()).statement).toMatchObject({
    previous: null,
    stable: { version },
  });
  await expect(site.workstation({ general }).publish('three')).rejects.toThrow(/is signed, but gpg_disable/);
});

describe('bad input leaves the store as it was', () => {
  type Case = (site: Site) => Promise<{ file: string }>;
  const built =
    (own: Parameters<Site['workstation']>[0]): Case =>
    async (site) => {
      const workstation = site.workstation(own);
      await workstation.build('two');
      return workstation;
    };
  const cases: [string, number, RegExp, Case, string[]?][] = [
    ['push before build', 1, /Nothing has been built/, async (site) => site.workstation()],
    [
      'a missing key file',
      2,
      /Cannot read the key file/,
      built({ build: { signing_key_file: '/nonexistent.asc' } }),
    ],
    ['no key in gpg', 2, /gpg has no secret key/, built({ build: { signing_key_file: null } })],
    ['hieracrypt', 2, /hieracrypt/, built({ build: { hieracrypt: true } })],
    ['wrong credentials', 1, /secret|credential/i, built({ build: { secret_access_key: 'not-the-secret' } })],
    ['a missing bucket', 1, /bucket/i, built({ general: { s3_bucket: 'no-such-bucket' } })],
    ['a bad channel name', 2, /name of a channel/, built({}), ['--channel', '../x']],
    ['a bad percentage', 2, /not a percentage/, built({}), ['--rollout', '110']],
    ['--where alone', 2, /--rollout/, built({}), ['--where', 'role=web']],
    [
      'a key that nodes do not trust',
      2,
      /Nodes would refuse your key/,
      async (site) => built({ build: { signing_key_file: (await newKey()).secretKeyFile } })(site),
    ],
    [
      'a damaged build',
      1,
      /damaged/,
      async (site) => {
        const workstation = site.workstation();
        writeFileSync((await workstation.build('two')).tarballFile, 'damaged');
        return workstation;
      },
    ],
  ];
  test.each(cases.map(([name, ...rest]) => [name, rest] as const))(
    '%s',
    async (_name, [exitCode, message, prepare, flags = []]) => {
      const site = await newSite('minio');
      await site.publish('one');
      const before = await site.listing();
      const { file } = await prepare(site);
      const { code, stdout, stderr } = await runCli(['push', '--config', file, ...flags], {
        env: newKeyring().env,
      });
      expect({ code, stdout }).toEqual({ code: exitCode, stdout: '' });
      expect(stderr).toMatch(message);
      expect(stderr).not.toMatch(/\n\s+at |not-the-secret/);
      expect(await site.listing()).toEqual(before);
    },
  );
});
