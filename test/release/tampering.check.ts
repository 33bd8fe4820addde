// Whoever can write to the store must gain nothing by it.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { decodeIndex } from '../../src/format/artifact-index.js';
import { addSigner, removeSigner } from '../../src/release/keys/edit.js';
import { push } from '../../src/release/push.js';
import { renew } from '../../src/release/resign.js';
import { verifyStore } from '../../src/release/verify.js';
import { hostileEnvironments } from '../support/artifact-fixture.js';
import { runCli } from '../support/cli.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { newKey } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { STORE_KINDS, type StoreKind, sharedMinio } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';
import { newNode } from './node.js';

const CHANNEL = 'channels/latest.json';

function flipped(bytes: Buffer, position: number) {
  const copy = Buffer.from(bytes);
  copy[position] ^= 1;
  return copy;
}

async function alter(site: Site, key: string, change: (bytes: Buffer) => Buffer) {
  await site.store.write(key, change(await site.read(key)));
}

/** Publishes a release that the node has not installed, and says where its objects are. */
async function publishNext(site: Site) {
  await site.publish('next');
  const { stable } = (await newWatcher(site).accepted()).statement;
  const indexKey = `indexes/${stable.index.sha256}.json.gz`;
  const control = decodeIndex(await site.read(indexKey)).parts.find(({ kind }) => kind === 'control')!;
  return { tarballKey: `artifact.${stable.version}.tar.gz`, indexKey, control };
}

/** Copies another store's objects, as someone with write access could. */
async function copyAll(from: Site, to: Site) {
  for (const key of Object.keys(await from.listing())) await to.store.write(key, await from.read(key));
}

/** A site whose node has installed its second release. `first` is the channel as it was before that. */
async function runningSite(kind: StoreKind) {
  const site = await newSite(kind);
  await site.publish('first');
  const first = await site.read(CHANNEL);
  await site.publish('installed');
  const node = newNode(site);
  expect(await node.apply()).toMatchObject({ exitCode: 0 });
  const before = node.snapshot();

  async function expectRefusal(reason: RegExp, now?: Date) {
    expect(await node.apply(now)).toMatchObject({
      exitCode: 3,
      outcome: 'applied',
      error: expect.stringMatching(reason),
    });
    expect(node.snapshot()).toEqual(before);
  }

  async function expectRecovery() {
    await site.publish('good', { resetChannel: true });
    expect(await node.apply()).toMatchObject({ exitCode: 0 });
    expect(node.says()).toBe('good');
  }

  return { site, node, first, expectRefusal, expectRecovery };
}

type Attack = (running: Awaited<ReturnType<typeof runningSite>>) => Promise<unknown>;

