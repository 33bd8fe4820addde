import { rmSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { freeze, renew, thaw } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { newSite } from '../support/site.js';
import { asNode, installAsGem, runningNode } from './support.js';

const LATEST = { channel: 'latest' };

test('--channel follows another channel, and the node can come back', async () => {
  const { site, node } = await runningNode();
  await site.publish('canary', { channel: 'canary' });
  expect(await node.apply({ channel: 'canary' })).toMatchObject({ exitCode: 0, channel: 'canary' });
  expect(await node.status()).toMatchObject({ channel: 'canary', seen: { channel: 'canary' } });
  await node.apply({ minimal: true });
  expect(node.puppet.applied).toEqual(['one', 'canary', 'one']);
});

test('a rollout reaches the nodes that it names, and an abort brings them back', async () => {
  const { site, node: web } = await runningNode({ facts: { role: 'web' } });
  const db = asNode(site.node({ agent: { facts: { role: 'db' } } }));
  await site.publish('two', { rollout: '100', where: ['role=web'] });
  await Promise.all([web.apply(), db.apply()]);
  expect([web.installed(), db.installed()]).toEqual(['two', 'one']);
  expect([(await web.status()).seen?.candidate, (await db.status()).seen?.candidate]).toEqual([true, false]);
  await steerRollout(site.main, { ...LATEST, step: 'abort' });
  await web.apply({ minimal: true });
  expect(web.puppet.applied).toEqual(['one', 'two', 'one']);
});

test('a freeze stops configured nodes, even with --force, until the thaw', async () => {
  const { site, node } = await runningNode();
  await site.publish('two');
  await site.publish('three');
  await freeze(site.main, 'incident 12', {});
  await rollback(site.main, LATEST);
  expect(await node.apply({ force: true })).toMatchObject({ outcome: 'frozen', exitCode: 0 });
  expect(node.installed()).toBe('one');
  expect(node.logged()).toContain('incident 12');
  expect((await node.status()).frozen?.reason).toBe('incident 12');
  await thaw(site.main, {});
  await node.apply({ minimal: true });
  expect(node.puppet.applied).toEqual(['one', 'two']);
});

test('a freeze outlasts the store, and a channel that does not exist', async () => {
  const { site, node } = await runningNode();
  await freeze(site.main, 'incident', {});
  await node.apply();
  expect((await node.apply({ channel: 'typo' })).outcome).toBe('frozen');
  rmSync(node.settings.general.store_path!, { recursive: true });
  expect(await node.apply()).toMatchObject({ outcome: 'frozen', exitCode: 1 });
});

test("in a freeze a new node runs until it first succeeds; the gem's node is not new", async () => {
  const { site } = await runningNode();
  await freeze(site.main, 'incident', {});
  const fresh = asNode(site.node());
  fresh.puppet.failing = true;
  expect((await fresh.apply()).outcome).toBe('failed');
  fresh.puppet.failing = false;
  expect((await fresh.apply()).outcome).toBe('applied');
  expect((await fresh.apply()).outcome).toBe('frozen');

  const migrated = asNode(site.node());
  installAsGem(migrated.at(), { master: 'gem' });
  expect((await migrated.apply()).outcome).toBe('frozen');
});

test('an expired statement installs nothing, and what is installed is still applied', async () => {
  const site = await newSite('directory', { build: { expire_after: '1h' } });
  const node = asNode(site.node());
  const later = new Date(Date.now() + 2 * 3600_000);
  await site.publish('one');
  await node.apply();
  await site.publish('two');
  expect(await node.apply({ now: () => later })).toMatchObject({
    outcome: 'applied',
    exitCode: 3,
    error: expect.stringContaining('expired'),
  });
  expect((await node.status(later)).seen?.expired).toBe(true);
  site.main.settings.build.expire_after = 86_400;
  await renew(site.main, {});
  expect((await node.apply({ now: () => later })).exitCode).toBe(0);
  expect(node.puppet.applied).toEqual(['one', 'one', 'two']);
});
