import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { LIMITS } from '../../src/format/limits.js';
import { startServer } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { LFS_RULE, inLfs, lfsId, lfsPointer } from '../support/lfs.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { addBranch, addSubmodule, builder, mod, snapshot, withGitConfig, withVariables } from './fixture.js';

const RULES = { '.gitattributes': `*.bin ${LFS_RULE}\n` };

/** The download half of Git LFS's batch API, for whoever knows the password. */
async function lfsServer(contents: string[]) {
  const byId = new Map(contents.map((content) => [lfsId(content), content]));
  const server = await startServer(async (request, response) => {
    if (request.method === 'GET') return response.end(byId.get(request.url!.slice(1)));
    if (request.headers.authorization !== `Basic ${btoa('user:sesame')}`)
      return response.writeHead(401).end();
    const objects = ((await json(request)) as { objects: { oid: string }[] }).objects.map((object) =>
      byId.has(object.oid)
        ? { ...object, authenticated: true, actions: { download: { href: `${server.url}/${object.oid}` } } }
        : { ...object, error: { code: 404, message: 'Object does not exist' } },
    );
    response
      .writeHead(200, { 'Content-Type': 'application/vnd.git-lfs+json' })
      .end(JSON.stringify({ objects }));
  });
  return server;
}

test('files of the control repo, a module and a submodule arrive as their content, and only when asked', async () => {
  const large = 'large'.repeat(300_000);
  const [control, module, submodule] = [gitRepo(), gitRepo(), gitRepo()];
  submodule.commit({ ...RULES, 'c.bin': inLfs(submodule, 'third') });
  module.commit({ ...RULES, 'files/b.bin': inLfs(module, large), 'spec/gone.bin': lfsPointer('gone') });
  control.commit({
    ...RULES,
    'a.bin': inLfs(control, 'first'),
    'plain.bin': 'never in LFS',
    'untracked.txt': lfsPointer('first'),
    Puppetfile: mod('one', `file://${module.path}`, ':exclude_spec => true'),
  });
  addSubmodule(control, 'sub', submodule.path, submodule);
  const workstation = scratch();
  const [off, on] = [false, true].map((lfs) => builder(control, { lfs, submodules: true }, {}, workstation));
  const before = await off.build();
  expect(off.logged()).toContain('a pointer file for files/b.bin. Set build.lfs to true');
  expect(await on.failure({ offline: true })).toContain('The cache lacks the Git LFS content of c.bin');

  const { version } = await withGitConfig('[lfs]\nfetchexclude = *\n', on.build);
  expect(snapshot(await on.onNode())).toMatchObject({
    'a.bin': '644 first',
    'plain.bin': '644 never in LFS',
    'untracked.txt': `644 ${lfsPointer('first')}`,
    'modules/one/files/b.bin': `644 ${large}`,
    'sub/c.bin': '644 third',
  });
  expect(on.logged().match(/pointer file for .*?\. /g)).toEqual(['pointer file for untracked.txt. ']);
  expect((await on.build({ offline: true })).version).toBe(version);
  expect((await off.build()).version).toBe(before.version);

  writeFileSync(join(on.cache, 'lfs', lfsId('first')), 'wrong');
  rmSync(join(on.cache, 'built-parts'), { recursive: true });
  expect((await on.build()).version).toBe(version);
  expect(on.logged()).toContain('has the wrong content');
});

test("a server that .lfsconfig names is asked once, with the user's credentials", async () => {
  const server = await lfsServer(['served']);
  const control = gitRepo({
    ...RULES,
    '.lfsconfig': `\ufeff[lfs]\r\n\turl = ${server.url}/lfs\r\n`,
    'a.bin': lfsPointer('served'),
  });
  const site = builder(control, { lfs: true });
  expect(await site.failure()).toContain(`Cannot fetch the Git LFS content of a.bin from ${server.url}/lfs`);
  const helper = `[credential]\nhelper = "!printf 'username=user\\\\npassword=sesame\\\\n' #"\n`;
  await withGitConfig(helper, site.build);
  expect(readFileSync(join(await site.onNode(), 'a.bin'), 'utf8')).toBe('served');
  const asked = server.requests.length;
  control.commit({ other: 'change' });
  await site.build();
  expect(server.requests).toHaveLength(asked);

  control.commit({ 'lost.bin': lfsPointer('lost') });
  expect(await withGitConfig(helper, site.failure)).toMatch(/content of lost\.bin from .*does not exist/);
});

