import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { readHistory } from '../../src/release/history.js';
import { freeze } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { verifyStore } from '../../src/release/verify.js';
import { ArchivedObjectError } from '../../src/store/store.js';
import { runCli, runCliJson } from '../support/cli.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { STORE_KINDS, sharedMinio } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';
import { newNode } from './node.js';

const latest = { channel: 'latest' };

describe.each(STORE_KINDS)('rollback on %s', (kind) => {
  test('goes back one release each time, from a workstation that never built, with no upload of code', async () => {
    const site = await newSite(kind);
    const versions = [];
    for (const text of ['one', 'two', 'three']) versions.push((await site.publish(text)).version);
    const node = newNode(site);
    await node.apply();
    const code = { ...(await site.listing('artifact.')), ...(await site.listing('indexes/')) };
    const other = site.workstation();

    expect(await runCliJson(['rollback', '--config', other.file])).toMatchObject({
      version: versions[1],
      from: versions[2],
      changed: true,
    });
    await node.apply();
    expect(node.says()).toBe('two');
    expect(parse((await site.read('manifest.latest.yaml')).toString()).version).toBe(versions[1]);
    expect(await rollback(other, latest)).toMatchObject({ version: versions[0] });
    await expect(rollback(other, latest)).rejects.toThrow(/has no release before/);
    expect({ ...(await site.listing('artifact.')), ...(await site.listing('indexes/')) }).toEqual(code);
  });

  test('--environment takes back that one and leaves the others', async () => {
    const site = await newSite(kind);
    for (const [master, test] of [
      ['m1', 't1'],
      ['m2', 't1'],
      ['m3', 't2'],
      ['m3', 't3'],
    ]) {
      await site.publish(environmentsSaying({ master, test }));
    }
    const nodes = ['master', 'test'].map((environment) => newNode(site, { agent: { environment } }));
    const state = () => Promise.all(nodes.map(async (node) => (await node.apply(), node.says())));
    const other = site.workstation();

    const mixed = await rollback(other, { ...latest, environment: 'master' });
    expect(await state()).toEqual(['m2', 't3']);
    expect(await verifyStore(other, undefined)).toMatchObject({ ok: true });
    await rollback(other, { ...latest, environment: 'master' });
    expect(await state()).toEqual(['m1', 't3']);
    await expect(rollback(other, { ...latest, environment: 'master' })).rejects.toThrow(/no earlier state/);
    await expect(rollback(other, { ...latest, environment: 'nope' })).rejects.toMatchObject({ exitCode: 2 });
    expect(await rollback(other, latest)).toMatchObject({ version: mixed.version });
  });
});

test('a unique prefix names a version, in either direction', async () => {
  const site = await newSite();
  const [one, two] = [await site.publish('one'), await site.publish('two')];
  await freeze(site.main, 'incident', {});
  expect(
    await rollback(site.main, { ...latest, version: one.version.slice(0, 6).toUpperCase() }),
  ).toMatchObject({
    version: one.version,
    freeze: { reason: 'incident' },
  });
  expect(await rollback(site.main, { ...latest, version: one.version })).toMatchObject({ changed: false });
  expect(await rollback(site.main, { ...latest, version: two.version })).toMatchObject({
    version: two.version,
  });
  for (const version of ['ab', 'latest', 'f'.repeat(32)]) {
    await expect(rollback(site.main, { ...latest, version })).rejects.toMatchObject({ exitCode: 2 });
  }
});

test('a release that is damaged or gone is not rolled back to', async () => {
  const site = await newSite();
  const key = `artifact.${(await site.publish('one')).version}.tar.gz`;
  const { version } = await site.publish('two');
  await site.store.write(key, Buffer.from('damaged'));
  await expect(rollback(site.main, latest)).rejects.toMatchObject({ exitCode: 3 });
  await site.store.remove(key);
  await expect(rollback(site.main, latest)).rejects.toMatchObject({
    exitCode: 1,
    advice: expect.stringContaining('pruned'),
  });
  expect(await newWatcher(site).version()).toBe(version);
});

test('a release in Glacier gets a clear message, on a workstation and on a node', async () => {
  const site = await newSite('minio');
  const { version } = await site.publish('one');
  await site.publish('two');
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  const general = { s3_endpoint: proxy.url };
  proxy.inject(
    { kind: 'status', status: 403, code: 'InvalidObjectState' },
    { method: 'GET', path: `artifact.${version}` },
  );
  const failure = await rollback(site.workstation({ general }), latest).catch((error) => error);
  expect(failure).toBeInstanceOf(ArchivedObjectError);
  expect(`${failure.message} ${failure.advice}`).toMatch(/cold storage[^]*Restore it[^]*Glacier/);

  await rollback(site.main, latest);
  expect(await newNode(site, { general }).apply()).toMatchObject({
    exitCode: 1,
    error: expect.stringMatching(/cold storage/),
  });
});

describe('history', () => {
  test('lists statements, newest first, with signer, commits and message', async () => {
    const site = await newSite();
    const commit = 'c'.repeat(40);
    const one = await site.publish(
      { master: { files: { a: '1' }, commit } },
      { message: 'First \x1b[31mred' },
    );
    const two = await site.publish('two');
    await rollback(site.main, latest);

    const { entries, more } = await runCliJson(['history', '--config', site.node().file]);
    expect(more).toBe(false);
    expect(entries).toMatchObject([
      { action: 'rollback', version: one.version },
      { action: 'push', version: two.version, message: null },
      {
        version: one.version,
        signer: site.key.fingerprint,
        signerName: 'Site key',
        signerTrusted: true,
        commits: { master: commit },
      },
    ]);
    const { stdout } = await runCli(['history', '--config', site.main.file]);
    expect(stdout).toContain(`master ${commit.slice(0, 12)}`);
    expect(stdout).toContain('> First \\x1b[31mred');
    expect(await readHistory(site.main, { ...latest, limit: 1 })).toMatchObject({
      entries: [{ action: 'rollback' }],
      more: true,
    });
  });

  test('refuses a rewritten past, and warns of a missing one', async () => {
    const site = await newSite();
    const key = `statements/${(await site.publish('one', { message: 'honest' })).digest}.json`;
    await site.publish('two');
    const options = { ...latest, limit: 0 };
    await site.store.write(key, Buffer.from((await site.read(key)).toString().replace('honest', 'forged')));
    await expect(readHistory(site.main, options)).rejects.toMatchObject({ exitCode: 3 });
    await expect(rollback(site.main, latest)).rejects.toMatchObject({ exitCode: 3 });
    await site.store.remove(key);
    expect((await readHistory(site.main, options)).entries).toHaveLength(1);
    expect(site.main.logged()).toContain('The history is broken');
  });
});
