import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { startServer } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { LFS_RULE, inLfs, lfsId, lfsPointer } from '../support/lfs.js';
import { scratch } from '../support/scratch.js';
import { addBranch, addSubmodule, builder, mod, snapshot, withGitConfig } from './fixture.js';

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
