import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { disableNode, enableNode, unpinNode } from '../../src/agent/controls.js';
import { pinNode } from '../../src/agent/pin.js';
import { rollback } from '../../src/release/rollback.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { asNode, runningNode } from './support.js';

const minimal = { minimal: true };

describe('disable', () => {
  test('stops installs and Puppet, even with --force, until enable', async () => {
    const { site, node } = await runningNode();
    await disableNode(node, { reason: 'debugging' });
    const { version } = await site.publish('two');
    expect(await node.apply({ force: true })).toMatchObject({ outcome: 'disabled', exitCode: 0 });
    expect(node.installed()).toBe('one');
    expect(await node.status()).toMatchObject({
      disabled: { reason: 'debugging', until: null },
      seen: { version },
    });
    expect(await enableNode(node)).toMatchObject({ reason: 'debugging' });
    expect(await enableNode(node)).toBeNull();
    await node.apply(minimal);
    expect(node.puppet.applied).toEqual(['one', 'two']);
  });

  test('--for ends by itself', async () => {
    const { node } = await runningNode();
    await disableNode(node, { reason: 'migration', duration: '2h' });
    const after = (minutes: number) => ({ now: () => new Date(Date.now() + minutes * 60_000) });
    expect((await node.apply(after(100))).outcome).toBe('disabled');
    expect((await node.apply(after(121))).outcome).toBe('applied');
  });

  test('works during a run, which says so and does not undo it', async () => {
    const { node } = await runningNode();
    node.puppet.during = () => disableNode(node, { reason: 'now' });
    expect((await node.apply()).outcome).toBe('applied');
    expect(node.logged()).toContain('A run is in progress');
    expect((await node.apply()).outcome).toBe('disabled');
  });

  test('during a run that fails, it also stops the rollback', async () => {
    const { site, node } = await runningNode({ rollback_on_failure: true });
    await site.publish('bad');
    node.puppet.during = () => disableNode(node, { reason: 'now' });
    expect((await node.apply()).outcome).toBe('failed');
    expect(node.puppet.applied).toEqual(['one', 'bad']);
  });

  test('still holds when its file is damaged', async () => {
    const { node } = await runningNode();
    writeFileSync(node.at('.pupistry/disabled.json'), '{"form');
    expect((await node.apply()).outcome).toBe('disabled');
    await enableNode(node);
    expect((await node.apply()).outcome).toBe('applied');
  });

  test.each([
    { reason: ' ' },
    { reason: 'x'.repeat(3000) },
    { reason: 'x', duration: 'soon' },
    { reason: 'x', duration: '0' },
  ])('refuses bad input %#', async (options) => {
    const node = asNode((await newSite()).node());
    await expect(disableNode(node, options)).rejects.toMatchObject({ exitCode: 2 });
    expect(node.list()).toEqual([]);
  });
});

describe('pin', () => {
  test('keeps the installed release, and Puppet running, until unpin', async () => {
    const { site, node, version } = await runningNode();
    await pinNode(node, undefined);
    const newer = await site.publish('two');
    expect(await node.apply()).toMatchObject({ outcome: 'applied', exitCode: 0, version });
    expect(await node.status()).toMatchObject({ pinned: { version }, seen: { version: newer.version } });
    await unpinNode(node);
    await node.apply(minimal);
    expect(node.puppet.applied).toEqual(['one', 'one', 'two']);
  });

  test('fetches a release from the history that the node never had', async () => {
    const site = await newSite();
    const { version } = await site.publish('one');
    await site.publish('two');
    const node = asNode(site.node());
    expect((await pinNode(node, version.slice(0, 6).toUpperCase())).version).toBe(version);
    await node.apply();
    expect(node.puppet.applied).toEqual(['one']);
  });

  test('goes back to a release on disk while the store is down', async () => {
    const { site, node, version } = await runningNode();
    await site.publish('two');
    await node.apply();
    rmSync(node.settings.general.store_path!, { recursive: true });
    await pinNode(node, version.slice(0, 12));
    expect(await node.apply(minimal)).toMatchObject({ outcome: 'applied', exitCode: 1, version });
    expect(node.installed()).toBe('one');
  });

  test('refuses what it could not install, and keeps the pin that it had', async () => {
    const { site, node, version } = await runningNode();
    await pinNode(node, version);
    const lacking = await site.publish(environmentsSaying({ other: 'x' }));
    await expect(pinNode(node, lacking.version)).rejects.toThrow('has no environment master');
    await expect(pinNode(node, '0'.repeat(32))).rejects.toThrow('No release in the history');
    await expect(pinNode(node, 'latest')).rejects.toThrow('is not a version');
    await expect(pinNode(site.node(), undefined)).rejects.toThrow('No known release is installed');
    expect((await node.status()).pinned?.version).toBe(version);
  });

  test('installs nothing while its file is damaged', async () => {
    const { site, node } = await runningNode();
    writeFileSync(node.at('.pupistry/pin.json'), '');
    await site.publish('two');
    expect(await node.apply()).toMatchObject({
      outcome: 'applied',
      exitCode: 1,
      advice: expect.stringContaining('unpin'),
    });
    await unpinNode(node);
    await node.apply();
    expect(node.puppet.applied).toEqual(['one', 'one', 'two']);
  });
});

