import { expect, test } from '@jest/globals';
import { gitRepo } from '../support/git.js';
import { builder, mod, withGitConfig } from './fixture.js';

function example() {
  const module = gitRepo({ file: 'first' });
  const first = module.git('rev-parse', 'HEAD');
  module.git('tag', '--annotate', '--message', 'Release', 'v1');
  const second = module.commit({ file: 'second' });
  module.git('branch', 'topic');
  const lines = Object.entries({ tag: 'v1', head: 'HEAD', topic: 'topic', parent: 'master~1' }).map(
    ([name, ref]) => mod(name, `file://${module.path}`, `:ref => '${ref}', :default_branch => '${first}'`),
  );
  const control = gitRepo({ Puppetfile: lines.join('') });
  return { module, first, second, site: builder(control) };
}

test('every change to the refs of a file:// remote is seen', async () => {
  const { module, first, second, site } = example();
  expect(await site.pins()).toEqual({ tag: first, head: second, topic: second, parent: first });
  module.git('branch', '--force', 'topic', first);
  expect((await site.pins()).topic).toBe(first);
  module.git('symbolic-ref', 'HEAD', 'refs/heads/topic');
  expect((await site.pins()).head).toBe(first);
  module.git('tag', '--force', 'v1', second);
  module.git('pack-refs', '--all');
  expect((await site.pins()).tag).toBe(second);
  module.git('tag', '--delete', 'v1');
  expect((await site.pins()).tag).toBe(first);
});

test("git's rules about a file:// remote hold", async () => {
  const { module, first, site } = example();
  await site.build();
  const other = gitRepo({ other: '' });
  other.commit();
  for (const kind of ['tag', 'branch']) other.git(kind, kind === 'tag' ? 'v1' : 'topic');
  const rewrite = `[url "${other.path}"]\ninsteadOf = file://${module.path}\n`;
  expect((await withGitConfig(rewrite, site.pins)).head).toBe(other.git('rev-parse', 'HEAD'));
  expect(await withGitConfig('[protocol "file"]\nallow = never\n', site.failure)).toContain('not allowed');
  await site.build();
  module.git('config', 'transfer.hideRefs', 'refs/heads/topic');
  expect((await site.pins()).topic).toBe(first);
});
