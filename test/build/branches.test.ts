import { describe, expect, test } from '@jest/globals';
import { findLastBuild } from '../../src/workstation/last-build.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { addBranch, builder, mod } from './fixture.js';

const names = async (site: ReturnType<typeof builder>) =>
  (await site.build()).environments.map(({ name }) => name);

function controlWith(...branches: string[]) {
  const control = gitRepo({ file: '' });
  for (const branch of branches) control.git('branch', branch);
  return control;
}

describe('branches', () => {
  const control = controlWith('feature/a-1', 'feature/deep/b', 'größe', 'wip');

  test('become environments under corrected names', async () => {
    const site = builder(control);
    expect(await names(site)).toEqual(['feature_a_1', 'feature_deep_b', 'gr____e', 'master', 'wip']);
    expect(site.logged()).toContain('Branch größe: its environment is gr____e.');
  });

  test.each([
    [{ exclude_branches: ['feature/*', 'w?p'] }, ['gr____e', 'master']],
    [{ include_branches: ['{master,wip}'] }, ['master', 'wip']],
    [{ include_branches: ['feature*'], exclude_branches: ['*/b'] }, ['feature_a_1']],
    [
      { include_branches: ['*'], exclude_branches: ['gr[ö]*', 'mast'] },
      ['feature_a_1', 'feature_deep_b', 'master', 'wip'],
    ],
  ])('are chosen by %j', async (settings, expected) => {
    expect(await names(builder(control, settings))).toEqual(expected);
  });

  test('of further repos take their prefixes', async () => {
    const web = controlWith('a-b');
    const site = builder(controlWith(), { sources: [{ remote: web.path, prefix: 'web' }] });
    expect(await names(site)).toEqual(['master', 'web_a_b', 'web_master']);
    expect(await site.layout('web_a_b')).toMatchObject({ branch: 'a-b', source: web.path });
  });

  test('are not confused with a tag of the same name', async () => {
    const repo = controlWith();
    repo.git('tag', 'master');
    const commit = repo.commit({ file: 'newer' });
    expect((await builder(repo).build()).environments[0].commit).toBe(commit);
  });

  test('that share a corrected name are both named', async () => {
    const clashing = controlWith('a-b', 'a/b');
    expect(await builder(clashing).failure()).toContain('Branches a-b, a/b: each would be environment a_b.');
    expect(await names(builder(clashing, { exclude_branches: ['a-b'] }))).toEqual(['a_b', 'master']);
    const other = controlWith();
    expect(await builder(control, { sources: [{ remote: other.path }] }).failure()).toContain(
      `Branches master of ${control.path}, master of ${other.path}: each would be environment master.`,
    );
  });

  test('with too long a name are refused', async () => {
    expect(await builder(controlWith('b'.repeat(201))).failure()).toContain('longer than 200 characters');
  });
});

describe('a failed build', () => {
  test('names every problem, each once, with branch, module and line', async () => {
    const module = gitRepo({ file: '' });
    const control = gitRepo({ Puppetfile: mod('good', module) });
    const broken =
      mod('good', module) + mod('gone', `${module.path}/nowhere`) + mod('typo', module, ":ref => 'mastr'");
    addBranch(control, 'one', { Puppetfile: broken });
    addBranch(control, 'two', { Puppetfile: broken });
    addBranch(control, 'syntax', { Puppetfile: "\nmod 'a', :git => => 1\n" });
    const failure = await builder(control).failure();
    expect(failure).toContain('3 environments are broken.');
    expect(failure).toContain(
      `Branches one, two, module gone (Puppetfile:2): Cannot read ${module.path}/nowhere`,
    );
    expect(failure).toContain('Branches one, two, module typo (Puppetfile:3): ');
    expect(failure).toContain('Branch syntax: Puppetfile:2:');
    expect(failure).toContain('--keep-going');
  });

  test('withdraws the build before it, until one succeeds', async () => {
    const control = controlWith();
    const site = builder(control);
    await site.build();
    control.commit({ Puppetfile: 'nonsense(' });
    expect(await site.failure()).toContain('nothing to push');
    expect(await findLastBuild(site.settings)).toBeUndefined();
    await expect(site.last()).rejects.toThrow('The last build failed');
    control.commit({ Puppetfile: null });
    const { version } = await site.build();
    expect((await site.last()).index.version).toBe(version);
  });

  test('for hieracrypt also withdraws a build that has the data in clear', async () => {
    const control = controlWith();
    const site = builder(control);
    await site.build();
    await expect(builder(control, { hieracrypt: true }, {}, site.directory).build()).rejects.toMatchObject({
      exitCode: 1,
      message: expect.stringContaining('There is no hiera.yaml'),
    });
    expect(await findLastBuild(site.settings)).toBeUndefined();
  });

  test.each([
    [() => builder(null), 2, 'build.puppetcode is not set'],
    [() => builder(scratch()), 1, 'Control repo: Cannot read'],
    [() => builder(gitRepo()), 1, 'has no branches'],
    [() => builder(controlWith(), { include_branches: ['main'] }), 2, 'leave out every branch'],
  ])('explains a control repo that gives nothing (%#)', async (site, exitCode, message) => {
    await expect(site().build()).rejects.toMatchObject({
      exitCode,
      message: expect.stringContaining(message),
    });
  });
});