const ATTACKS: [name: string, reason: RegExp, attack: Attack][] = [
  [
    'a changed byte in the statement',
    /signature on channel latest is not valid/,
    async ({ site }) => {
      await publishNext(site);
      await alter(site, CHANNEL, (bytes) => flipped(bytes, bytes.indexOf('push')));
    },
  ],
  [
    'a changed byte in the index',
    /index .* is not the one that was signed/,
    // The gzip header's time, which inflating ignores.
    async ({ site }) => alter(site, (await publishNext(site)).indexKey, (bytes) => flipped(bytes, 5)),
  ],
  [
    'a changed byte in a part',
    /part/,
    async ({ site }) => {
      const { tarballKey, control } = await publishNext(site);
      await alter(site, tarballKey, (bytes) => flipped(bytes, control.offset + 5));
    },
  ],
  [
    'another tarball under the same name',
    /part/,
    async ({ site }) => {
      const other = await site.workstation().build('something else');
      await site.store.upload((await publishNext(site)).tarballKey, other.tarballFile);
    },
  ],
  ['a cut channel', /not whole/, ({ site }) => alter(site, CHANNEL, (bytes) => bytes.subarray(0, -9))],
  [
    'a cut index',
    /index/,
    async ({ site }) => alter(site, (await publishNext(site)).indexKey, (bytes) => bytes.subarray(0, -9)),
  ],
  ...[0, 20].map((kept): [string, RegExp, Attack] => [
    `a tarball cut ${kept} bytes into a part`,
    /shorter than its index says/,
    async ({ site }) => {
      const { tarballKey, control } = await publishNext(site);
      await alter(site, tarballKey, (bytes) => bytes.subarray(0, control.offset + kept));
    },
  ]),
  [
    'an oversized channel',
    /larger|more than|limit/,
    ({ site }) => alter(site, CHANNEL, (bytes) => Buffer.concat([bytes, Buffer.alloc(2 << 20, ' ')])),
  ],
  [
    'an unpinned key',
    /Intruder.* is not trusted here/,
    async ({ site }) => {
      const key = await newKey('Intruder');
      await site
        .workstation({ general: { trusted_keys: [key.fingerprint] } }, key)
        .publish('evil', { resetChannel: true });
    },
  ],
  [
    'a signers list by an unpinned key',
    /is not trusted here/,
    async ({ site }) => {
      const key = await newKey('Intruder');
      const intruder = site.workstation({ general: { trusted_keys: [key.fingerprint] } }, key);
      await intruder.publish('evil', { resetChannel: true });
      await addSigner(intruder, key.publicKeyFile, {});
    },
  ],
  [
    'no signature',
    /no signature/,
    ({ site }) =>
      site
        .workstation({ general: { gpg_disable: true, trusted_keys: [] } })
        .publish('evil', { resetChannel: true }),
  ],
  [
    'an older statement put back',
    /an older statement/,
    ({ site, first }) => site.store.write(CHANNEL, first),
  ],
  [
    'another statement with the same sequence',
    /a different statement/,
    async ({ site, first }) => {
      const { sequence } = (await newWatcher(site).accepted()).statement;
      await site.store.write(CHANNEL, first);
      const colleague = site.workstation();
      await colleague.build('fork');
      await push({ ...colleague, now: () => new Date(sequence * 1000) }, { channel: 'latest' });
    },
  ],
  [
    "another channel's statement",
    /signed for channel canary/,
    async ({ site }) => {
      await site.publish('canary', { channel: 'canary' });
      await site.store.write(CHANNEL, await site.read('channels/canary.json'));
    },
  ],
  [
    "another fleet's statement, by the same key",
    /for fleet "other"/,
    async ({ site }) => {
      const other = await newSite('directory');
      const general = { fleet_id: 'other', trusted_keys: [site.key.fingerprint] };
      await other.workstation({ general }, site.key).publish('other fleet');
      await copyAll(other, site);
    },
  ],
  ["the channel removed, to force the gem's manifests", /is gone/, ({ site }) => site.store.remove(CHANNEL)],
];

