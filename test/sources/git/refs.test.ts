import { describe, expect, test } from '@jest/globals';
import { buildLacksCommit } from '../../../src/sources/git/control-history.js';
import { listRemoteRefs } from '../../../src/sources/git/remote-tags.js';
import { addBranch, builder, mod, rawObject } from '../../build/fixture.js';
import { gitRepo } from '../../support/git.js';
import { scratch } from '../../support/scratch.js';

function history() {
  const repo = gitRepo();
  const [first, second, third] = ['1', '2', '3'].map((text) => repo.commit({ file: text }));
  return { repo, first, second, third };
}

describe('a ref', () => {
  const { repo, first, second, third } = history();
  repo.git('tag', '--annotate', '--message', 'Release', 'v2', second);
  repo.git('tag', 'both', first);
  repo.git('branch', 'both', second);
  const feature = addBranch(repo, 'feature/x', { file: 'feature' });
  const proposed = addBranch(repo, 'proposal', { file: 'proposed' });
  repo.git(
    'update-ref',
    'refs/pull/1/head',
    repo.git('commit-tree', '-m', 'More', '-p', proposed, `${proposed}^{tree}`),
  );
  repo.git('branch', '--delete', '--force', 'proposal');
  repo.git('tag', 'blob', rawObject(repo, 'blob', 'a key'));

  test('means what it does to git rev-parse', async () => {
    const refs = [
      'v2',
      'both',
      'heads/both',
      'refs/heads/both',
      'HEAD',
      '@',
      'feature/x',
      'master~2',
      'v2^',
      'v2^{}',
    ];
    refs.push(
      first,
      third,
      second.slice(0, 7),
      second.toUpperCase(),
      `${second.slice(0, 8)}~1`,
      `v2-1-g${third.slice(0, 7)}`,
    );
    refs.push(repo.git('rev-parse', 'v2'), 'refs/pull/1/head', 'pull/1/head', proposed);
    const site = builder(
      gitRepo({ Puppetfile: refs.map((ref, n) => mod(`m${n}`, repo, `:ref => '${ref}'`)).join('') }),
    );
    const expected = refs.map((ref) => repo.git('rev-parse', `${ref}^{commit}`));
    expect(Object.values(await site.pins())).toEqual(expected);
    expect(Object.values(await site.pins())).toEqual(expected);
  });

  test('falls back to :default_branch, and says so', async () => {
    const control = gitRepo({
      Puppetfile: [
        mod('follows', repo, ":branch => :control_branch, :default_branch => 'v2'"),
        mod('misspelt', repo, ":tag => 'v22', :default_branch => 'master'"),
        mod('plain', repo, ":default_branch => 'v2'"),
      ].join(''),
    });
    addBranch(control, 'feature/x');
    addBranch(control, 'other');
    const site = builder(control);
    expect(await site.pins('feature_x')).toEqual({ follows: feature, misspelt: third, plain: third });
    expect((await site.layout('other')).modules[0]).toMatchObject({ ref: 'v2', resolved: second });
    expect(site.logged()).toMatch(/^Branch other, module follows .* :default_branch "v2" is used/m);
    expect(site.logged()).toMatch(
      /^Warning: Branches feature\/x, master, other, module misspelt .* has no "v22"/m,
    );
  });

  test.each([
    ['featur/x', 'has no branch, tag or commit "featur/x".\n    Did you mean "feature/x"?'],
    ['origin/master', 'has no branch, tag or commit'],
    ['master~9', 'has no branch, tag or commit'],
    ['f'.repeat(40), 'has no branch, tag or commit'],
    ['blob', 'is a blob, not a commit'],
  ])('%s is an error', async (ref, message) => {
    expect(await builder(gitRepo({ Puppetfile: mod('one', repo, `:ref => '${ref}'`) })).failure()).toContain(
      message,
    );
  });

  test('that is left out means master, with a hint where there is only main', async () => {
    const modern = gitRepo({ file: '' });
    modern.git('branch', '--move', 'main');
    expect(await builder(gitRepo({ Puppetfile: mod('one', modern) })).failure()).toContain(
      'Did you mean "main"?',
    );
  });

  test('lists as a tag, online and from the cache', async () => {
    const site = builder(gitRepo({ Puppetfile: mod('one', repo) }));
    const tags = async (offline: boolean) => [
      ...(await listRemoteRefs(repo.path, { ...site, offline })).tags().keys(),
    ];
    expect(await tags(false)).toEqual(['blob', 'both', 'v2']);
    await expect(tags(true)).rejects.toThrow('The cache lacks');
    await site.build();
    expect(await tags(true)).toEqual(['blob', 'both', 'v2']);
  });
});

