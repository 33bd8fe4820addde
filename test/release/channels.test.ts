import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { parse } from 'yaml';
import { isInRollout, matchesFacts } from '../../src/format/rollout.js';
import type { Release } from '../../src/format/statement.js';
import { listChannels } from '../../src/release/channels.js';
import { prune } from '../../src/release/prune.js';
import { verifyStore } from '../../src/release/verify.js';
import { promote } from '../../src/release/promote.js';
import { freeze, renew, thaw } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { runCli, runCliJson } from '../support/cli.js';
import { type Site, newSite } from '../support/site.js';
import { newWatcher } from '../support/watcher.js';
import { newNode } from './node.js';

const latest = { channel: 'latest' };
const mirrored = async (site: Site) => parse((await site.read('manifest.latest.yaml')).toString()).version;

test('a channel serves its own nodes, until it is promoted', async () => {
  const site = await newSite('minio');
  const stable = await site.publish('stable');
  const canary = await site.publish('canary', { channel: 'canary' });
  const [ordinary, early] = [newNode(site), newNode(site, { agent: { channel: 'canary' } })];
  await Promise.all([ordinary.apply(), early.apply()]);
  expect([ordinary.says(), early.says(), await mirrored(site)]).toEqual(['stable', 'canary', stable.version]);

  const config = ['--config', site.workstation().file];
  expect((await runCliJson(['channels', ...config])).channels).toMatchObject([
    { channel: 'canary', version: canary.version },
    { channel: 'latest', version: stable.version },
  ]);
  expect(await runCliJson(['promote', 'canary', 'latest', ...config])).toMatchObject({
    version: canary.version,
    changed: true,
  });
  await ordinary.apply();
  expect([ordinary.says(), await mirrored(site)]).toEqual(['canary', canary.version]);
  expect(await promote(site.main, { from: 'canary', to: 'latest' })).toMatchObject({ changed: false });
  await expect(promote(site.main, { from: 'nope', to: 'latest' })).rejects.toThrow(
    /Nothing is published on channel nope/,
  );
});

test('a new channel joins the fleet of the existing ones', async () => {
  const site = await newSite();
  await site.workstation({ general: { fleet_id: 'production' } }).publish('one');
  await site.workstation().publish('two', { channel: 'canary' });
  expect((await newWatcher(site, { agent: { channel: 'canary' } }).accepted()).statement.fleet).toBe(
    'production',
  );
});

test('channels shows nothing that a refused channel claims, and exits 3', async () => {
  const site = await newSite();
  const { version } = await site.publish('one');
  await site.store.write('channels/copy.json', await site.read('channels/latest.json'));
  const { code, stdout } = await runCli(['channels', '--config', site.main.file]);
  expect(code).toBe(3);
  expect(stdout).toMatch(/^copy +- .*REFUSED/m);
  expect(stdout).toMatch(new RegExp(`^latest +${version.slice(0, 12)}`, 'm'));
});

