import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { describeStatus } from '../../src/agent/describe.js';
import { readNodeStatus } from '../../src/agent/status.js';
import { expiresSoon, listExpiry, statementExpiry } from '../../src/format/expiry.js';
import { addSigner, removeSigner, renewSigners } from '../../src/release/keys/edit.js';
import { push } from '../../src/release/push.js';
import { renew } from '../../src/release/resign.js';
import { verifyStore } from '../../src/release/verify.js';
import { signerExpiries } from '../../src/trust/expiries.js';
import { fingerprintOf } from '../../src/trust/public-keys.js';
import { newNode } from '../release/node.js';
import { newKey } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { newWatcher } from '../support/watcher.js';

const DAY = 86_400;
const CHANNEL = 'channels/latest.json';
const latest = { channel: 'latest' };
const inDays = (days: number) => new Date(Date.now() + days * DAY * 1000);

describe('after one push from a fast clock', () => {
  async function fastPush(days = 3) {
    const site = await newSite();
    await site.publish('one');
    const { index } = await site.main.build('early');
    await push({ ...site.main, now: () => inDays(days) }, latest);
    const node = newWatcher(site);
    await node.poll(inDays(days));
    return { site, node, version: index.version, early: await site.read(CHANNEL) };
  }

  test.each([3, 4000])(
    '%i days ahead, the advice works from an empty cache, and no replay does',
    async (days) => {
      const { site, node, version, early } = await fastPush(days);
      const other = newWatcher(site);
      await expect(other.poll()).rejects.toMatchObject({ advice: expect.stringContaining('pupistry renew') });
      const fresh = site.workstation();
      await expect(renew(fresh, {})).rejects.toMatchObject({ advice: expect.stringContaining('--expect') });
      await renew(fresh, { expect: [version] });
      for (const each of [site.main, site.workstation()]) {
        const pushed = await each.publish(each.directory);
        expect([await node.version(), await other.version()]).toEqual([pushed.version, pushed.version]);
      }
      expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: true });
      await site.store.write(CHANNEL, early);
      await expect(other.poll(inDays(days))).rejects.toThrow(/older statement/);
    },
  );

  test.each<[string, (site: Site) => Promise<unknown>]>([
    ['reset', () => Promise.resolve()],
    ['lost', (site) => site.store.remove(CHANNEL)],
  ])('a channel that is %s starts anew above it', async (_name, damage) => {
    const { site, node } = await fastPush();
    await damage(site);
    const { version } = await site.workstation().publish('two', { resetChannel: true });
    expect(await node.version()).toBe(version);
  });

  test('renew finds it in the store when the channel no longer shows it, and believes no stranger', async () => {
    const site = await newSite();
    const { version } = await site.publish('one');
    const first = await site.read(CHANNEL);
    await renew({ ...site.main, now: () => inDays(3) }, {});
    const node = newWatcher(site);
    const { sequence } = (await node.accepted(inDays(3))).statement;
    const stranger = await newKey('Stranger');
    const theirs = site.workstation({ general: { trusted_keys: [stranger.fingerprint] } }, stranger);
    await theirs.build('theirs');
    await push({ ...theirs, now: () => inDays(50) }, { ...latest, resetChannel: true });
    await site.store.write(CHANNEL, first);
    await expect(node.poll()).rejects.toMatchObject({ advice: expect.stringContaining('pupistry renew') });
    await renew(site.workstation(), {});
    expect((await node.accepted()).statement).toMatchObject({ sequence: sequence + 1, stable: { version } });
  });

  test("removing a signer who counted on keeps the sequence above our own key's", async () => {
    const { site, node, version } = await fastPush();
    const leaver = await newKey('Leaver');
    await addSigner(site.main, leaver.publicKeyFile, {});
    const pushed = await site.workstation({}, leaver).publish('two', { expect: [version] });
    await node.poll();
    await removeSigner(site.workstation(), 'Leaver', {});
    expect(await node.version()).toBe(pushed.version);
  });

  test('a signers list from that clock is signed again with its signers, and cannot come back', async () => {
    const site = await newSite();
    const listed = await newKey('Listed');
    await addSigner(site.main, listed.publicKeyFile, {});
    const { version } = await site.workstation({}, listed).publish('one');
    await renewSigners({ ...site.main, now: () => inDays(3) }, {});
    const early = await site.read(CHANNEL);
    const [node, other] = [newWatcher(site), newWatcher(site)];
    await node.poll(inDays(3));
    await expect(other.poll()).rejects.toMatchObject({
      advice: expect.stringContaining('keys renew --force'),
    });
    await renewSigners(site.workstation(), { force: true });
    expect([await node.version(), await other.version()]).toEqual([version, version]);
    await site.store.write(CHANNEL, early);
    await expect(other.poll(inDays(3))).rejects.toThrow(/has seen that of/);
  });
});

