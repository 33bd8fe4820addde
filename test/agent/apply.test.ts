import { chmodSync, existsSync, mkdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { rollback } from '../../src/release/rollback.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { asNode, filesIn, installAsGem, runningNode } from './support.js';

const minimal = { minimal: true };
const LATEST = { channel: 'latest' };

test('a first run installs one environment privately, and gives Puppet its real path and the facts', async () => {
  const site = await newSite();
  const node = asNode(site.node({ agent: { facts: { role: 'web', replicas: 3, pupistry: 'mine' } } }));
  const { version } = await site.publish(environmentsSaying({ master: 'one', other: 'elsewhere' }));
  expect(await node.apply()).toMatchObject({
    outcome: 'applied',
    exitCode: 0,
    version,
    counts: { changed: 1 },
    error: null,
  });
  expect(node.list()).toEqual(['.pupistry', 'master']);
  expect(Object.keys(filesIn(node.at('master'))).sort()).toEqual([
    'manifests/site.pp',
    'modules/common/manifests/init.pp',
    'release.txt',
  ]);
  const [request] = node.puppet.requests;
  expect(request.environmentPath).toBe(node.at());
  expect(request.facts).toEqual({
    role: 'web',
    replicas: 3,
    pupistry: { version, channel: 'latest', environment: 'master' },
  });
  const modes = ['', '.pupistry', '.pupistry/lock', '.pupistry/state.json'].map(
    (path) => statSync(node.at(path)).mode & 0o777,
  );
  expect(modes).toEqual([0o700, 0o700, 0o600, 0o600]);
});

describe('--minimal', () => {
  test('skips an applied release without rewriting the state; a plain run applies it again', async () => {
    const { node } = await runningNode();
    const before = statSync(node.at('.pupistry/state.json')).ctimeMs;
    expect(await node.apply(minimal)).toMatchObject({ outcome: 'unchanged', exitCode: 0, counts: null });
    expect(statSync(node.at('.pupistry/state.json')).ctimeMs).toBe(before);
    await node.apply();
    expect(node.puppet.applied).toEqual(['one', 'one']);
  });

  test('skips a release that changes another environment, and counts it as applied', async () => {
    const { site, node } = await runningNode();
    const { version } = await site.publish(environmentsSaying({ master: 'one', other: 'new' }));
    expect(await node.apply(minimal)).toMatchObject({ outcome: 'unchanged', version });
    expect(await node.status()).toMatchObject({ installed: { version }, applied: { version } });
  });

  test('runs after --noop, which installs without applying', async () => {
    const { site, node, version: old } = await runningNode();
    const { version } = await site.publish('two');
    expect((await node.apply({ noop: true })).outcome).toBe('noop');
    expect(await node.status()).toMatchObject({ installed: { version }, applied: { version: old } });
    await node.apply(minimal);
    expect(node.puppet.applied).toEqual(['one', 'two (noop)', 'two']);
  });

  test('retries a failed run of a release that was applied before', async () => {
    const { node } = await runningNode();
    node.puppet.failing = true;
    expect(await node.apply()).toMatchObject({ outcome: 'failed', exitCode: 4, failed: ['Exec[fail]'] });
    node.puppet.failing = false;
    expect((await node.apply(minimal)).outcome).toBe('applied');
    expect((await node.apply(minimal)).outcome).toBe('unchanged');
  });

  test('applies the old release again when a failed one is rolled back', async () => {
    const { site, node } = await runningNode();
    await site.publish('bad');
    await node.apply(minimal);
    await rollback(site.main, LATEST);
    await node.apply(minimal);
    expect(node.puppet.applied).toEqual(['one', 'bad', 'one']);
  });

  test('runs when the facts change, or another environment was applied in between', async () => {
    const { site, node } = await runningNode();
    node.settings.agent.facts = { role: 'db' };
    await node.apply(minimal);
    await site.publish(environmentsSaying({ master: 'one', test: 'trial' }));
    await node.apply({ ...minimal, environment: 'test' });
    await node.apply(minimal);
    expect(node.puppet.applied).toEqual(['one', 'one', 'trial', 'one']);
  });
});

describe('the installed code is still applied when', () => {
  test('the store is gone', async () => {
    const { node, version } = await runningNode();
    rmSync(node.settings.general.store_path!, { recursive: true });
    expect(await node.apply()).toMatchObject({ outcome: 'applied', exitCode: 1, version });
    expect(node.puppet.applied).toEqual(['one', 'one']);
  });

  test('the channel is refused, which outranks a failure of Puppet', async () => {
    const { site, node } = await runningNode();
    await site.store.write('channels/latest.json', Buffer.from('{}'));
    expect(await node.apply()).toMatchObject({ outcome: 'applied', exitCode: 3 });
    node.puppet.failing = true;
    expect(await node.apply()).toMatchObject({ outcome: 'failed', exitCode: 3 });
  });

  const files = { 'manifests/site.pp': '', 'release.txt': 'two' };
  test.each([
    ['lacks the environment', { mastr: { files } }, /no environment master.*\n.*Did you mean "mastr"/],
    ['has no manifests', { master: { files: { 'release.txt': 'two' } } }, /has no manifest/],
    ['uses HieraCrypt', { master: { files: { ...files, 'hieracrypt/encrypted/a.enc': 'x' } } }, /HieraCrypt/],
  ])('a release %s', async (_, environments, message) => {
    const { site, node, version } = await runningNode();
    const bad = await site.publish(environments);
    const result = await node.apply();
    expect(result).toMatchObject({ outcome: 'applied', exitCode: 1, version });
    expect(node.logged()).toMatch(message);
    expect(node.trees()).toHaveLength(1);

    // The next poll says the same without fetching it again.
    await site.store.remove(`artifact.${bad.version}.tar.gz`);
    for await (const { key } of site.store.list('indexes/')) await site.store.remove(key);
    expect(await node.apply(minimal)).toMatchObject({
      outcome: 'unchanged',
      exitCode: 1,
      error: result.error,
    });

    await site.publish('three');
    expect((await node.apply(minimal)).exitCode).toBe(0);
    expect(node.puppet.applied).toEqual(['one', 'one', 'three']);
  });
});

test('with nothing published and nothing installed, Puppet does not run', async () => {
  const node = asNode((await newSite()).node());
  expect(await node.apply()).toMatchObject({
    outcome: 'failed',
    exitCode: 1,
    error: expect.stringContaining('Nothing is published'),
  });
  expect(node.puppet.applied).toEqual([]);
});

describe('local edits', () => {
  test('stay until --force repairs them', async () => {
    const { node } = await runningNode();
    const original = filesIn(node.at('master'));
    writeFiles(node.at('master'), { 'release.txt': 'edited', 'manifests/extra.pp': '' });
    rmSync(node.at('master/modules'), { recursive: true });
    await node.apply();
    await node.apply({ force: true, minimal: true });
    expect(node.puppet.applied).toEqual(['one', 'edited', 'one']);
    expect(filesIn(node.at('master'))).toEqual(original);
    expect(node.logged()).toMatch(
      /3 local edits:\n.*extra.pp: extra\n.*modules: missing\n.*release.txt: changed/,
    );
    expect(node.trees()).toHaveLength(1);
  });

  test('never reach the next release, or return with a rollback', async () => {
    const { site, node } = await runningNode();
    const original = filesIn(node.at('master'));
    writeFiles(node.at('master'), { 'modules/common/manifests/init.pp': 'edited' });
    for (const part of node.list('.pupistry/parts'))
      writeFiles(node.at('.pupistry/parts'), { [part]: 'damaged' });
    await site.publish('two');
    await node.apply();
    expect(filesIn(node.at('master'))).toEqual({ ...original, 'release.txt': 'two' });
    await rollback(site.main, LATEST);
    await node.apply();
    expect(filesIn(node.at('master'))).toEqual(original);
  });

  test('do not include the byte-order mark that Pupistry dropped', async () => {
    const { site, node } = await runningNode();
    await site.publish({
      master: { files: { 'manifests/site.pp': '', 'release.txt': 'two', 'hiera.yaml': '\ufeffversion: 5' } },
    });
    await node.apply();
    await node.apply({ force: true });
    expect(node.logged()).not.toContain('local edit');
    writeFiles(node.at('master'), { 'hiera.yaml': 'version: 3' });
    await node.apply({ force: true });
    expect(filesIn(node.at('master'))['hiera.yaml']).toBe('version: 5');
  });

  test.each(['master', '.pupistry/releases', '.pupistry/releases/live-master'])(
    'a deleted %s is put back',
    async (path) => {
      const { node } = await runningNode();
      rmSync(node.at(path), { recursive: true });
      expect((await node.apply(minimal)).exitCode).toBe(0);
      expect(node.installed()).toBe('one');
    },
  );
});

describe('pruning', () => {
  test('keeps keep_releases trees and their parts, and drops the link of an environment tried once', async () => {
    const { site, node } = await runningNode({ keep_releases: 2 });
    await site.publish(environmentsSaying({ master: 'one', test: 'trial' }));
    await node.apply({ environment: 'test' });
    expect([node.installed(), node.installed('test')]).toEqual(['one', 'trial']);
    for (const text of ['two', 'three', 'four']) {
      await site.publish(text);
      await node.apply();
    }
    expect(node.list()).toEqual(['.pupistry', 'master']);
    const kept = node.trees().map((name) => node.installed(`.pupistry/releases/${name}/master`));
    expect(kept.sort()).toEqual(['four', 'three']);
    expect(node.list('.pupistry/parts')).toHaveLength(3);
  });

  test('spares the last good release, however many fail after it', async () => {
    const { site, node } = await runningNode({ keep_releases: 2 });
    const good = node.at('.pupistry/releases', node.trees()[0]!);
    for (const text of ['bad 1', 'bad 2', 'bad 3']) {
      await site.publish(text);
      await node.apply();
    }
    expect(existsSync(good)).toBe(true);
    expect(node.trees()).toHaveLength(2);
  });
});

describe('what Pupistry did not install', () => {
  test('is left alone', async () => {
    const { site, node } = await runningNode();
    writeFiles(node.at(), { 'mine/manifests/site.pp': 'mine', 'notes.txt': 'notes' });
    symlinkSync('mine', node.at('alias'));
    await site.publish('two');
    await node.apply({ force: true });
    expect(node.list()).toEqual(['.pupistry', 'alias', 'master', 'mine', 'notes.txt']);
  });

  test.each([
    ['directory', (path: string) => writeFiles(path, { 'release.txt': 'mine' })],
    ['link', (path: string) => symlinkSync(scratch(), path)],
    ['file', (path: string) => writeFiles(join(path, '..'), { master: '' })],
  ])('a %s in the way is an error, even with --force', async (_, make) => {
    const site = await newSite();
    const node = asNode(site.node());
    await site.publish('one');
    mkdirSync(node.at());
    make(node.at('master'));
    const before = statSync(node.at('master')).ino;
    expect(await node.apply({ force: true })).toMatchObject({
      outcome: 'failed',
      exitCode: 1,
      error: expect.stringContaining('in the way'),
    });
    expect(statSync(node.at('master')).ino).toBe(before);
    expect(node.puppet.applied).toEqual([]);
  });

  test('the empty directory that Puppet makes is no obstacle', async () => {
    const { node } = await runningNode();
    rmSync(node.at('master'));
    mkdirSync(node.at('master'));
    expect((await node.apply()).exitCode).toBe(0);
    expect(node.installed()).toBe('one');
  });
});

describe('refused before anything changes', () => {
  test('a missing Puppet', async () => {
    const site = await newSite();
    const node = asNode(site.node({ agent: { puppet: 'no-such-puppet' } }));
    await site.publish('one');
    expect(await node.apply({ runPuppet: undefined })).toMatchObject({
      exitCode: 1,
      error: expect.stringContaining('/opt/puppetlabs/bin'),
    });
    expect(existsSync(node.at())).toBe(false);

    await node.apply();
    await site.publish('two');
    await node.apply({ runPuppet: undefined });
    expect(node.installed()).toBe('one');
    expect((await node.status()).lastError?.message).toContain('no-such-puppet');
  });

  test.each([
    [{}, { environment: '../etc' }, 'name of an environment'],
    [{}, { channel: 'a/b' }, 'name of a channel'],
    [{ puppetcode: 'a:b' }, {}, 'Puppet cannot use'],
    [{ health_command: 'curl -f localhost' }, {}, 'must be a list'],
  ])('settings %j with options %j', async (agent, options, message) => {
    const node = asNode((await newSite()).node({ agent }));
    await expect(node.apply(options)).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringContaining(message),
    });
    expect(existsSync(node.at())).toBe(false);
  });

  test('a home that others can write to, or that is a link', async () => {
    const { node } = await runningNode();
    chmodSync(node.at('.pupistry'), 0o770);
    await expect(node.apply()).rejects.toThrow('other users can write to it');
    rmSync(node.at('.pupistry'), { recursive: true });
    symlinkSync(scratch(), node.at('.pupistry'));
    await expect(node.apply()).rejects.toThrow('not a plain directory');
  });

  test.each([{ environment: 'tpyo' }, { channel: 'tpyo', noop: true }])(
    '%j leaves status and report as they were',
    async (options) => {
      const { site, node, version } = await runningNode({ reports: true });
      const reports = await site.listing('reports/');
      expect(await node.apply(options)).toMatchObject({ exitCode: 1 });
      expect(await site.listing('reports/')).toEqual(reports);
      expect(await node.status()).toMatchObject({
        environment: 'master',
        channel: 'latest',
        installed: { version },
      });
    },
  );

  test('a puppetcode in which others could have planted a tree', async () => {
    const node = asNode((await newSite()).node());
    installAsGem(node.at(), { master: 'planted' });
    chmodSync(node.at(), 0o1777);
    await expect(node.apply()).rejects.toThrow('other users can write to it');
  });

  test("another user's home", async () => {
    const { node } = await runningNode();
    const { geteuid } = process;
    process.geteuid = () => 54321;
    await expect(node.apply().finally(() => (process.geteuid = geteuid))).rejects.toThrow(
      'belongs to another user',
    );
  });
});
