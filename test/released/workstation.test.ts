import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { FIXTURES, made, openSite } from './open-site.js';

const { versions, commits, keys } = made;

describe("a workstation's memory that a8ac3b8 wrote", () => {
  test('refuses a channel that was put back, which a new workstation accepts', async () => {
    const { at, workstation } = openSite();
    copyFileSync(join(FIXTURES, 'earlier-latest.json'), at('store/channels/latest.json'));
    const before = readFileSync(at('store/channels/latest.json'));
    expect(await workstation.run('push')).toMatchObject({ code: 3 });
    expect(readFileSync(at('store/channels/latest.json'))).toEqual(before);

    rmSync(workstation.at('cache/trust'), { recursive: true });
    expect(await workstation.json('push')).toMatchObject({ stable: versions.five });
  });

  test('misses a channel that was deleted', async () => {
    const { at, workstation } = openSite();
    rmSync(at('store/channels/canary.json'));
    const { code, stdout } = await workstation.run('channels', '--json');
    expect(code).toBe(3);
    expect(JSON.parse(stdout).refused).toMatchObject([{ channel: 'canary' }]);
  });

  test('refuses a bootstrap record that was put back, which a new workstation accepts', async () => {
    const { at, workstation } = openSite();
    copyFileSync(join(FIXTURES, 'earlier-record.json'), at('store/bootstrap/record.json'));
    expect(await workstation.run('bootstrap', '--template', 'debian')).toMatchObject({ code: 3, stdout: '' });

    rmSync(workstation.at('cache/trust'), { recursive: true });
    expect(await workstation.run('bootstrap', '--template', 'debian')).toMatchObject({ code: 0 });
  });

  test('knows the keys and the signers list that it has seen, when the store has lost them', async () => {
    const { at, workstation } = openSite();
    for (const path of ['signers.json', 'channels', 'statements'])
      rmSync(at('store', path), { recursive: true });
    expect((await workstation.json('keys', 'list')).keys).toMatchObject([
      { fingerprint: keys.pinned, name: 'Test-only pinned key', status: 'valid' },
      { fingerprint: keys.listed, name: 'Test-only listed key', status: 'valid', listed: true },
    ]);
  });

  test('pushes its last build on the strength of its check, and nodes take it', async () => {
    const { at, workstation, node } = openSite();
    rmSync(at('git'), { recursive: true });
    expect(await workstation.json('show')).toMatchObject({ version: versions.five, from: 'lastBuild' });
    expect(await workstation.json('push')).toMatchObject({ stable: versions.five, signer: keys.listed });
    const { entries } = await workstation.json('history');
    expect(entries).toHaveLength(6);
    expect(entries[0]).toMatchObject({ commits: { production: commits.five }, message: null });
    expect(await workstation.json('verify')).toMatchObject({ ok: true });
    expect(await node('web1').json('apply')).toMatchObject({ outcome: 'applied', version: versions.five });
  });

  test('does not push that build without the record of its check', async () => {
    const { workstation } = openSite();
    rmSync(workstation.at('cache/checks'), { recursive: true });
    expect(await workstation.run('push')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('pupistry check'),
    });
  });

  test('builds the same version again from its cache, with no git server', async () => {
    const { at, workstation } = openSite();
    expect(await workstation.json('build')).toMatchObject({ version: versions.five });
    rmSync(at('git'), { recursive: true });
    expect(await workstation.json('build', '--offline')).toMatchObject({ version: versions.five });
  });

  test('reads the data of old releases from the commits in its cache', async () => {
    const { at, workstation } = openSite();
    rmSync(at('git'), { recursive: true });
    const { environments } = await workstation.json('diff', versions.one, versions.two, '--show-data');
    expect(environments[0].data.files).toMatchObject([
      {
        path: 'hieradata/roles/web.yaml',
        change: { hunks: '@@ -1 +1 @@\n-secret: only for web\n+secret: only for web, changed\n' },
      },
    ]);
  });

  test('pushes new work on top, carrying over what it does not build', async () => {
    const { workstation, node, commit } = openSite();
    await workstation.json('rollout', '--finish');
    const six = commit('six');
    const { version, environments } = await workstation.json('build', '--environment', 'production');
    expect(environments).toMatchObject([
      { name: 'feature_x', commit: commits.one, carriedOver: true },
      { name: 'production', commit: six, carriedOver: false },
    ]);
    expect(await workstation.json('push', '--skip-check')).toMatchObject({ stable: version });
    const web1 = node('web1');
    await web1.json('apply');
    await web1.json('apply', '--environment', 'feature_x');
    expect(web1.applied()).toEqual(['six', 'one']);
  });
});
