import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { readLiveBase } from '../../src/release/base.js';
import { addSigner, removeSigner } from '../../src/release/keys/edit.js';
import { generateKey } from '../../src/release/keys/generate.js';
import { promote } from '../../src/release/promote.js';
import { stateOf, withPublisher } from '../../src/release/publisher.js';
import { renew } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { encryptedSite } from '../hieracrypt/support.js';
import { newKey } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { environmentsSaying, newSite } from '../support/site.js';

async function siteWithLeaver() {
  const site = await newSite();
  const key = await newKey('Leaver');
  await addSigner(site.main, key.publicKeyFile, {});
  return { site, leaver: site.workstation({}, key) };
}

test('a signer is removed by name or address, unless that fits several keys', async () => {
  const site = await newSite();
  const add = async (name: string, email: string) => {
    const key = await generateKey({ output: join(scratch(), 'key.asc'), name, email });
    await addSigner(site.main, key.publicKeyFile, {});
    return key.fingerprint;
  };
  const [one, two] = [await add('Ada', 'a@example.com'), await add('Ada', 'b@example.com')];
  const mimic = await add(one.slice(-16), 'c@example.com');
  await expect(removeSigner(site.main, 'ada', {})).rejects.toThrow(new RegExp(`Several.*${one}.*${two}`));
  await expect(removeSigner(site.main, one.slice(-16), {})).rejects.toThrow(mimic);
  for (const name of ['Ad', ''])
    await expect(removeSigner(site.main, name, {})).rejects.toThrow(/not in the signers list/);
  for (const name of ['Ada <b@example.com>', 'c@example.com']) await removeSigner(site.main, name, {});
  expect(await removeSigner(site.main, 'Ada', {})).toMatchObject({ signers: [] });
  expect(site.main.logged()).not.toContain('--reencrypt');
});

test.each([false, true])(
  'their release, rollout and request to run are named (signed since: %s)',
  async (since) => {
    const { site, leaver } = await siteWithLeaver();
    const stable = await leaver.publish('one');
    const candidate = await leaver.publish('two', { rollout: '100' });
    const deadline = new Date(Date.now() + 600_000).toISOString();
    await withPublisher(leaver, async (publisher) => {
      const base = await readLiveBase(publisher.workstation, { channel: 'latest' });
      const run = { nonce: 'a'.repeat(32), deadline, nodes: ['web1'], where: [], noop: false };
      await publisher.publish(base, { ...stateOf(base.live.statement), action: 'run', run });
    });
    if (since) await renew(site.main, {});
    const admin = site.workstation({ build: { hieracrypt: true } });
    const { resigned, legacy } = await removeSigner(admin, 'Leaver', {});
    expect([resigned.length, legacy.length]).toEqual([since ? 0 : 1, 3]);
    for (const pattern of [
      `rollout of ${candidate.version.slice(0, 12)}.*100%.*rollout --abort`,
      `release ${stable.version.slice(0, 12)}.*rollback VERSION`,
      'request to run web1.*freeze',
      'build --reencrypt',
    ])
      expect(admin.logged()).toMatch(new RegExp(pattern));
  },
);

test("their code is named where a colleague's release carries it on, and as the way back", async () => {
  const wayBack = expect.stringMatching(/^release \w+, which a plain "pupistry rollback" would return to/);
  for (const [production, named] of [
    ['theirs', [expect.stringMatching(/^the code of production in/), wayBack]],
    ['ours', [wayBack]],
  ] as const) {
    const { site, leaver } = await siteWithLeaver();
    await leaver.publish(environmentsSaying({ production: 'theirs', test: 'one' }));
    await site.publish(environmentsSaying({ production, test: 'two' }));
    expect((await removeSigner(site.main, 'Leaver', {})).legacy.map(({ what }) => what)).toEqual(named);
  }
});

test('a gap in the history hides nothing', async () => {
  const { site, leaver } = await siteWithLeaver();
  const { version } = await leaver.publish('one');
  const [theirs] = Object.keys(await site.listing('statements/'));
  await renew(site.main, {});
  await site.store.remove(theirs);
  await removeSigner(site.main, 'Leaver', {});
  expect(site.main.logged()).toMatch(new RegExp(`Cannot tell[^]*release ${version.slice(0, 12)}`));
});

test('their earlier release is named after a rollback, and on a channel that they never signed', async () => {
  const { site, leaver } = await siteWithLeaver();
  const { version } = await leaver.publish('one', { channel: 'test' });
  await site.publish('one');
  await leaver.publish('two', { channel: 'test' });
  await rollback(site.main, { channel: 'test' });
  const what = `release ${version.slice(0, 12)}`;
  expect((await removeSigner(site.main, 'Leaver', {})).legacy).toMatchObject([
    { channel: 'latest', what },
    { channel: 'test', what },
  ]);
});

test('the advice to encrypt afresh names each encrypted channel', async () => {
  const { site, publish } = await encryptedSite();
  await addSigner(site.main, (await newKey('Leaver')).publicKeyFile, {});
  await publish();
  await promote(site.main, { from: 'latest', to: 'test' });
  await removeSigner(site.main, 'Leaver', {});
  expect(site.main.logged()).toMatch(/build --reencrypt"[^]*build --reencrypt --channel test"/);
});
