import { existsSync, readFileSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { withWorkspace } from '../../src/preview/workspace.js';
import { withReleases } from '../../src/workstation/find-release.js';
import { readLastBuild } from '../../src/workstation/last-build.js';
import { builder, mod, snapshot } from '../build/fixture.js';
import { encryptedSite, marked } from '../hieracrypt/support.js';
import { gitRepo } from '../support/git.js';

test('an environment is unpacked as a node has it, in a private folder that goes afterwards', async () => {
  const ntp = gitRepo({ 'manifests/init.pp': 'class ntp {}' });
  const site = builder(gitRepo({ Puppetfile: mod('ntp', ntp), 'hiera.yaml': '\ufeffversion: 5\n' }));
  await site.build();
  const onNode = snapshot(await site.onNode());
  const root = await withWorkspace(site, async (workspace) => {
    expect(await workspace.unpack(await site.last(), 'absent')).toBeUndefined();
    const unpacked = (await workspace.unpack(await site.last(), 'master'))!;
    expect(snapshot(unpacked.directory)).toEqual({ ...onNode, 'hiera.yaml': '644 version: 5\n' });
    expect(unpacked).toMatchObject({ withheld: new Set(), access: undefined, rewritten: ['hiera.yaml'] });
    expect(readdirSync(unpacked.environmentPath)).toEqual(['master']);
    expect(statSync(dirname(unpacked.environmentPath)).mode & 0o777).toBe(0o700);
    return dirname(unpacked.environmentPath);
  });
  expect(existsSync(root)).toBe(false);
});

test('withheld data comes back from the commit of a published release, and a missing commit is explained', async () => {
  const site = await encryptedSite({}, { hieracrypt_public: ['data/common.yaml'] });
  symlinkSync('web.yaml', join(site.control.path, 'data/roles/www.yaml'));
  site.control.commit();
  await site.publish();
  site.control.commit({ 'data/roles/web.yaml': marked('later') });
  const { workstation } = site;
  await withWorkspace(workstation, async (workspace) => {
    const unpacked = (await withReleases(workstation, 'latest', async (releases) =>
      workspace.unpack((await releases.live())!, 'master'),
    ))!;
    expect([...unpacked.withheld].sort()).toEqual([
      ...['db1', 'retired', 'web1'].map((name) => `data/nodes/${name}.yaml`),
      ...['db', 'web', 'worker', 'www'].map((name) => `data/roles/${name}.yaml`),
    ]);
    expect(readFileSync(join(unpacked.directory, 'data/roles/www.yaml'), 'utf8')).toBe(marked('web'));
    expect(readdirSync(join(unpacked.directory, 'hieracrypt'))).toEqual([]);

    rmSync(join(workstation.settings.general.app_cache, 'git'), { recursive: true });
    await expect(workspace.unpack(await readLastBuild(workstation.settings), 'master')).rejects.toThrow(
      /the data of master, and the cache lacks commit/,
    );
  });
});