test.each(['disabled.json', 'pin.json'])('a %s from a newer Pupistry is refused and kept', async (name) => {
  const { node } = await runningNode();
  writeFileSync(node.at('.pupistry', name), '{"format":2}');
  expect(await node.apply()).toMatchObject({
    outcome: 'failed',
    exitCode: 1,
    advice: expect.stringContaining('Upgrade'),
  });
  await expect(name === 'pin.json' ? unpinNode(node) : disableNode(node, { reason: 'x' })).rejects.toThrow(
    'format 2',
  );
  expect(readFileSync(node.at('.pupistry', name), 'utf8')).toBe('{"format":2}');
});

describe('the health command', () => {
  test('runs in the environment, once for each new release, and not under --noop', async () => {
    const health = fakePuppetProgram(
      'echo "$(cat release.txt) $PUPISTRY_VERSION $PUPISTRY_ENVIRONMENT $1" >> "$DIR/log"',
    );
    const { site, node, version } = await runningNode({ health_command: [health.path, 'a b'] });
    await node.apply();
    await site.publish('two');
    await node.apply({ noop: true });
    expect(health.read('log')).toBe(`one ${version} master a b`);
  });

  test.each([
    [['sh', '-c', 'exit 7'], 170, 'failed with exit code 7'],
    [['no-such-program'], 170, 'could not be run'],
    [['sleep', '170'], 1, 'did not finish within 1s'],
  ])('%j fails the run, which is tried again', async (command, timeout, message) => {
    const { node } = await runningNode({ health_command: command, health_timeout: timeout });
    expect(await node.apply(minimal)).toMatchObject({
      outcome: 'failed',
      exitCode: 4,
      error: expect.stringContaining(message),
    });
    expect(await node.status()).toMatchObject({ applied: null, lastRun: { result: 'unhealthy' } });
  });
});

describe('rollback_on_failure', () => {
  async function holding(text = 'bad') {
    const health_command = ['grep', '-qv', 'sick', 'release.txt'];
    const running = await runningNode({ rollback_on_failure: true, health_command });
    const bad = (await running.site.publish(text)).version;
    return { ...running, bad, result: await running.node.apply(minimal) };
  }

  test.each(['bad', 'sick'])('holds a release that is %s until another is published', async (text) => {
    const { site, node, version, bad, result } = await holding(text);
    expect(result).toMatchObject({ outcome: 'rolledBack', exitCode: 4, version });
    expect(await node.status()).toMatchObject({
      held: { version: bad },
      applied: { version },
      lastRun: { rollback: true },
    });
    expect((await node.apply(minimal)).outcome).toBe('unchanged');
    await site.publish('fixed');
    await node.apply(minimal);
    expect(node.puppet.applied).toEqual(['one', text, 'one', 'fixed']);
    expect((await node.status()).held).toBeNull();
  });

  test('goes on holding when the next release has the same code for this node', async () => {
    const { site, node } = await holding();
    const { version } = await site.publish(environmentsSaying({ master: 'bad', other: 'x' }));
    expect((await node.apply(minimal)).outcome).toBe('unchanged');
    expect((await node.status()).held?.version).toBe(version);
  });

  test("the channel's own rollback ends the hold", async () => {
    const { site, node } = await holding();
    await rollback(site.main, { channel: 'latest' });
    expect((await node.apply(minimal)).outcome).toBe('unchanged');
    expect((await node.status()).held).toBeNull();
  });

  test('--force tries the held release again, but not with --noop', async () => {
    const { node } = await holding();
    await node.apply({ force: true, noop: true });
    await node.apply({ force: true });
    expect(node.puppet.applied).toEqual(['one', 'bad', 'one', 'one (noop)', 'bad', 'one']);
  });

  test('a pin overrides the hold, and is never rolled back', async () => {
    const { node, bad } = await holding();
    await pinNode(node, bad);
    expect(await node.apply()).toMatchObject({ outcome: 'failed', version: bad });
    expect((await node.status()).held).toBeNull();
  });

  test('does nothing for a release that had been applied, for --noop, or with nothing to go back to', async () => {
    const { site, node } = await runningNode({ rollback_on_failure: true });
    node.puppet.failing = true;
    expect((await node.apply()).outcome).toBe('failed');
    await site.publish('bad');
    expect((await node.apply({ noop: true })).outcome).toBe('failed');
    const fresh = asNode(site.node({ agent: { rollback_on_failure: true } }));
    expect((await fresh.apply()).outcome).toBe('failed');
    expect([(await node.status()).held, (await fresh.status()).held]).toEqual([null, null]);
  });

  test('a rollback that fails too is retried', async () => {
    const { site, node } = await runningNode({ rollback_on_failure: true });
    await site.publish('two');
    node.puppet.failing = true;
    expect((await node.apply(minimal)).outcome).toBe('failed');
    node.puppet.failing = false;
    expect((await node.apply(minimal)).outcome).toBe('applied');
    expect(node.puppet.applied).toEqual(['one', 'two', 'one', 'one']);
  });

  test('a run cut short by a stop is no verdict on the release', async () => {
    const { site, node } = await runningNode({ rollback_on_failure: true });
    await site.publish('bad');
    const stop = new AbortController();
    node.puppet.during = () => stop.abort();
    expect((await node.apply({ stop: stop.signal })).outcome).toBe('stopped');
    expect((await node.status()).held).toBeNull();
  });
});
