import {
  copyFileSync,
  cpSync,
  existsSync,
  readFileSync,
  readdirSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { applyOnce } from '../../../src/agent/apply.js';
import { readHostKeys } from '../../../src/agent/hieracrypt/host-keys.js';
import { openStore } from '../../../src/store/open.js';
import { readLastBuild } from '../../../src/workstation/last-build.js';
import { gemKey, sshKey } from '../../hieracrypt/keys.js';
import { encryptedSite, marked, nodeFile } from '../../hieracrypt/support.js';
import { testContext } from '../../support/context.js';
import { fakePuppetProgram } from '../../support/fake-puppet.js';
import { fixtureFile } from '../../support/fixtures.js';
import { scratch } from '../../support/scratch.js';
import { newer, timesIn } from '../../support/times.js';

const modeOf = (path: string) => statSync(path).mode & 0o777;

test('a node installs its data where only its own user can read it, and reads no byte of another package', async () => {
  const { workstation, publish, node } = await encryptedSite();
  await publish();
  const web1 = node('web1');
  const store = await openStore(web1, 'node');
  const ranges: { offset: number; length: number }[] = [];
  const stream = store.stream.bind(store);
  store.stream = (key, options) => (ranges.push(options.range!), stream(key, options));
  expect(await web1.apply({ store })).toMatchObject({ outcome: 'applied', exitCode: 0 });

  expect(web1.held()).toEqual(['common', 'web', 'web1']);
  expect(
    ['data', 'data/nodes', 'data/nodes/web1.yaml'].map((path) => modeOf(web1.at('master', path))),
  ).toEqual([0o700, 0o700, 0o600]);
  expect(readdirSync(web1.at('master/hieracrypt'))).toEqual(['package.json']);
  const { parts } = (await readLastBuild(workstation.settings)).index;
  const touched = parts.filter((part) =>
    ranges.some(
      (range) =>
        range && range.offset < part.offset + part.length && part.offset < range.offset + range.length,
    ),
  );
  expect(touched.map(({ root }) => root)).toEqual([
    'puppetcode/master',
    'puppetcode/master/hieracrypt/encrypted/web1.tar.gz.age',
  ]);
  expect(web1.logged()).not.toMatch(/warning/i);
});

test("--minimal skips another node's change, and old data goes with its release", async () => {
  const { control, publish, node } = await encryptedSite();
  const web1 = node('web1', { keep_releases: 2 });
  const outcomes = [];
  for (const files of [
    {},
    { 'data/nodes/db1.yaml': '' },
    { 'data/nodes/web1.yaml': marked('two') },
    { 'data/nodes/web1.yaml': marked('three') },
  ]) {
    control.commit(files as Record<string, string>);
    await publish();
    outcomes.push((await web1.apply({ minimal: true })).outcome);
  }
  expect(outcomes).toEqual(['applied', 'unchanged', 'applied', 'applied']);
  expect(web1.installed()).toEqual(['common', 'three', 'web']);
  expect(web1.held()).toEqual(['common', 'three', 'two', 'web']);
});

test('--force keeps a sound tree, and repairs edited data without printing it', async () => {
  const { publish, node } = await encryptedSite();
  await publish();
  const web1 = node('web1');
  await web1.apply();
  await web1.apply({ force: true });
  expect(web1.logged()).not.toMatch(/local edit/);
  writeFileSync(web1.at('master/data/common.yaml'), marked('edited'));
  await web1.apply({ force: true });
  expect(web1.logged()).toMatch(/1 local edit:\n\s+data\/common\.yaml: changed/);
  expect(web1.held()).toEqual(['common', 'web', 'web1']);
});

test('a changed host key or a missing package keeps the old release, and names the fix', async () => {
  const { control, keys, publish, node } = await encryptedSite();
  const version = await publish();
  const web1 = node('web1');
  await web1.apply();
  const original = readFileSync(keys.web1.file);
  copyFileSync(sshKey().file, keys.web1.file);
  control.commit({ 'data/common.yaml': marked('next') });
  const next = await publish();
  const advice = expect.stringMatching(/hieracrypt --generate.*nodes add web1/);
  expect(await web1.apply()).toMatchObject({
    exitCode: 1,
    version,
    error: expect.stringMatching(/node web1 in environment master: it is for another key/),
    advice,
  });
  expect(web1.held()).toEqual(['common', 'web', 'web1']);
  writeFileSync(keys.web1.file, original);
  expect(await web1.apply()).toMatchObject({ exitCode: 0, version: next });

  control.commit({ 'hieracrypt/nodes/web1': null });
  await publish();
  expect(await web1.apply()).toMatchObject({
    exitCode: 1,
    version: next,
    error: expect.stringContaining('no HieraCrypt package for node web1 in environment master'),
    advice,
  });
});

test('a node that is not enrolled runs only if its settings allow, on the public data', async () => {
  const { publish, node } = await encryptedSite({}, { hieracrypt_public: ['data/common.yaml'] });
  await publish();
  const [strict, lenient, web1] = [
    node('stranger'),
    node('stranger', { hieracrypt_optional: true }),
    node('web1'),
  ];
  expect(await strict.apply()).toMatchObject({ exitCode: 1, version: null });
  expect(strict.puppet.applied).toEqual([]);
  expect(await lenient.apply()).toMatchObject({ exitCode: 0 });
  expect(lenient.held()).toEqual(['common']);
  await web1.apply();
  expect(web1.held()).toEqual(['common', 'web', 'web1']);
  const impostor = node('db1', { hieracrypt_optional: true, host_key: sshKey().file });
  expect(await impostor.apply()).toMatchObject({ exitCode: 1, version: null });
});

test('a tampered package is refused before any key is read', async () => {
  const { workstation, publish, node, store } = await encryptedSite();
  const file = join(store, `artifact.${await publish()}.tar.gz`);
  const { parts } = (await readLastBuild(workstation.settings)).index;
  const bytes = readFileSync(file);
  bytes[parts.find(({ root }) => root.includes('web1'))!.offset + 200] ^= 1;
  writeFileSync(file, bytes);
  expect(await node('web1', { host_key: '/nonexistent' }).apply()).toMatchObject({
    exitCode: 3,
    version: null,
  });
});

test('a node warns when its facts have moved on, and a group member only for what the group names', async () => {
  const { keys, publish, node } = await encryptedSite();
  await publish();
  const web1 = node('web1', {}, { role: 'cache' });
  expect(await web1.apply()).toMatchObject({ exitCode: 0 });
  expect(web1.logged()).toMatch(/no longer match the file of node web1.*role is "cache", not "web"/);
  const member = node('worker9', { hieracrypt_group: 'workers', host_key: keys.workers.file });
  await member.apply();
  expect(member.installed()).toEqual(['common', 'worker']);
  expect(member.logged()).not.toMatch(/no longer match/);
});

test("a new node opens a package made for the gem's certificate, whatever the datadir", async () => {
  const key = gemKey();
  const { publish, node } = await encryptedSite({
    'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1', role: 'web' }),
  });
  await publish();
  const web1 = node('web1', { host_key: key.file });
  await web1.apply();
  expect(readFileSync(web1.at('master/data/nodes/web1.yaml'), 'utf8')).toBe(marked('web1'));
  expect(web1.held()).toEqual(['common', 'web', 'web1']);
});

