import { copyFileSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { FIXTURES, made, openSite } from './open-site.js';

const { versions, keys } = made;
const NO_CONTROLS = { held: null, pinned: null, disabled: null };

describe('a node that a8ac3b8 left', () => {
  test.each([
    ['web1', 'four', { seen: { version: versions.four, candidate: true, sequence: 1735689684 } }],
    ['db1', 'two', { held: { version: versions.three }, lastError: { exitCode: 4, current: true } }],
    ['legacy1', 'one', { pinned: { version: versions.one, by: 'root', since: '2025-01-01T00:01:16Z' } }],
    ['worker1', 'two', { disabled: { reason: 'Disk swap', by: 'root', until: null } }],
  ])('%s shows its state, with release %s applied', async (name, release, state) => {
    const { code, stdout, stderr } = await openSite().node(name).run('status', '--json');
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toMatchObject({
      node: name,
      seen: { version: versions.three, signer: keys.listed },
      installed: { version: versions[release] },
      applied: { version: versions[release], environment: 'production' },
      lastRun: {
        result: 'succeeded',
        counts: { total: 8, changed: 1 },
        changed: [`Notify[release ${release}]`],
      },
      ...NO_CONTROLS,
      ...state,
    });
  });

  test('keeps its past runs, and adds to them', async () => {
    const node = openSite().node('db1');
    await node.json('apply');
    expect((await node.json('status', '--runs')).runs).toMatchObject([
      { version: versions.two, result: 'succeeded', rollback: false },
      { version: versions.two, result: 'succeeded', rollback: true },
      { version: versions.three, result: 'failed' },
      { version: versions.two, result: 'succeeded' },
      { version: versions.one, result: 'succeeded', started: '2025-01-01T00:00:16Z' },
    ]);
  });

  test('applied: has nothing to fetch, and with --minimal nothing to run', async () => {
    const site = openSite();
    const node = site.node('web1');
    rmSync(site.at(`store/artifact.${versions.four}.tar.gz`));
    expect(await node.json('apply', '--minimal')).toMatchObject({
      outcome: 'unchanged',
      version: versions.four,
    });
    expect(node.applied()).toEqual([]);
    expect(await node.json('apply')).toMatchObject({ outcome: 'applied', version: versions.four });
    expect(node.applied()).toEqual(['four']);
  });

  test('applied: repairs its tree from the parts that it kept', async () => {
    const site = openSite();
    const node = site.node('web1');
    rmSync(site.at(`store/artifact.${versions.four}.tar.gz`));
    writeFileSync(node.at('code/production/modules/motd/files/motd'), 'Edited\n');
    await node.json('apply', '--force');
    expect(node.read('code/production/modules/motd/files/motd')).toBe('Welcome\n');
  });

  test.each(['state.json', 'state-copy.json'])(
    'refuses a channel that was put back, when %s is lost',
    async (lost) => {
      const site = openSite();
      const node = site.node('web1');
      rmSync(node.at('code/.pupistry', lost));
      copyFileSync(join(FIXTURES, 'earlier-latest.json'), site.at('store/channels/latest.json'));
      expect(await node.run('apply')).toMatchObject({ code: 3 });
      expect(node.applied()).toEqual(['four']);
    },
  );

  test('held: stays off the release that failed, until --force', async () => {
    const node = openSite().node('db1');
    expect(await node.json('apply')).toMatchObject({ version: versions.two });
    expect(await node.json('apply', '--force')).toMatchObject({ version: versions.three });
    expect(node.applied()).toEqual(['two', 'three']);
    expect(await node.json('status')).toMatchObject(NO_CONTROLS);
  });

  test('held: takes the next release', async () => {
    const { workstation, node } = openSite();
    await workstation.json('rollout', '--finish');
    expect(await node('db1').json('apply', '--minimal')).toMatchObject({
      outcome: 'applied',
      version: versions.four,
    });
  });

  test('pinned: stays on its release, and fetches it again if need be, until unpin', async () => {
    const node = openSite().node('legacy1');
    expect(await node.json('apply')).toMatchObject({ version: versions.one });
    for (const folder of ['releases', 'parts'])
      rmSync(node.at('code/.pupistry', folder), { recursive: true });
    expect(await node.json('apply')).toMatchObject({ version: versions.one });
    expect(await node.json('unpin')).toMatchObject({ wasPinned: true });
    expect(await node.json('apply')).toMatchObject({ version: versions.three });
    expect(node.applied()).toEqual(['one', 'one', 'three']);
  });

  test('disabled: runs nothing until enable', async () => {
    const node = openSite().node('worker1');
    expect(await node.json('apply')).toMatchObject({ outcome: 'disabled', version: versions.two });
    expect(node.applied()).toEqual([]);
    expect(await node.json('enable')).toMatchObject({ wasDisabled: true });
    expect(await node.json('apply')).toMatchObject({ outcome: 'applied', version: versions.three });
    expect(node.applied()).toEqual(['three']);
  });

  test('rolls back to the tree that a8ac3b8 unpacked', async () => {
    const { workstation, node, commit } = openSite();
    commit('bad');
    await workstation.json('build');
    await workstation.json('push', '--skip-check');
    const db1 = node('db1');
    expect(await db1.run('apply')).toMatchObject({ code: 4 });
    expect(db1.applied()).toEqual(['bad', 'two']);
  });
});

describe('HieraCrypt of a8ac3b8', () => {
  const HOLDERS = [
    ['an ssh-ed25519 key', 'web1', 'web', 'only for web, changed'],
    ['an age key', 'db1', 'db', 'only for db'],
    ['an X.509 certificate', 'legacy1', 'legacy', 'only for legacy'],
    ["a group's key", 'worker1', 'worker', 'only for worker'],
  ];

  test.each(HOLDERS)('opens the package for %s on a blank node', async (_, name, role, secret) => {
    const node = openSite().node(name);
    rmSync(node.at('code'), { recursive: true });
    expect(await node.json('apply')).toMatchObject({ outcome: 'applied' });
    const data = 'code/production/hieradata';
    expect(readdirSync(node.at(data, 'roles'))).toEqual([`${role}.yaml`]);
    expect(node.read(data, 'roles', `${role}.yaml`)).toBe(`secret: ${secret}\n`);
    expect(node.read(data, 'common.yaml')).toBe('shared: for every node\n');
    expect(statSync(node.at(data, 'common.yaml')).mode & 0o777).toBe(0o600);
  });

  test("opens no package with another node's key", async () => {
    const node = openSite()
      .node('db1')
      .set({ agent: { host_key: '../../keys/test-only-age-group' } });
    rmSync(node.at('code'), { recursive: true });
    expect(await node.run('apply')).toMatchObject({ code: 1 });
    expect(existsSync(node.at('code/production'))).toBe(false);
  });

  test('encrypts afresh to the keys in its node files', async () => {
    const { workstation, node, commit, control } = openSite();
    for (const file of ['nodes/web1', 'nodes/db1', 'nodes/legacy1', 'groups/workers'])
      copyFileSync(join(FIXTURES, 'node-files', file), join(control.path, 'hieracrypt', file));
    commit('six', { 'hieradata/common.yaml': 'shared: new\n' });
    rmSync(workstation.at('cache'), { recursive: true });
    const { environments } = await workstation.json('hieracrypt', '--list', '--environment', 'production');
    expect(environments[0].nodes).toMatchObject([
      { name: 'workers', kind: 'group', keyType: 'age', fileCount: 2 },
      { name: 'db1', kind: 'node', keyType: 'age', fileCount: 2 },
      { name: 'legacy1', kind: 'node', keyType: 'x509', fileCount: 2 },
      { name: 'web1', kind: 'node', keyType: 'ssh-ed25519', fileCount: 2 },
    ]);
    await workstation.json('build');
    await workstation.json('push', '--skip-check');
    await node('legacy1').json('unpin');
    await node('worker1').json('enable');
    for (const [, name, role, secret] of HOLDERS) {
      const { json, read } = node(name);
      await json('apply');
      expect(read('code/production/hieradata/common.yaml')).toBe('shared: new\n');
      expect(read(`code/production/hieradata/roles/${role}.yaml`)).toBe(`secret: ${secret}\n`);
    }
  });
});
