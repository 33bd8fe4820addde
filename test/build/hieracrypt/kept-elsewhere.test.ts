// Hiera data that is in a submodule or in Git LFS.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from '@jest/globals';
import { type BuildOptions, build } from '../../../src/build/build.js';
import { withCommitData } from '../../../src/hieracrypt/commit-data.js';
import { findEnvironment } from '../../../src/format/environment-layout.js';
import { diffReleases } from '../../../src/inspect/diff/diff-releases.js';
import { push } from '../../../src/release/push.js';
import type { Context } from '../../../src/settings/context.js';
import { readLastBuild } from '../../../src/workstation/last-build.js';
import { HIERARCHY, contentsBelow, encryptedSite, marked, markersIn } from '../../hieracrypt/support.js';
import { gitRepo } from '../../support/git.js';
import { LFS_RULE, inLfs } from '../../support/lfs.js';
import { writeFiles } from '../../support/scratch.js';
import { addBranch, addSubmodule, mod } from '../fixture.js';

/** Its node files' data is in a submodule, and its common data in Git LFS. */
async function siteWith(settings: object) {
  const site = await encryptedSite({}, settings);
  const { control } = site;
  const nodes = gitRepo({ 'web1.yaml': marked('web1'), 'db1.yaml': marked('db1') });
  control.commit({
    'data/nodes': null,
    '.gitattributes': `data/common.yaml ${LFS_RULE}\n`,
    'data/common.yaml': inLfs(control, marked('common')),
  });
  addSubmodule(control, 'data/nodes', nodes.path, nodes);
  const colleague = (build: object) =>
    site.site.workstation({ build: { puppetcode: control.path, hieracrypt: true, ...build } });
  return { ...site, nodes, colleague };
}

/** What previews and deploy would give web1 from the last build. */
async function previewed(context: Context) {
  const layout = findEnvironment((await readLastBuild(context.settings)).index, 'master')!;
  return withCommitData(context, async (open) => {
    const commit = (await open(layout))!;
    const grants = (await commit.access()).grants.filter(({ name }) => name === 'web1');
    return markersIn(Buffer.concat([...(await commit.read({ grants })).contents.values()]));
  });
}

const ON = { submodules: true, lfs: true };

test('it reaches only its nodes, once the settings are on, though the commit is the same', async () => {
  const { publish, node, store, workstation, colleague, control, nodes } = await siteWith({});
  await publish();
  expect(workstation.logged()).toContain('pointer file for data/common.yaml');
  const web1 = node('web1');
  await web1.apply();
  expect(web1.installed()).toEqual(['web']);

  Object.assign(workstation.settings.build, ON);
  await build(workstation);
  expect(JSON.stringify((await diffReleases(workstation)).environments[0].data)).toContain(
    'data/nodes/web1.yaml',
  );
  await push(workstation, { channel: 'latest' });
  await web1.apply();
  expect(web1.held()).toEqual(['common', 'web', 'web1']);
  expect(markersIn(contentsBelow(store))).toEqual([]);
  Object.assign(workstation.settings.build, { submodules: false, lfs: false });
  expect(await previewed(workstation)).toEqual(['common', 'web', 'web1']);

  // A new cache has neither the live commit of the submodule nor the live content of the file.
  nodes.commit({ 'db1.yaml': marked('changed') });
  addSubmodule(control, 'data/nodes', nodes.path, nodes);
  const other = colleague(ON);
  await build(other);
  const { data } = (await diffReleases(other)).environments[0];
  expect(data?.nodes?.map(({ name }) => name)).toEqual(['db1']);
});

test('a checked-out submodule is withheld too, and previews find it', async () => {
  const { control, workstation } = await siteWith({ lfs: true });
  execFileSync('git', ['-c', 'protocol.file.allow=always', 'submodule', 'update', '--init'], {
    cwd: control.path,
    env: process.env,
    stdio: 'pipe',
  });
  writeFiles(control.path, { 'data/nodes/web1.yaml': marked('edited') });
  await build(workstation, { from: control.path });
  const { tarballFile } = await readLastBuild(workstation.settings);
  expect(markersIn(execFileSync('gzip', ['-dc', tarballFile]))).toEqual([]);
  expect(await previewed(workstation)).toEqual(['common', 'edited', 'web']);
});

describe('it is never built in clear', () => {
  type Site = Awaited<ReturnType<typeof siteWith>>;
  const uncovered = HIERARCHY.replace('datadir: data', 'datadir: data/roles');
  test.each<[string, (site: Site) => unknown, string, BuildOptions?]>([
    [
      'by a branch whose hiera.yaml misses it, when the one that covers it has a broken .gitmodules',
      ({ control }) => {
        addBranch(control, 'side', { 'hiera.yaml': uncovered, 'data/common.yaml': null });
        control.commit({ '.gitmodules': '[broken' });
      },
      'data/nodes/db1.yaml',
      { environments: ['side'] },
    ],
    ['as a copy', ({ control }) => control.commit({ 'files/copy': marked('common') }), 'files/copy'],
    [
      'from the same submodule at another path',
      ({ control, nodes }) => addSubmodule(control, 'site/again', nodes.path, nodes),
      'site/again/db1.yaml',
    ],
    [
      'as a module',
      ({ control, nodes }) => control.commit({ Puppetfile: mod('nodes', nodes) }),
      'modules/nodes/db1.yaml',
    ],
    [
      'as a copy of what the submodule once held',
      ({ control, nodes }) => {
        nodes.commit({ 'db1.yaml': null });
        addSubmodule(control, 'data/nodes', nodes.path, nodes);
        control.commit({ 'files/old': marked('db1') });
      },
      'files/old',
    ],
  ])('%s', async (_name, change, path, options = {}) => {
    const site = await siteWith(ON);
    change(site);
    await expect(build(site.workstation, options)).rejects.toThrow(path);
  });
});
