import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { type BuildOptions, build } from '../../../src/build/build.js';
import { LivePackages } from '../../../src/build/hieracrypt/live-packages.js';
import { versionOf } from '../../../src/format/artifact-index.js';
import { findEnvironment, placedPackages } from '../../../src/format/environment-layout.js';
import { push } from '../../../src/release/push.js';
import { readLastBuild } from '../../../src/workstation/last-build.js';
import { ageKey } from '../../hieracrypt/keys.js';
import { encryptedSite, marked, nodeFile } from '../../hieracrypt/support.js';
import { testContext } from '../../support/context.js';
import { addBranch } from '../fixture.js';

type Packages = Record<string, string>;
const changed = (before: Packages, after: Packages) =>
  Object.keys(after)
    .filter((name) => before[name] !== after[name])
    .sort();
const ALL = ['db1', 'web1', 'workers'];

async function team(shared: object = {}) {
  const made = await encryptedSite({}, shared);
  /** It starts with an empty cache, and spells the control repo's URL in another way. */
  function colleague(own: object = {}) {
    const puppetcode = `file://${made.control.path}`;
    const context = made.site.workstation({ build: { puppetcode, hieracrypt: true, ...shared, ...own } });
    async function built(options?: BuildOptions) {
      const { version } = await build(context, options);
      const layout = findEnvironment((await readLastBuild(context.settings)).index, 'master')!;
      return {
        version,
        packages: Object.fromEntries(placedPackages(layout).map(({ name, part }) => [name, part.sha256])),
      };
    }
    return { ...context, built, push: (options = {}) => push(context, { channel: 'latest', ...options }) };
  }
  return { ...made, colleague };
}

test('an empty cache gives the live version, which does not cover how it was packaged', async () => {
  const { publish, colleague } = await team();
  const version = await publish();
  const runner = colleague();
  expect((await runner.built()).version).toBe(version);
  const { index } = await readLastBuild(runner.settings);
  expect(index.environments[0].packaging).toBeDefined();
  const environments = index.environments.map((environment) => ({ ...environment, packaging: undefined }));
  expect(versionOf({ ...index, environments })).toBe(version);
});

test('a working tree takes the live packages, even with an empty cache', async () => {
  const { publish, packages, colleague, control } = await team();
  await publish();
  expect((await colleague().built({ from: control.path })).packages).toEqual(await packages());
});

test('only a package whose files, facts or key have changed is new', async () => {
  const { publish, packages, colleague, control, keys, node } = await team();
  await publish();
  const before = await packages();
  const after = async () => changed(before, (await colleague().built()).packages);
  control.commit({ 'release.txt': 'other code' });
  expect(await after()).toEqual([]);
  control.commit({ 'data/roles/web.yaml': marked('newer') });
  expect(await after()).toEqual(['web1']);
  control.commit({ 'hieracrypt/groups/workers': nodeFile(ageKey(), { clientcert: null, role: 'worker' }) });
  expect(await after()).toEqual(['web1', 'workers']);

  const runner = colleague();
  await runner.built();
  await runner.push();
  const db1 = node('db1');
  await db1.apply();
  expect(db1.installed()).toEqual(['common', 'db', 'db1']);
  control.commit({ 'hieracrypt/nodes/db1': nodeFile(keys.db1, { clientcert: 'db1', role: 'none' }) });
  expect(await after()).toEqual(ALL);
});

test("warm caches agree on the stable release, and on a colleague's rollout", async () => {
  const { colleague, control } = await team();
  addBranch(control, 'test');
  const [ann, bob] = [colleague(), colleague()];
  await bob.built();
  const stable = await ann.built();
  await ann.push();
  expect(await bob.built()).toEqual(stable);

  control.commit({ 'data/common.yaml': marked('newer') });
  await bob.built();
  const candidate = await ann.built();
  await ann.push({ rollout: '10' });
  expect(await bob.built()).toEqual(candidate);
  expect(await colleague().built()).toEqual(candidate);
});

test('--reencrypt takes nothing over, and colleagues follow once it is live', async () => {
  const { publish, packages, colleague } = await team();
  await publish();
  const [before, ann] = [await packages(), colleague()];
  await ann.built();
  const fresh = await ann.built({ reencrypt: true });
  expect(changed(before, fresh.packages)).toEqual(ALL);
  const again = await ann.built({ reencrypt: true });
  expect(changed(fresh.packages, again.packages)).toEqual(ALL);
  await ann.push();
  expect(await publish()).toBe(again.version);
});

test('nothing is taken under other settings, from a working tree, or from a commit that is gone', async () => {
  const { publish, packages, colleague, control } = await team();
  await publish();
  const other = colleague({ hieracrypt_public: ['data/common.yaml'] });
  expect(changed(await packages(), (await other.built()).packages)).toEqual(ALL);

  control.git('commit', '--amend', '--quiet', '--message', 'Reworded');
  expect(changed(await packages(), (await colleague().built()).packages)).toEqual([]);
  control.git('reflog', 'expire', '--expire=now', '--all');
  control.git('prune');
  expect(changed(await packages(), (await colleague().built()).packages)).toEqual(ALL);

  const ann = colleague();
  const tree = await ann.built({ from: control.path });
  await ann.push({ force: true });
  expect(changed(tree.packages, (await colleague().built()).packages)).toEqual(ALL);
});

test('a store that is damaged, put back or out of reach gives nothing, and the build works', async () => {
  const { publish, packages, colleague, control, store } = await team({ remember_in_git: true });
  const version = await publish();
  const [before, channel] = [await packages(), join(store, 'channels/latest.json')];
  const old = readFileSync(channel);
  async function expectAllNew(reason: string) {
    const runner = colleague();
    expect(changed(before, (await runner.built()).packages)).toEqual(ALL);
    expect(runner.logged()).toContain(reason);
  }
  const tarball = join(store, `artifact.${version}.tar.gz`);
  renameSync(tarball, `${tarball}.whole`);
  writeFileSync(tarball, Buffer.alloc(readFileSync(`${tarball}.whole`).length));
  await expectAllNew('does not have the SHA-256');
  renameSync(`${tarball}.whole`, tarball);

  control.commit({ 'release.txt': 'other code' });
  await publish();
  writeFileSync(channel, old);
  await expectAllNew('an older statement');

  rmSync(store, { recursive: true });
  writeFileSync(store, '');
  await expectAllNew('No HieraCrypt package can be taken');
});

test('what was taken is not used again without a verified channel', async () => {
  const { publish, colleague, store } = await team();
  await publish();
  const ann = colleague();
  const taken = await ann.built();
  writeFileSync(join(store, 'channels/latest.json'), '{');
  const own = await ann.built();
  expect(changed(taken.packages, own.packages)).toEqual(ALL);
  expect(await ann.built({ offline: true })).toEqual(own);
});

test('a store in trouble is asked once, and the build says so', async () => {
  let requests = 0;
  const server = createServer((_, response) => {
    requests += 1;
    response.writeHead(503).end();
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const context = testContext({
    general: { s3_bucket: 'releases', s3_endpoint: endpoint, gpg_disable: true },
    build: { access_key_id: 'id', secret_access_key: 'secret', region: 'us-east-1' },
  });
  const packages = new LivePackages({ ...context, offline: false }, 'latest');
  expect(await packages.donors('master', '', '').finally(() => server.close())).toBeUndefined();
  expect(requests).toBe(1);
  expect(context.logged()).toMatch(/Asking s3:[^]*No HieraCrypt package can be taken/);
});
