import { statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { gitRepo } from '../support/git.js';
import { builder, gitCommands, mod, throughTransport, withGitConfig } from './fixture.js';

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
  return { module, first, second, control, site: builder(control) };
}

test("a repository on this machine gives what git's transport would, without starting it", async () => {
  const { control, site } = example();
  expect(await gitCommands(site.build)).not.toContain('ls-remote');
  expect(await gitCommands(site.build)).toEqual([]);
  const { tarball } = await throughTransport(builder(control).build);
  expect((await site.last()).tarball.sha256).toBe(tarball.sha256);
  expect(site.logged()).not.toContain('damaged');
});

test('every change to its refs is seen, whatever the times of their files say', async () => {
  const { module, first, second, site } = example();
  expect(await site.pins()).toEqual({ tag: first, head: second, topic: second, parent: first });
  const file = join(module.path, '.git/refs/heads/topic');
  const { atime, mtime } = statSync(file);
  module.git('branch', '--force', 'topic', first);
  utimesSync(file, atime, mtime);
  expect((await site.pins()).topic).toBe(first);
  module.git('symbolic-ref', 'HEAD', 'refs/heads/topic');
  expect((await site.pins()).head).toBe(first);
  module.git('tag', '--force', 'v1', second);
  module.git('pack-refs', '--all');
  expect((await site.pins()).tag).toBe(second);
  module.git('tag', '--delete', 'v1');
  expect((await site.pins()).tag).toBe(first);
});

test("git's rules about it still hold", async () => {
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