test('a missing or wrong object, a server past the limits on sources, and too much content are refused by name', async () => {
  const [control, elsewhere] = [gitRepo(RULES), gitRepo()];
  addBranch(control, 'a', { 'lost.bin': lfsPointer('lost') });
  addBranch(control, 'b', { 'wrong.bin': inLfs(control, 'right', 'wrong') });
  addBranch(control, 'c', {
    '.lfsconfig': `[lfs]\nurl = file://${elsewhere.path}\n`,
    'a.bin': inLfs(elsewhere, 'private'),
  });
  addBranch(control, 'd', { 'files/huge.bin': lfsPointer('huge', 40 * 2 ** 30) });
  const failure = await builder(control, { lfs: true, local_sources: [control.path] }).failure();
  expect(failure.match(/Branch .*/g)).toEqual([
    expect.stringContaining('Cannot fetch the Git LFS content of lost.bin'),
    expect.stringContaining('Cannot fetch the Git LFS content of wrong.bin'),
    expect.stringContaining('outside build.local_sources'),
    expect.stringMatching(/above the limit of 32.* GiB\. files has 40/),
  ]);
});

test('a working tree that holds only pointers gets their content', async () => {
  const control = gitRepo();
  control.commit({ ...RULES, 'a.bin': inLfs(control, 'first') });
  const site = builder(null, { lfs: true });
  await site.build({ from: control.path });
  expect(readFileSync(join(await site.onNode(), 'a.bin'), 'utf8')).toBe('first');
});

test('a path means to git-lfs what it meant to build.local_sources', async () => {
  const top = scratch();
  writeFiles(top, { 'open/100% #1/name': '', 'private/name': '' });
  const [allowed, elsewhere] = ['open/100% #1', 'private'].map((name) => gitRepo({}, join(top, name)));
  const control = gitRepo(RULES);
  const from = (url: string, pointer: string) => ({
    '.lfsconfig': `[lfs]\nurl = "${url}"\n`,
    'a.bin': pointer,
  });
  addBranch(control, 'a', from(`${top}/open/%2e%2e/private`, inLfs(elsewhere, 'one')));
  addBranch(control, 'b', from(allowed.path, inLfs(allowed, 'three')));
  const failure = await builder(control, { lfs: true, local_sources: [`${top}/open`] }).failure();
  expect(failure.match(/Branch.*?:/g)).toEqual(['Branch a:']);
});

test('.lfsconfig cannot put a command in the path that ssh is given, or a line in what a credential helper is asked', async () => {
  const folder = scratch();
  writeFiles(folder, { ssh: `echo "$@" >> ${folder}/asked; exit 1` });
  const control = gitRepo({ ...RULES, 'a.bin': lfsPointer('any') });
  const urls = [
    'ssh://127.0.0.1/a;id',
    'ssh://127.0.0.1/a%3Bid',
    '127.0.0.1:a$(id)',
    'localhost://a|id',
    'https://alias/a;id',
    'https://127.0.0.1|id/a',
    'https://127.0.0.1/%zz;id',
  ];
  for (const [n, url] of [...urls, 'ssh://a%0Ahost=other@127.0.0.1/a'].entries())
    addBranch(control, `case${n}`, { '.lfsconfig': `[lfs]\nurl = "${url}"\n` });
  const site = builder(control, { lfs: true });
  const failure = await withGitConfig('[url "ssh://127.0.0.1/"]\ninsteadOf = https://alias/\n', () =>
    withVariables({ GIT_SSH_COMMAND: `sh ${folder}/ssh` }, site.failure),
  );
  expect(existsSync(`${folder}/asked`) && readFileSync(`${folder}/asked`, 'utf8')).toBe(false);
  expect(failure.match(/Branch case.*/g)).toEqual([
    ...urls.map(() => expect.stringContaining('a shell on the server')),
    expect.stringContaining('holds a control character'),
  ]);
});

test("the size limit counts a tree's submodules together, before their content is fetched", async () => {
  const [control, small, large] = [gitRepo(), gitRepo(), gitRepo()];
  small.commit({ ...RULES, 'a.bin': inLfs(small, 'first') });
  large.commit({ ...RULES, 'b.bin': lfsPointer('huge', LIMITS.inflatedBytes) });
  addSubmodule(control, 'one', small.path, small);
  addSubmodule(control, 'two', large.path, large);
  expect(await builder(control, { lfs: true, submodules: true }).failure()).toMatch(
    /above the limit.* two has/,
  );
});