describe.each(STORE_KINDS)('a node on %s refuses', (kind) => {
  test.each(ATTACKS)('%s', async (_name, reason, attack) => {
    const running = await runningSite(kind);
    await attack(running);
    await running.expectRefusal(reason);
    expect(await verifyStore(running.site.main, 'latest')).toMatchObject({ ok: false });
    await running.expectRecovery();
  });

  test('an expired statement, until it is renewed', async () => {
    const { site, node, expectRefusal } = await runningSite(kind);
    const { version } = await site.workstation({ build: { expire_after: '1h' } }).publish('expiring');
    const later = new Date(Date.now() + 2 * 3600_000);
    await expectRefusal(/expired/, later);

    const afterExpiry = { ...site.main, now: () => later };
    await expect(renew(afterExpiry, {})).rejects.toMatchObject({
      exitCode: 3,
      advice: expect.stringContaining('--expect'),
    });
    await expect(renew(afterExpiry, { expect: ['abcdef12'] })).rejects.toMatchObject({ exitCode: 3 });
    await renew(afterExpiry, { expect: [version.slice(0, 8)] });
    expect(await node.apply(later)).toMatchObject({ exitCode: 0, version });
  });

  test('an older signers list put back, and so does renew', async () => {
    const { site, node, expectRecovery } = await runningSite(kind);
    const leaver = await newKey('Leaver');
    await addSigner(site.main, leaver.publicKeyFile, {});
    const [oldChannel, oldList] = [await site.read(CHANNEL), await site.read('signers.json')];
    await removeSigner(site.main, leaver.fingerprint, {});
    await node.apply();
    const before = node.snapshot();

    await site.store.write(CHANNEL, oldChannel);
    await site.store.write('signers.json', oldList);
    const listing = await site.listing();
    await expect(renew(site.main, {})).rejects.toMatchObject({
      exitCode: 3,
      message: expect.stringMatching(/signers list/),
    });
    expect(await site.listing()).toEqual(listing);
    expect(await node.apply()).toMatchObject({ exitCode: 3, error: expect.stringMatching(/signers list/) });
    await site.workstation({}, leaver).publish('by the leaver');
    expect(await node.apply()).toMatchObject({
      exitCode: 3,
      error: expect.stringMatching(/Leaver.* not trusted/),
    });
    expect(node.snapshot()).toEqual(before);
    await expectRecovery();
  });

  test('an older statement put back before renew', async () => {
    const { site, first } = await runningSite(kind);
    await site.store.write(CHANNEL, first);
    const listing = await site.listing();
    const { code, stderr } = await runCli(['renew', '--config', site.main.file]);
    expect([code, stderr]).toEqual([3, expect.stringMatching(/an older statement[^]*--expect/)]);
    expect(await site.listing()).toEqual(listing);
  });

  test('validly signed archives that reach outside or inflate too far', async () => {
    const { site, expectRefusal, expectRecovery } = await runningSite(kind);
    const outside = scratch();
    writeFileSync(join(outside, 'secret'), 'secret');
    for (const master of Object.values(hostileEnvironments('master', outside))) {
      await site.publish({ master });
      await expectRefusal(/archive|entry|part/i);
      expect(readdirSync(outside)).toEqual(['secret']);
      expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: false });
    }
    expect(readFileSync(join(outside, 'secret'), 'utf8')).toBe('secret');
    await expectRecovery();
  });
});

test.each(['channels/', 'indexes/', 'artifact.'])('an endless reply for %s is refused', async (path) => {
  const site = await newSite('minio');
  await site.publish('installed');
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  const node = newNode(site, { general: { s3_endpoint: proxy.url } });
  await node.apply();
  await site.publish('next');
  proxy.inject({ kind: 'endless' }, { path });
  expect(await node.apply()).toMatchObject({ exitCode: 3 });
  expect(node.says()).toBe('installed');
  proxy.reset();
  expect(await node.apply()).toMatchObject({ exitCode: 0 });
  expect(node.says()).toBe('next');
});

test('the command exits 3 for a refusal, and still runs Puppet on what is installed', async () => {
  const { site, node, first } = await runningSite('directory');
  await site.store.write(CHANNEL, first);
  const { code, stdout } = await runCli(['apply', '--json', '--config', node.file]);
  expect(code).toBe(3);
  expect(JSON.parse(stdout)).toMatchObject({ outcome: 'applied', exitCode: 3 });
});

test('no single changed byte of a channel gets another statement, key or list accepted', async () => {
  const site = await newSite();
  await site.publish('one');
  await addSigner(site.main, (await newKey()).publicKeyFile, {});
  const original = await site.read(CHANNEL);
  const genuine = await newWatcher(site).accepted();
  const file = join(site.store.location, CHANNEL);
  const watcher = newWatcher(site);
  await watcher.poll();
  let refusals = 0;
  let tries = 0;
  for (let position = 0; position < original.length; position += 17, tries += 1) {
    writeFileSync(file, flipped(original, position));
    // A signature has a few bits of padding and length, which say nothing.
    await watcher.accepted().then(
      (accepted) => expect(accepted).toEqual(genuine),
      (error) => {
        expect(error).toMatchObject({ exitCode: 3 });
        refusals += 1;
      },
    );
  }
  expect(refusals / tries).toBeGreaterThan(0.98);
});