test('of the SSH host keys, those that are missing or damaged are passed over', async () => {
  const { settings } = testContext();
  const damaged = `${sshKey().file}.pub`;
  expect((await readHostKeys(settings, ['/nonexistent', damaged, sshKey().file])).keys).toHaveLength(1);
  await expect(readHostKeys(settings, [damaged])).rejects.toThrow(
    `Cannot use ${damaged}: it holds no private key`,
  );
  await expect(readHostKeys(settings, ['/nonexistent'])).rejects.toThrow('There is no host key');
});

describe('a release that the gem encrypted', () => {
  const fixture = (path: string) => fixtureFile(`gem/hieracrypt/${path}`);

  async function applyAs(node_name: string, key: string) {
    const store_path = scratch();
    for (const name of readdirSync(fixture('bucket')))
      cpSync(fixture(`bucket/${name}`), join(store_path, name.replace('site-', '')));
    const host_key = fixture(`test-only-keys/${key}.test-only.rsa`);
    const context = testContext({
      general: { store_path, gpg_disable: true },
      agent: { node_name, host_key, puppet: fakePuppetProgram().path },
    });
    const result = await applyOnce(context, { noop: false, force: false, minimal: false });
    return { result, tree: join(context.settings.agent.puppetcode, 'master') };
  }

  test.each(['alpha', 'beta'])('gives %s its own data', async (name) => {
    const { result, tree } = await applyAs(name, name);
    expect(result).toMatchObject({ exitCode: 0 });
    expect(readdirSync(join(tree, 'hieradata/nodes'))).toEqual([`${name}.yaml`]);
    expect(readFileSync(join(tree, `hieradata/nodes/${name}.yaml`), 'utf8')).toContain(`only-for-${name}`);
    expect(modeOf(join(tree, 'hieradata/common.yaml'))).toBe(0o600);
  });

  test.each([
    ['alpha', 'beta', /another key/],
    ['gamma', 'beta', /no HieraCrypt package for node gamma/],
  ])("is not installed on %s with %s's key", async (name, key, message) => {
    const { result, tree } = await applyAs(name, key);
    expect(result).toMatchObject({ exitCode: 1, error: expect.stringMatching(message) });
    expect(existsSync(tree)).toBe(false);
  });
});

test('decrypted data keeps its time and its mode until it changes', async () => {
  const { control, publish, node } = await encryptedSite();
  await publish();
  const web1 = node('web1');
  await web1.apply();
  const before = timesIn(web1.at('master/data'));
  control.commit({ 'data/nodes/web1.yaml': marked('changed') });
  await publish();
  await web1.apply();
  expect(newer(before, timesIn(web1.at('master/data')))).toEqual(['nodes', 'nodes/web1.yaml']);
  expect(modeOf(web1.at('master/data/nodes/web1.yaml'))).toBe(0o600);
});
