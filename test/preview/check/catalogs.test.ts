import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { check } from '../../../src/preview/check/check.js';
import { writeControlRepo } from '../../../src/provision/init.js';
import { addBranch, builder } from '../../build/fixture.js';
import { contentsBelow, encryptedSite, markersIn } from '../../hieracrypt/support.js';
import { gitRepo } from '../../support/git.js';
import { scratch } from '../../support/scratch.js';

test('the starter repo passes with no warning, and its catalog is compiled only once', async () => {
  const control = gitRepo();
  const site = builder(control);
  await writeControlRepo(control.path, site.log);
  control.commit();
  await site.build();
  const result = await check(site);
  expect(result).toMatchObject({ passed: true, full: true, problems: [] });
  expect(result.environments[0].nodes).toMatchObject([{ name: 'web1.example.com', passed: true }]);

  const progress: string[] = [];
  const log = {
    ...site.log,
    progress: (label: string) => (progress.push(label), site.log.progress(label, 1)),
  };
  expect(await check({ ...site, log })).toEqual(result);
  expect(progress).not.toContain('Compiling');
});

test('each node has its own result, nothing is applied, and no HieraCrypt data is quoted or kept', async () => {
  const made = join(scratch(), 'made');
  const { workstation, control } = await encryptedSite({
    'manifests/site.pp': `file { '${made}': content => 'x' }\ninclude "role::\${facts['role']}"\n`,
    'modules/role/manifests/web.pp': 'class role::web ($port = 80) {}',
    'modules/role/manifests/db.pp': "class role::db {\n  fail(lookup('markers')[0])\n}",
    'modules/role/manifests/typo.pp': 'class role::typo {\n  ]\n}',
    'data/nodes/retired.yaml': 'MARKER-key: 1\nMARKER-key: *MARKER-alias\nb: !ruby/object:MARKER-tag {}\n',
    'facts/web1.yaml': 'role: web',
    'facts/db2.json': '{"role": "db"}',
    'facts/db3.json': '{"role": "db"}',
    'facts/typo1.yaml': 'role: typo',
    'facts/retired.yaml': 'role: web',
    'facts/malformed.json': '{\n"role": web}',
  });
  addBranch(control, 'mended', {
    facts: null,
    'data/nodes/retired.yaml': null,
    'modules/role/manifests/typo.pp': null,
  });
  await build(workstation);
  const result = await check(workstation);

  expect(result.problems).toMatchObject([
    { file: null, message: expect.stringContaining('Unable to parse'), nodes: ['retired'] },
    { file: 'data/nodes/retired.yaml', line: 2, severity: 'error' },
    { file: 'data/nodes/retired.yaml', line: 3, severity: 'error' },
    { file: 'facts/malformed.json', line: 2, nodes: ['malformed'] },
    {
      file: 'modules/role/manifests/db.pp',
      line: 2,
      module: 'role',
      nodes: ['db2', 'db3'],
      environments: ['master'],
    },
    { file: 'modules/role/manifests/typo.pp', line: 2, nodes: ['typo1'] },
    { file: 'data/nodes/retired.yaml', line: 2, severity: 'warning' },
    ...['db2', 'db3', 'retired', 'typo1'].map((name) => ({
      severity: 'warning',
      nodes: [name],
      message: expect.stringContaining('It has no node file'),
    })),
  ]);
  const [master, mended] = result.environments;
  expect(master.nodes.filter(({ passed }) => passed)).toMatchObject([
    { name: 'web1', file: 'facts/web1.yaml' },
  ]);
  expect(mended).toMatchObject({ passed: true, nodes: [] });
  expect(existsSync(made)).toBe(false);
  const { app_cache } = workstation.settings.general;
  expect(
    markersIn(JSON.stringify(result) + contentsBelow(join(app_cache, 'records')) + workstation.logged()),
  ).toEqual([]);

  rmSync(join(app_cache, 'git'), { recursive: true });
  expect(await check(workstation)).toMatchObject({
    environments: [{ passed: false }, { passed: true }],
    problems: [
      { file: null, message: expect.stringContaining('the cache lacks commit'), environments: ['master'] },
    ],
  });
});