describe('a full cache gives what an empty one would', () => {
  test('for a moved tag, which it reports once', async () => {
    const { repo, first, third } = history();
    repo.git('tag', 'v1', first);
    const site = builder(gitRepo({ Puppetfile: mod('one', repo, ":tag => 'v1'") }));
    expect(await site.pins()).toEqual({ one: first });
    repo.git('tag', '--force', 'v1', third);
    expect([await site.pins(), await site.pins()]).toEqual([{ one: third }, { one: third }]);
    expect(site.logged().match(/Warning: Tag.*/g)).toEqual([
      `Warning: Tag v1 of ${repo.path} has moved from ${first.slice(0, 12)} to ${third.slice(0, 12)}. This build follows it.`,
    ]);
  });

  test('for force-pushed and deleted branches', async () => {
    const { repo, first } = history();
    addBranch(repo, 'topic');
    const control = gitRepo({
      Puppetfile: mod('one', repo, ":branch => 'topic', :default_branch => 'master'"),
    });
    addBranch(control, 'old');
    const site = builder(control);
    await site.build();
    repo.git('branch', '--delete', '--force', 'topic');
    repo.git('reset', '--hard', first);
    control.git('branch', '--delete', '--force', 'old');
    addBranch(control, 'old/new');
    control.git('commit', '--amend', '--message', 'Rewritten');
    expect(await site.pins()).toEqual({ one: first });
    expect((await site.build()).version).toBe((await builder(control).build()).version);
  });

  test('for a commit that the remote no longer reaches', async () => {
    const { repo, first, second } = history();
    const site = builder(gitRepo({ Puppetfile: mod('one', repo, `:commit => '${second}'`) }));
    expect(await site.pins()).toEqual({ one: second });
    repo.commit({ file: '4' });
    expect(await site.pins()).toEqual({ one: second });
    repo.git('reset', '--hard', first);
    expect(await site.failure()).toContain('has no branch, tag or commit');
  });

  test('for a commit that only another remote has', async () => {
    const { repo, second } = history();
    const pin = `:commit => '${second}'`;
    const site = builder(
      gitRepo({ Puppetfile: mod('one', repo, pin) + mod('two', gitRepo({ other: '' }), pin) }),
    );
    expect(await site.failure()).toMatch(/module two .* has no branch, tag or commit/);
  });

  test('when history is needed after only a tip was fetched', async () => {
    const { repo, first } = history();
    const control = gitRepo({ Puppetfile: mod('one', repo) });
    const site = builder(control);
    await site.build();
    control.commit({ Puppetfile: mod('one', repo, ":ref => 'master~2'") });
    expect(await site.pins()).toEqual({ one: first });
  });
});

describe('the control repo', () => {
  test('may be a shallow clone', async () => {
    const { repo, third } = history();
    const clone = scratch();
    repo.git('clone', '--quiet', '--depth=1', `file://${repo.path}`, clone);
    expect((await builder(clone).build()).environments).toMatchObject([{ name: 'master', commit: third }]);
  });

  test('tells from the cache whether a build lacks a commit', async () => {
    const { repo, first, third } = history();
    const aside = addBranch(repo, 'aside');
    const site = builder(repo);
    const lacks = (liveCommit: string) =>
      buildLacksCommit(site, { source: repo.path, builtCommit: third, liveCommit });
    expect(await lacks(first)).toBe(true);
    await site.build();
    const later = repo.commit({ file: 'later' });
    const answers = await Promise.all([third, first, aside, later, '--help'].map(lacks));
    expect(answers).toEqual([false, false, true, true, true]);
  });
});
