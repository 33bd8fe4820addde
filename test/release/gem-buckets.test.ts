import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import { prune } from '../../src/release/prune.js';
import { verifyStore } from '../../src/release/verify.js';
import { releaseToCarry } from '../../src/workstation/live.js';
import { withWorkstation } from '../../src/workstation/workstation.js';
import { makeGemTarball } from '../support/artifact-fixture.js';
import { runCli } from '../support/cli.js';
import { type Sections, testContext } from '../support/context.js';
import { fixtureFile } from '../support/fixtures.js';
import { type TestKey, newKey, newKeyring } from '../support/keys.js';
import { type Site, newSite } from '../support/site.js';
import { STORE_KINDS } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';
import { newNode } from './node.js';

/** Publishes as the gem does, signing with real gpg. */
async function gemPush(site: Site, text: string, key: TestKey = site.key) {
  const file = makeGemTarball({ master: { 'manifests/site.pp': '', 'release.txt': text } });
  const version = createHash('md5')
    .update(gunzipSync(readFileSync(file)))
    .digest('hex');
  const { gpg } = newKeyring();
  gpg(['--import', key.secretKeyFile]);
  const gpgsig = gpg(['--output', '-', '--detach-sign', file]).toString('base64');
  const manifest = Buffer.from(`---\nversion: ${version}\nbuilduser: gem\ngpgsig: |\n  ${gpgsig}\n`);
  await site.store.write(`${site.key.fingerprint.slice(-8)}.publickey`, readFileSync(key.publicKeyFile));
  await site.store.upload(`artifact.${version}.tar.gz`, file);
  for (const name of [version, 'latest']) await site.store.write(`manifest.${name}.yaml`, manifest);
  return { version, manifest, key: `artifact.${version}.tar.gz` };
}

describe.each(STORE_KINDS)("the gem's releases on %s", (kind) => {
  test('are accepted until the first statement, and never after', async () => {
    const site = await newSite(kind);
    await gemPush(site, 'gem');
    const node = newNode(site);
    expect([(await node.apply()).exitCode, node.says()]).toEqual([0, 'gem']);
    expect(await newNode(site, { agent: { require_statement: true } }).apply()).toMatchObject({
      exitCode: 3,
    });
    expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: true });

    await site.publish('new');
    await node.apply();
    await gemPush(site, 'gem again');
    expect([(await node.apply()).exitCode, node.says()]).toEqual([0, 'new']);
    await site.store.remove('channels/latest.json');
    expect([(await node.apply()).exitCode, node.says()]).toEqual([3, 'new']);
  });

  test.each<[string, RegExp, (site: Site) => Promise<unknown>]>([
    [
      'a changed byte in the tarball',
      /signature .* is not valid/,
      async (site) => {
        const { key } = await gemPush(site, 'next');
        const bytes = await site.read(key);
        bytes[5] ^= 1;
        await site.store.write(key, bytes);
      },
    ],
    [
      "another key under the pinned key's name",
      /not trusted here/,
      async (site) => gemPush(site, 'evil', await newKey()),
    ],
    [
      'a signed tarball under another version',
      /does not have that version's checksum/,
      async (site) => {
        const { version, manifest, key } = await gemPush(site, 'old');
        const forged = 'f'.repeat(32);
        await site.store.write(`artifact.${forged}.tar.gz`, await site.read(key));
        for (const name of [forged, 'latest']) {
          await site.store.write(
            `manifest.${name}.yaml`,
            Buffer.from(manifest.toString().replace(version, forged)),
          );
        }
      },
    ],
    [
      'no signature',
      /no signature/,
      async (site) => {
        const { version } = await gemPush(site, 'next');
        await site.store.write(
          `manifest.${version}.yaml`,
          Buffer.from(`version: ${version}\ngpgsig: unsigned\n`),
        );
      },
    ],
    [
      'a version that is a path',
      /not a manifest/,
      (site) => site.store.write('manifest.latest.yaml', Buffer.from('version: ../x')),
    ],
  ])('are refused with %s', async (_name, reason, attack) => {
    const site = await newSite(kind);
    await gemPush(site, 'installed');
    const node = newNode(site);
    await node.apply();
    const before = node.snapshot();
    await attack(site);
    expect(await node.apply()).toMatchObject({ exitCode: 3, error: expect.stringMatching(reason) });
    expect(node.snapshot()).toEqual(before);
    await gemPush(site, 'good');
    expect([(await node.apply()).exitCode, node.says()]).toEqual([0, 'good']);
  });
});

test('a brand-new node does not take our mirror for a release of the gem', async () => {
  const site = await newSite();
  await site.publish('one');
  await site.store.remove('channels/latest.json');
  expect(await newNode(site).apply()).toMatchObject({ exitCode: 3, version: null });
});

test("our tarball, with its gpgsig, does not pass for the gem's under its MD5", async () => {
  const site = await newSite();
  const { version } = await site.publish('canary', { channel: 'canary' });
  const { gpgsig } = (await newWatcher(site, { agent: { channel: 'canary' } }).accepted()).statement.stable;
  const tarball = await site.read(`artifact.${version}.tar.gz`);
  const md5 = createHash('md5').update(gunzipSync(tarball)).digest('hex');
  await site.store.write(`artifact.${md5}.tar.gz`, tarball);
  for (const name of [md5, 'latest'])
    await site.store.write(`manifest.${name}.yaml`, Buffer.from(`version: ${md5}\ngpgsig: ${gpgsig}\n`));
  expect(await newNode(site).apply()).toMatchObject({
    exitCode: 3,
    error: expect.stringContaining('not made by the gem'),
  });
});

test("a partial build does not replace the gem's release, and prune counts it", async () => {
  const site = await newSite();
  const [oldest, newest] = [await gemPush(site, 'oldest'), await gemPush(site, 'newest')];
  await expect(
    withWorkstation(site.main, (workstation) => releaseToCarry(workstation, 'latest')),
  ).rejects.toThrow(/published by the Ruby gem/);
  await site.workstation({ build: { links: 'symbolic' } }).publish('ours');
  const result = await prune(site.main, { keep: 2, minAgeSeconds: 0, dryRun: false });
  expect(result).toMatchObject({ removed: [oldest.version], kept: expect.arrayContaining([newest.version]) });
});

describe('the signed bucket that the gem really wrote', () => {
  const bucket = fixtureFile('gem/signed/bucket/puppet');
  const FINGERPRINT = '3B2D5B8D17641B3EF55E3E51A5911736962F0145';
  const nodeWith = (general: Sections['general']) =>
    newNode({ node: (own) => testContext({ ...own, general: { store_path: bucket, ...general } }) });

  test.each([
    { trusted_keys: [FINGERPRINT] },
    { trusted_keys: [join(bucket, '962F0145.publickey')] },
    { gpg_signing_key: FINGERPRINT },
  ])('is accepted with %j', async (general) => {
    const node = nodeWith(general);
    expect(await node.apply()).toMatchObject({ exitCode: 0, version: '1e931133246c4bce689ee9a85a9a9229' });
    expect(node.says('hieradata/common.yaml')).toContain('hello');
  });

  test("is accepted by its short id with the key in the keyring, and never on the bucket's word", async () => {
    const { env, gpg } = newKeyring();
    const command = ['apply', '--config', nodeWith({ gpg_signing_key: '962F0145' }).file];
    expect(await runCli(command, { env })).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('trusted_keys'),
    });
    gpg(['--import', join(bucket, '962F0145.publickey')]);
    expect(await runCli(command, { env })).toMatchObject({ code: 0 });
  });
});