describe('rollouts', () => {
  test('reach a growing share of matching nodes, and then all', async () => {
    const site = await newSite();
    const old = await site.publish('old');
    const watchers = Array.from({ length: 16 }, (_, n) =>
      newWatcher(site, { agent: { node_name: `node${n}`, facts: { role: n < 12 ? 'web' : 'db' } } }),
    );
    const { version } = await site.publish('new', { rollout: '0', where: ['role=web'] });
    const updated = async () =>
      (await Promise.all(watchers.map((each) => each.version()))).flatMap((seen, n) =>
        seen === version ? [n] : [],
      );
    const config = ['--config', site.main.file];

    expect(await updated()).toEqual([]);
    expect(await runCliJson(['rollout', '50', ...config])).toMatchObject({
      stable: old.version,
      rollout: { version, percent: 50 },
    });
    const half = await updated();
    expect(half.length).toBeGreaterThan(0);
    expect(half.length).toBeLessThan(12);
    await steerRollout(site.main, { ...latest, step: 100 });
    expect(await updated()).toEqual([...Array(12).keys()]);
    expect(await mirrored(site)).toBe(old.version);
    await runCliJson(['rollout', '--finish', ...config]);
    expect(await updated()).toHaveLength(16);
    expect(await mirrored(site)).toBe(version);
    expect(await rollback(site.main, latest)).toMatchObject({ version: old.version });
  });

  test.each(['abort', 'rollback'])('%s returns a node to the stable release', async (way) => {
    const site = await newSite();
    await site.publish('older');
    await site.publish('stable');
    await site.publish('candidate', { rollout: '100' });
    expect(await site.publish('candidate', { rollout: '100%' })).toMatchObject({ changed: false });
    const node = newNode(site);
    await node.apply();
    expect(node.says()).toBe('candidate');
    await (way === 'abort'
      ? steerRollout(site.main, { ...latest, step: 'abort' })
      : rollback(site.main, latest));
    await node.apply();
    expect(node.says()).toBe('stable');
    await expect(steerRollout(site.main, { ...latest, step: 50 })).rejects.toThrow(/No rollout/);
  });

  test("cannot be a channel's first statement", async () => {
    const site = await newSite();
    await expect(site.publish('one', { rollout: '10' })).rejects.toThrow(/first statement/);
    expect(await site.listing()).toEqual({});
  });

  test('a share is about right, and raising it only adds nodes', () => {
    const names = Array.from({ length: 1000 }, (_, n) => `web-${n}`);
    const chosen = (version: string, percent: number) =>
      names.filter((name) =>
        isInRollout({ release: { version } as Release, percent, where: [] }, { name, facts: {} }),
      );
    const percent = fc.integer({ min: 0, max: 100 });
    const property = fc.property(fc.stringMatching(/^[0-9a-f]{32}$/), percent, percent, (version, a, b) => {
      const [few, many] = [chosen(version, Math.min(a, b)), new Set(chosen(version, Math.max(a, b)))];
      expect(few.every((name) => many.has(name))).toBe(true);
      expect(Math.abs(many.size / 10 - Math.max(a, b))).toBeLessThan(7);
    });
    fc.assert(property, { seed: 4, numRuns: 20 });
  });

  test.each([
    ['replicas', '3', true],
    ['primary', 'true', true],
    ['site.rack', 'a1', true],
    ['roles', 'db', true],
    ['roles', 'web,db', false],
    ['site', '[object Object]', false],
    ['constructor.name', 'Object', false],
    ['absent', 'undefined', false],
  ])('the condition %s=%s is %s', (fact, value, expected) => {
    const facts = { replicas: 3, primary: true, site: { rack: 'a1' }, roles: ['web', 'db'] };
    expect(matchesFacts([{ fact, value }], facts)).toBe(expected);
  });
});

describe('freeze', () => {
  test('stops configured nodes and pushes on every channel, but not new nodes or rollback', async () => {
    const site = await newSite();
    await site.publish('one');
    await site.publish('two');
    await site.publish('canary', { channel: 'canary' });
    const configured = newNode(site);
    await configured.apply();
    const config = ['--config', site.main.file];

    const { channels } = await runCliJson(['freeze', 'Database incident', ...config]);
    expect(channels).toMatchObject([
      { freeze: { reason: 'Database incident' } },
      { freeze: { reason: 'Database incident' } },
    ]);
    expect(await configured.apply()).toMatchObject({ outcome: 'frozen', exitCode: 0 });
    expect(await newNode(site).apply()).toMatchObject({ outcome: 'applied' });
    for (const options of [{}, { channel: 'canary' }, { channel: 'new' }, { resetChannel: true }]) {
      await expect(site.publish('three', options)).rejects.toThrow(/frozen since .*: Database incident/);
    }
    await expect(promote(site.main, { from: 'canary', to: 'latest' })).rejects.toThrow(/frozen/);
    await rollback(site.main, latest);
    await renew(site.main, {});
    expect(await configured.apply()).toMatchObject({ outcome: 'frozen' });

    await runCliJson(['thaw', ...config]);
    expect(await configured.apply()).toMatchObject({ outcome: 'applied' });
    expect(configured.says()).toBe('one');
    expect((await thaw(site.main, {})).channels).toMatchObject([{ changed: false }, { changed: false }]);
  });

  test('lets a rollout shrink but not grow', async () => {
    const site = await newSite();
    await site.publish('one');
    await site.publish('two', { rollout: '50' });
    await freeze(site.main, 'wait', {});
    for (const step of [60, 'finish'] as const)
      await expect(steerRollout(site.main, { ...latest, step })).rejects.toThrow(/frozen/);
    expect(await steerRollout(site.main, { ...latest, step: 10 })).toMatchObject({
      rollout: { percent: 10 },
    });
  });

  test('reaches the sound channels when one is not, and then fails', async () => {
    const site = await newSite();
    await site.publish('one');
    await site.store.write('channels/broken.json', Buffer.from('{'));
    const { code, stdout } = await runCli(['freeze', 'now', '--json', '--config', site.main.file]);
    expect(code).toBe(3);
    expect(JSON.parse(stdout)).toMatchObject({
      channels: [{ channel: 'latest', changed: true }],
      failures: [{ channel: 'broken' }],
    });
  });
});

