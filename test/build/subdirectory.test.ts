import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { listAccess } from '../../src/build/hieracrypt/survey.js';
import { addReader } from '../../src/build/nodes/add.js';
import { ageKey } from '../hieracrypt/keys.js';
import { encryptedSite } from '../hieracrypt/support.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { addBranch, builder, mod, snapshot } from './fixture.js';

const subdirectory = 'ops/puppet';
const module = gitRepo({ file: '' });

function application() {
  const repo = gitRepo({
    'app.js': '',
    '.gitattributes': 'ops/puppet/*.bat eol=crlf\n',
    'ops/puppet/Puppetfile': mod('one', module),
    'ops/puppet/run.bat': 'run\n',
  });
  return { repo, site: builder(repo, { subdirectory }) };
}

test('builds the folder alone, under the attributes above it, and ignores commits to the rest', async () => {
  const { repo, site } = application();
  const first = repo.git('rev-parse', 'HEAD');
  const { version } = await site.build();
  expect(snapshot(await site.onNode(), /^modules\/one\//)).toEqual({
    '.r10k-deploy.json': expect.stringContaining(first),
    Puppetfile: `644 ${mod('one', module)}`,
    modules: '755/',
    'modules/one': '755/',
    'run.bat': '644 run\r\n',
  });

  const commit = repo.commit({ 'app.js': 'changed' });
  expect((await site.build()).version).toBe(version);
  expect(await site.layout()).toMatchObject({ commit, subdirectory });
  repo.commit({ '.gitattributes': '' });
  await site.build();
  expect(snapshot(await site.onNode())['run.bat']).toBe('644 run\n');
});

test('--from takes the application or the folder, in a repo or copied', async () => {
  const { repo, site } = application();
  repo.commit({ 'app.js': 'changed' });
  await site.build();
  const { control } = await site.layout();
  for (const from of [repo.path, join(repo.path, subdirectory)]) {
    await site.build({ from });
    expect((await site.layout()).control).toEqual(control);
  }
  const copy = scratch();
  cpSync(join(repo.path, 'ops'), join(copy, 'ops'), { recursive: true });
  for (const from of [copy, join(copy, subdirectory)]) {
    await site.build({ from });
    expect(snapshot(await site.onNode())['run.bat']).toBe('644 run\n');
  }
  expect(await site.failure({ from: module.path })).toContain('has no folder ops/puppet');
});

test('a branch without the folder is no environment, and one with a symlink there is broken', async () => {
  const { repo, site } = application();
  addBranch(repo, 'pages', { ops: null });
  expect((await site.build()).environments).toMatchObject([{ name: 'master' }]);
  expect(site.logged()).toContain('Branch pages: it has no folder ops/puppet, so it is no environment.');
  expect(await site.failure({ environments: ['pages'] })).toContain('Branch pages: it has no folder');
  expect(await builder(repo, { subdirectory: 'pupet' }).failure()).toContain(
    'No branch has the folder pupet.',
  );
  repo.git('mv', 'ops', 'real');
  symlinkSync('real', join(repo.path, 'ops'));
  repo.commit();
  expect(await site.failure()).toContain('Branch master: ops is a symlink');
});

test('HieraCrypt finds its files in the folder', async () => {
  const { control, workstation, publish, node } = await encryptedSite({}, { subdirectory: 'puppet' });
  control.git('read-tree', '--empty');
  control.git('read-tree', '--prefix=puppet/', 'HEAD');
  control.git('commit', '--message', 'Move');
  const version = await publish();
  const web = node('web1');
  await web.apply();
  expect(web.held()).toEqual(['common', 'web', 'web1']);
  expect((await listAccess(workstation)).environments[0].nodes).toHaveLength(3);
  control.git('reset', '--hard');
  control.git('clean', '-d', '--force');
  writeFiles(control.path, { 'puppet/site/own/hiera.yaml': 'version: 5\n', key: ageKey().text });
  const options = {
    kind: 'node',
    name: 'new',
    keyFile: join(control.path, 'key'),
    facts: [],
    force: false,
  } as const;
  const added = await addReader(workstation.log, {
    ...options,
    directory: join(control.path, 'puppet/site/own'),
  });
  expect(added.file).toBe(join(control.path, 'puppet/hieracrypt/nodes/new'));
  control.git('commit', '--allow-empty', '--message', 'Nothing');
  expect((await build(workstation)).version).toBe(version);
});
