import { copyFileSync, lstatSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { runCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { newKeyring } from '../support/keys.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { fixtureFile } from '../support/fixtures.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { GEM_VERSION, asNode, filesIn, installAsGem } from './support.js';

async function gemNode(agent = {}) {
  const site = await newSite();
  const node = asNode(site.node({ agent }));
  installAsGem(node.at(), { master: 'gem', staging: 'gem staging' });
  return { site, node };
}

test("the gem's tree is applied where it stands until there is a release to replace it", async () => {
  const { node } = await gemNode();
  expect(await node.apply()).toMatchObject({ outcome: 'applied', exitCode: 1, version: GEM_VERSION });
  expect(node.puppet.requests[0].environmentPath).toBe(node.at());
  expect(node.list()).toEqual(['.pupistry', 'manifest.pupistry.yaml', 'master', 'staging']);
});

test('taking over removes what the gem installed and nothing else', async () => {
  const { site, node } = await gemNode({ keep_releases: 2 });
  writeFiles(node.at(), { 'mine/file': '', 'by_r10k/.r10k-deploy.json': '{}', 'notes.txt': '' });
  const later = new Date(Date.now() + 3600_000);
  utimesSync(node.at('by_r10k'), later, later);
  await site.publish('one');
  expect((await node.apply({ minimal: true })).outcome).toBe('applied');
  expect(lstatSync(node.at('master')).isSymbolicLink()).toBe(true);
  expect(node.list()).toEqual(['.pupistry', 'by_r10k', 'master', 'mine', 'notes.txt']);
  await site.publish('two');
  await node.apply();
  expect(
    Object.values(filesIn(node.at('.pupistry/releases'))).filter((text) => text.startsWith('gem')),
  ).toEqual([]);
});

test("what the gem installed from this Pupistry's tarball is known by its age alone", async () => {
  const site = await newSite();
  const node = asNode(site.node());
  writeFiles(node.at(), { 'master/release.txt': 'gem', 'staging/file': '', 'shared-modules/file': '' });
  writeFiles(node.at(), { 'manifest.pupistry.yaml': `version: ${GEM_VERSION}` });
  const later = new Date(Date.now() + 1000);
  utimesSync(node.at('manifest.pupistry.yaml'), later, later);
  await site.publish('one');
  await node.apply();
  expect(node.list()).toEqual(['.pupistry', 'master']);
});

test("a directory made after the gem's last install is not the gem's", async () => {
  const { site, node } = await gemNode();
  writeFiles(node.at(), { 'mine/release.txt': 'mine' });
  utimesSync(node.at('manifest.pupistry.yaml'), 1e9, 1e9);
  await site.publish(environmentsSaying({ mine: 'theirs' }));
  expect((await node.apply({ environment: 'mine' })).error).toContain('in the way');
  expect(node.installed('mine')).toBe('mine');
});

test("a first release that fails is rolled back to the gem's tree", async () => {
  const { site, node } = await gemNode({ rollback_on_failure: true });
  await site.publish('bad');
  expect(await node.apply()).toMatchObject({ outcome: 'rolledBack', version: GEM_VERSION });
  expect((await node.apply({ minimal: true })).outcome).toBe('unchanged');
  expect(node.puppet.applied).toEqual(['bad', 'gem']);
});

test('a takeover that stopped between its two renames is completed without the store', async () => {
  const { site, node } = await gemNode();
  await site.publish('one');
  await node.apply({ noop: true });
  rmSync(node.at('master'));
  rmSync(node.settings.general.store_path!, { recursive: true });
  expect(await node.apply({ minimal: true })).toMatchObject({ outcome: 'applied', exitCode: 1 });
  expect(node.installed()).toBe('one');
});

test('a node that went back to the gem is taken over again', async () => {
  const { site, node } = await gemNode();
  await site.publish('one');
  await node.apply();
  rmSync(node.at('master'));
  installAsGem(node.at(), { master: 'gem again' });
  await node.apply({ minimal: true });
  expect(node.installed()).toBe('one');
  expect(node.list()).toEqual(['.pupistry', 'master']);
  expect(node.puppet.applied).toEqual(['one', 'one']);
});

describe("the gem's own buckets", () => {
  const fixture = (path: string) => fixtureFile(`gem/${path}`);
  const unsigned = { store_path: fixture('unsigned/bucket'), gpg_disable: true };
  const VERSION = 'b97b6a2047220b897f2d2496c2346aca';

  test('a signed one is applied by real Puppet, trusting a short key id', async () => {
    const keyring = newKeyring();
    keyring.gpg(['--import', fixture('signed/bucket/puppet/962F0145.publickey')]);
    const out = scratch();
    const { file } = testContext({
      general: { store_path: fixture('signed/bucket/puppet'), gpg_signing_key: '962F0145' },
      agent: { environment: 'staging', facts: { target_dir: out } },
    });
    const { code, stdout } = await runCli(['apply', '--config', file], { env: keyring.env });
    expect(stdout).toMatch(/^Release 1e931133246c \(staging\) applied: 2 changed, 0 failed, [\d.]+[sm]\n$/);
    expect(code).toBe(0);
    expect(readFileSync(join(out, 'greeting.txt'), 'utf8')).toContain('howdy from staging');
  });

  test('a tree that the gem installed from one is taken over, skipped and repaired', async () => {
    const node = asNode(testContext({ general: unsigned, agent: { puppet: fakePuppetProgram().path } }));
    const apply = (options = {}) => node.apply({ ...options, minimal: true, runPuppet: undefined });
    writeFiles(node.at(), { 'manifest.pupistry.yaml': '' });
    execFileSync('tar', [
      '-xzf',
      fixture(`unsigned/bucket/artifact.${VERSION}.tar.gz`),
      '--strip-components=1',
      '-mC',
      node.at(),
    ]);
    copyFileSync(fixture('unsigned/installed/manifest.pupistry.yaml'), node.at('manifest.pupistry.yaml'));
    const original = filesIn(node.at('master'));
    expect(await apply()).toMatchObject({ outcome: 'applied', exitCode: 0, version: VERSION });
    expect(node.list()).toEqual(['.pupistry', 'master']);
    expect((await apply()).outcome).toBe('unchanged');
    writeFiles(node.at('master'), { 'manifests/site.pp': 'edited' });
    await apply({ force: true });
    expect(filesIn(node.at('master'))).toEqual(original);
    expect((await apply({ environment: 'nowhere' })).error).toContain('has no environment nowhere');
  });

  test('one with no package for this node is refused, and the decrypted tree goes on being applied', async () => {
    const general = { store_path: scratch(), gpg_disable: true };
    const version = '0140e3666a7588971e04f0f900ad55de';
    for (const name of ['manifest.latest.yaml', `manifest.${version}.yaml`, `artifact.${version}.tar.gz`]) {
      copyFileSync(fixture(`hieracrypt/bucket/site-${name}`), join(general.store_path, name));
    }
    const node = asNode(testContext({ general }));
    installAsGem(node.at(), { master: 'decrypted' });
    expect(await node.apply()).toMatchObject({ exitCode: 1, error: expect.stringContaining('HieraCrypt') });
    expect(node.puppet.applied).toEqual(['decrypted']);
    expect(lstatSync(node.at('master')).isDirectory()).toBe(true);
  });
});