test('expiry is opt-in, survives a colleague without the setting, and ends when asked', async () => {
  const site = await newSite();
  expect(await site.publish('one')).toMatchObject({ expires: null });
  const lifetime = ({ published, expires }: { published: string; expires: string | null }) =>
    Date.parse(expires!) - Date.parse(published);
  expect(lifetime(await site.workstation({ build: { expire_after: '7d' } }).publish('two'))).toBe(
    7 * 86_400_000,
  );
  const code = await site.listing('artifact.');
  expect(lifetime((await renew(site.workstation(), {})).channels[0])).toBe(7 * 86_400_000);
  expect(await site.listing('artifact.')).toEqual(code);
  expect(
    (await runCliJson(['renew', '--no-expiry', '--config', site.main.file])).channels[0].expires,
  ).toBeNull();
});

test('--if-live guards an unattended change against a channel that has moved', async () => {
  const site = await newSite();
  const { version } = await site.publish('one');
  await site.publish('two', { ifLive: [version] });
  await expect(site.publish('three', { ifLive: [version] })).rejects.toMatchObject({ exitCode: 1 });
});

test('only --expect overrules a statement that was put back, and it says so', async () => {
  const site = await newSite();
  const { version } = await site.publish('one');
  const thawed = await site.read('channels/latest.json');
  await freeze(site.main, 'incident', {});
  await site.store.write('channels/latest.json', thawed);
  await expect(site.publish('two', { ifLive: [version] })).rejects.toMatchObject({ exitCode: 3 });
  await site.publish('two', { expect: [version] });
  expect(site.main.logged()).toMatch(/Overruled by --expect: .*an older statement/);
});

test('a deleted channel is noticed by verify, freeze and prune, until it is forgotten', async () => {
  const site = await newSite();
  await site.publish('one');
  const { version } = await site.publish('two', { channel: 'old' });
  await expect(listChannels(site.main, 'old')).rejects.toThrow(/still in the store/);
  await site.store.remove('channels/old.json');
  const pruneAll = () => prune(site.main, { keep: 1, minAgeSeconds: 0, dryRun: false });
  expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: false });
  expect(await freeze(site.main, 'now', {})).toMatchObject({ failures: [{ channel: 'old', exitCode: 3 }] });
  await expect(pruneAll()).rejects.toThrow(/Channel old is gone/);
  expect(await runCliJson(['channels', '--forget', 'old', '--config', site.main.file])).toMatchObject({
    refused: [],
  });
  expect(await pruneAll()).toMatchObject({ removed: [version] });

  await thaw(site.main, {});
  await site.publish('three', { channel: 'canary' });
  await site.store.remove('channels/latest.json');
  expect(await verifyStore(site.node(), undefined)).toMatchObject({ ok: false });
});
