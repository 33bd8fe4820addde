import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { made, openSite } from './open-site.js';

const { versions, commits, keys, gitUrl, bootstrap } = made;
const rollout = { version: versions.four, percent: 100, where: [{ fact: 'role', value: 'web' }] };
const freeze = { reason: 'Canary is resting', since: '2025-01-01T00:01:21Z' };

/** With no cache, so that everything it says comes from the store. */
function newWorkstation() {
  const site = openSite();
  rmSync(site.workstation.at('cache'), { recursive: true });
  return { ...site.workstation, site };
}

describe('a store that a8ac3b8 wrote', () => {
  let workstation: ReturnType<typeof newWorkstation>;
  beforeAll(() => void (workstation = newWorkstation()));

  test('gives the whole history of each channel', async () => {
    const entry = (action: string, name: string, message: string, signer = 'listed') => ({
      action,
      message,
      version: versions[name],
      commits: { production: commits[name], feature_x: commits.one },
      signer: keys[signer],
      signerName: `Test-only ${signer} key`,
      signerTrusted: true,
      available: true,
    });
    expect(await workstation.json('history')).toMatchObject({
      more: false,
      entries: [
        { ...entry('push', 'four', 'four'), stable: versions.three, rollout, sequence: 1735689684 },
        entry('promote', 'three', 'three for all'),
        entry('rollback', 'one', 'back to one'),
        entry('push', 'two', 'two'),
        { ...entry('push', 'one', 'one', 'pinned'), published: '2025-01-01T00:00:04Z' },
      ],
    });
    expect((await workstation.json('history', '--channel', 'canary')).entries).toMatchObject([
      { ...entry('freeze', 'three', freeze.reason), freeze },
      { ...entry('push', 'three', 'three'), freeze: null },
    ]);
  });

  test('shows its channels, with the rollout and the freeze', async () => {
    expect(await workstation.json('channels')).toMatchObject({
      channels: [
        { channel: 'canary', stable: versions.three, rollout: null, freeze, expired: false },
        { channel: 'latest', stable: versions.three, rollout, freeze: null, expired: false },
      ],
      refused: [],
    });
  });

  test('verifies, down to each part', async () => {
    const { ok, checks } = await workstation.json('verify');
    expect(ok).toBe(true);
    const release = (name: string) => `release ${versions[name].slice(0, 12)}`;
    const subjects = ['statement', 'history', release('three'), release('four'), "gem's manifests"];
    for (const subject of subjects)
      expect(checks).toContainEqual(expect.objectContaining({ channel: 'latest', subject, ok: true }));
    expect(checks).toContainEqual(expect.objectContaining({ subject: 'signers list', ok: true }));
  });

  test.each(['one', 'two', 'three', 'four'])('shows what release %s was built from', async (name) => {
    const source = `${gitUrl}control`;
    const modules = [
      {
        name: 'motd',
        type: 'git',
        path: 'modules/motd',
        source: `${gitUrl}motd`,
        ref: 'v1.0.0',
        resolved: '2528db4a6bb256955663ce1209ec53769bb12281',
      },
    ];
    expect(await workstation.json('show', versions[name])).toMatchObject({
      version: versions[name],
      environments: [
        { name: 'feature_x', branch: 'feature/x', source, commit: commits.one, modules },
        { name: 'production', branch: 'production', source, commit: commits[name], modules },
      ],
    });
  });

  test('compares two releases, in code and in packages', async () => {
    expect(await workstation.json('diff', versions.one, versions.two)).toMatchObject({
      environments: [{ name: 'production', data: { nodes: [{ name: 'web1', status: 'changed' }] } }],
      unchangedEnvironments: ['feature_x'],
      changes: [
        {
          files: [
            {
              path: 'manifests/site.pp',
              hunks: expect.stringMatching(/^-notify \{ 'release one'.*\n\+notify \{ 'release two'/m),
            },
          ],
        },
      ],
    });
  });

  test('lists who may publish', async () => {
    expect(await workstation.json('keys', 'list')).toMatchObject({
      keys: [
        { fingerprint: keys.pinned, pinned: true, listed: false },
        { fingerprint: keys.listed, pinned: false, listed: true, status: 'valid' },
      ],
      signersList: { signer: keys.pinned, published: '2025-01-01T00:00:43Z', lapsed: false },
    });
  });

  test('reads the report of every node', async () => {
    expect(await workstation.json('fleet')).toMatchObject({
      totals: { nodes: 4, silent: 4 },
      nodes: [
        { node: 'db1', applied: versions.two, held: versions.three, outcome: 'rolledBack', exitCode: 4 },
        { node: 'legacy1', applied: versions.one, pinned: { version: versions.one } },
        {
          node: 'web1',
          applied: versions.four,
          inRollout: true,
          facts: { role: 'web' },
          lastRun: { result: 'succeeded', counts: { total: 8, changed: 1, failed: 0 } },
          pupistry: '3.0.0',
        },
        { node: 'worker1', applied: versions.two, disabled: { reason: 'Disk swap', until: null } },
      ],
      unreadable: [],
    });
  });

  test('gives a bootstrap script the files that were published', async () => {
    const { code, stdout } = await workstation.run('bootstrap', '--template', 'debian');
    expect(code).toBe(0);
    expect(stdout).toContain(bootstrap.agent.sha256);
    expect(stdout).toContain(bootstrap.runtimes['linux-x64'].sha256);
  });
});

describe('changing a store that a8ac3b8 wrote', () => {
  test('finishes its rollout, then rolls back along its history', async () => {
    const { json } = newWorkstation();
    expect(await json('rollout', '--finish')).toMatchObject({ stable: versions.four, rollout: null });
    expect(await json('rollback')).toMatchObject({ stable: versions.three });
    expect(await json('rollback')).toMatchObject({ stable: versions.one });
    expect((await json('history')).entries).toHaveLength(8);
    expect(await json('verify')).toMatchObject({ ok: true });
  });

  test('keeps to its freeze until it is thawed', async () => {
    const { json, run } = newWorkstation();
    await json('rollback', versions.two);
    expect(await run('promote', 'latest', 'canary')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(freeze.reason),
    });
    await json('thaw');
    expect(await json('promote', 'latest', 'canary')).toMatchObject({ stable: versions.two, freeze: null });
  });

  test('takes a key out of its signers list, and signs again what that key signed', async () => {
    const { json, run, site } = newWorkstation();
    await json('keys', 'remove', keys.listed, '--sign-with', site.at('keys/test-only-pinned.asc'));
    expect((await json('channels')).channels).toMatchObject([
      { signer: keys.pinned, freeze },
      { signer: keys.pinned, rollout },
    ]);
    expect((await run('renew')).stderr).toContain(keys.listed.slice(-16));
    expect(await site.node('web1').json('apply')).toMatchObject({ version: versions.four, error: null });
  });

  test('keeps its published Node.js when a new agent is published', async () => {
    const { agent, runtimes } = await newWorkstation().json('bootstrap', '--publish');
    expect(runtimes).toMatchObject(bootstrap.runtimes);
    expect(agent.sha256).not.toBe(bootstrap.agent.sha256);
  });

  test('prunes only the releases that no channel needs', async () => {
    const { json, site } = newWorkstation();
    await json('prune', '--keep', '1');
    const tarballs = readdirSync(site.at('store')).filter((name) => name.startsWith('artifact.'));
    expect(tarballs.sort()).toEqual(
      [versions.three, versions.four].map((v) => `artifact.${v}.tar.gz`).sort(),
    );
    expect(readFileSync(site.at('store/bootstrap', bootstrap.agent.sha256))).toHaveLength(47);
    expect(await json('verify')).toMatchObject({ ok: true });
  });
});