describe('what expires soon', () => {
  test.each([
    ['statement', 1 / 24, 1 / 96],
    ['statement', 8, 2],
    ['statement', 365, 30],
    ['list', 10, 7],
    ['list', 365, 30],
  ])('a %s that lasts %d days is mentioned %d days before its end', (what, life, notice) => {
    const at = (days: number) => new Date(Date.UTC(2030, 0) + Math.round(days * DAY) * 1000);
    const dated = { channel: 'latest', published: at(0).toISOString(), expires: at(life).toISOString() };
    const [expiry] = what === 'list' ? listExpiry(dated) : statementExpiry(dated);
    const soon = (days: number) => expiresSoon(expiry, at(life - days));
    expect([soon(notice * 1.01), soon(notice * 0.99)]).toEqual([false, true]);
  });

  test('is said by push, verify, status and the metrics, with the command that mends it', async () => {
    const site = await newSite('directory', { build: { expire_after: '1h' } });
    const brief = await newKey('Brief', DAY);
    await addSigner(site.main, brief.publicKeyFile, { lifetimeSeconds: 3 * DAY });
    const [pusher, again, reader] = [
      site.workstation({}, brief),
      site.workstation({}, brief),
      site.workstation(),
    ];
    await pusher.publish('one');
    expect(await again.publish('one')).toMatchObject({ changed: false });
    expect(await verifyStore(reader, undefined)).toMatchObject({
      ok: true,
      expiring: [{ what: 'key' }, { what: 'list' }],
    });
    const file = join(scratch(), 'node.prom');
    const node = newNode(site, { agent: { metrics_file: file } });
    await node.apply();
    const status = describeStatus(await readNodeStatus(node.settings), new Date());
    for (const said of [pusher.logged(), again.logged(), reader.logged(), status]) {
      expect(said).toMatch(
        new RegExp(`${brief.fingerprint} expires in 24h.*quick-set-expire.*pupistry renew`),
      );
      expect(said).toMatch(/signers list expires in 3d.*pupistry keys renew/);
      expect(said).not.toMatch(/Channel latest expires/);
    }
    expect(readFileSync(file, 'utf8').match(/^pupistry_expires_soon.*/gm)).toEqual([
      'pupistry_expires_soon{what="statement"} 0',
      'pupistry_expires_soon{what="key"} 1',
      'pupistry_expires_soon{what="list"} 1',
    ]);
  });

  test('includes the subkey that signs', async () => {
    const { generateKey } = await import('openpgp');
    const subkeys = [{ sign: true, keyExpirationTime: DAY }];
    const { publicKey } = await generateKey({ userIDs: [{ name: 'Holder' }], subkeys, format: 'object' });
    const [primary, subkey] = publicKey.getKeys().map(fingerprintOf);
    expect(await signerExpiries(publicKey, new Date())).toMatchObject([
      { what: 'subkey', advice: expect.stringContaining(`--quick-set-expire ${primary} 1y ${subkey}`) },
    ]);
  });
});
