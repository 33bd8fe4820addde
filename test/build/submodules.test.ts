import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { writeLocalEnvironment } from '../../src/build/local-environment.js';
import { lockModules } from '../../src/build/lock/lock.js';
import { submoduleUrl } from '../../src/sources/git/complete/submodule-url.js';
import { gitRepo } from '../support/git.js';
import { LFS_RULE, inLfs } from '../support/lfs.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Repo, addSubmodule, builder, gitCommands, mod, snapshot, withGitConfig } from './fixture.js';

process.umask(0o022);
const NOT_COMPARED = /(^|\/)\.git$|^\.r10k-deploy\.json$/;

function cloneOf(repo: Repo, ...options: string[]) {
  const directory = join(scratch(), 'clone');
  const args = ['-c', 'protocol.file.allow=always', 'clone', '--quiet', ...options, repo.path, directory];
  execFileSync('git', args, { env: process.env, stdio: 'pipe' });
  return directory;
}

/** Repos side by side, so that they can name each other by relative URLs. */
function family() {
  const top = scratch();
  const repo = (name: string, files: Record<string, string> = { name }) => {
    writeFiles(top, { [`${name}/name`]: name });
    return gitRepo(files, join(top, name));
  };
  const inner = repo('inner', { 'a.txt': 'one\n', 'b.bat': 'two\n', '.gitattributes': '*.bat eol=crlf\n' });
  const outer = repo('outer', { 'c.txt': 'three\n', Puppetfile: `mod 'inner', git: '${inner.path}'\n` });
  addSubmodule(outer, 'lib/in ner', '../inner', inner);
  inner.commit({ 'a.txt': 'later\n' });
  const control = repo('control', { '.gitattributes': '*.txt eol=crlf\n', 'own.txt': 'own\n' });
  addSubmodule(control, 'site/outer', '../outer', outer);
  return { top, repo, inner, outer, control };
}

describe('build.submodules', () => {
  test('gives the files of a recursive clone, asks no remote twice, and can be turned off again', async () => {
    const { control } = family();
    const workstation = scratch();
    const [off, on] = [false, true].map((submodules) => builder(control, { submodules }, {}, workstation));
    const before = await off.build();
    expect(off.logged()).toMatch(/empty directory for site\/outer\. Set build\.submodules/);
    const { version } = await on.build();
    const expected = snapshot(cloneOf(control, '--recurse-submodules'), NOT_COMPARED);
    expect(expected).toMatchObject({
      'own.txt': '644 own\r\n',
      'site/outer/lib/in ner/a.txt': '644 one\n',
      'site/outer/lib/in ner/b.bat': '644 two\r\n',
    });
    expect(snapshot(await on.onNode(), NOT_COMPARED)).toEqual(expected);
    expect(on.logged()).not.toContain('empty directory');
    expect(await gitCommands(on.build)).toEqual(['ls-remote']);
    expect((await on.build({ offline: true })).version).toBe(version);
    expect((await off.build()).version).toBe(before.version);
  });

  test("serves a module, a subdirectory and a Puppetfile's includes, and passes over what is left out", async () => {
    const { control, outer, repo } = family();
    const module = repo('module');
    addSubmodule(module, 'files/outer', '../outer', outer);
    addSubmodule(module, 'spec/fixtures/gone', '../gone', outer);
    addSubmodule(module, 'optional', '../gone', outer, 'update = none');
    const include = "instance_eval(File.read(File.join(__dir__, 'outer/Puppetfile')))\n";
    control.commit({ 'site/Puppetfile': include + mod('module', module) });
    const site = builder(control, { submodules: true, subdirectory: 'site', exclude_spec: true });
    await site.build();
    expect(snapshot(await site.onNode())).toMatchObject({
      'outer/c.txt': '644 three\n',
      'modules/inner/a.txt': '644 later\n',
      'modules/module/files/outer/lib/in ner/a.txt': '644 one\n',
      'modules/module/optional': '755/',
    });
    expect(site.logged()).toContain('"update = none", so nodes get an empty directory for optional.');
  });

  test('a locked module gets its submodule and Git LFS content from a new cache, and then asks no remote', async () => {
    const { inner, repo } = family();
    inner.commit({ '.gitattributes': `*.bin ${LFS_RULE}\n`, 'a.bin': inLfs(inner, 'locked') });
    const module = repo('module');
    addSubmodule(module, 'in', '../inner', inner);
    const control = gitRepo({ Puppetfile: mod('module', module) });
    await lockModules(builder(control), { directory: control.path });
    control.commit();
    inner.commit({ 'a.bin': inLfs(inner, 'later') });
    addSubmodule(module, 'in', '../inner', inner);
    const site = builder(control, { submodules: true, lfs: true });
    const { version } = await site.build();
    expect(readFileSync(join(await site.onNode(), 'modules/module/in/a.bin'), 'utf8')).toBe('locked');
    for (const gone of [inner.path, module.path, join(site.cache, 'built-parts')])
      rmSync(gone, { recursive: true });
    expect((await site.build()).version).toBe(version);
  });

  test('refuses each kind of bad submodule by name', async () => {
    const { top, control, inner, outer, repo } = family();
    const elsewhere = gitRepo({ secret: 'secret' });
    const looping = repo('looping');
    addSubmodule(looping, 'back', '../control/.git', control);
    const cases: [url: string, to: Repo, message: string][] = [
      [
        '../looping',
        looping,
        `bad/back: it makes a loop of submodules: ${control.path} -> ${looping.path} ->`,
      ],
      ['./', control, 'bad: it makes a loop'],
      ['', inner, 'bad: .gitmodules gives it no URL'],
      ['../gone', inner, `bad: Cannot read ${top}/gone`],
      ['../inner', elsewhere, `bad: ${inner.path} has no branch, tag or commit`],
      [elsewhere.path, elsewhere, `bad: ${elsewhere.path} is on this machine, outside build.local_sources`],
      ['../'.repeat(30), outer, 'climbs above the top'],
      ['ext::true', outer, 'names a command'],
      ['unknown::x', outer, 'would run the program git-remote-unknown'],
      ['"unclosed', outer, 'Cannot read .gitmodules: bad config line'],
    ];
    for (const [n, [url, to]] of cases.entries()) {
      control.git('checkout', '--quiet', '-B', `case${n}`, 'master');
      addSubmodule(control, 'bad', url, to);
    }
    const site = builder(control, { submodules: true, local_sources: [top] });
    expect((await site.failure()).match(/Branch .*/g)).toEqual(
      cases.map(([, , message]) => expect.stringContaining(message)),
    );
  });

  test("lets another machine's module name a path here only within build.local_sources", async () => {
    const { top, inner, repo } = family();
    addSubmodule(repo('vendor'), 'taken', inner.path, inner);
    const control = gitRepo({ Puppetfile: mod('vendor', 'https://vendor.invalid/vendor') });
    await withGitConfig(`[url "${top}/"]\ninsteadOf = https://vendor.invalid/\n`, async () => {
      expect(await builder(control, { submodules: true }).failure()).toContain(
        `submodule taken: ${inner.path} is on this machine, outside build.local_sources`,
      );
      await builder(control, { submodules: true, local_sources: [top] }).build();
    });
  });

  test('refuses a chain that is too deep', async () => {
    let top = gitRepo({ file: '' });
    for (let depth = 0; depth < 11; depth += 1) {
      const next = gitRepo();
      addSubmodule(next, 'in', top.path, top);
      top = next;
    }
    expect(await builder(top, { submodules: true }).failure()).toContain('is nested more than 10 deep');
  });

  test.each([
    ['../b.git', 'git@host:team/a.git', 'git@host:team/b.git'],
    ['../b', 'git@host:a', 'git@host:b'],
    ['../../x/b', 'ssh://git@host:2222/team/a/', 'ssh://git@host:2222/x/b'],
    ['./b', 'https://user:pass@host/a.git', 'https://user:pass@host/a.git/b'],
    ['../@other/b', 'https://host/a', 'https://host/@other/b'],
    ['../b', 'file:///srv/a', 'file:///srv/b'],
    ['https://other/b', 'git@host:a', 'https://other/b'],
  ])('%s from %s is %s', (given, parent, url) => expect(submoduleUrl(given, parent)).toBe(url));
});

test('a password in .gitmodules or .lfsconfig draws a warning, from a warm cache too', async () => {
  const module = gitRepo({ '.lfsconfig': '[lfs]\r\nurl = "https://me:sesame@host.invalid/a"\r\n' });
  const control = gitRepo({
    '.gitmodules': '[submodule "a"]\nurl = https://sesame@host.invalid/a\n',
    'site/.gitmodules': '[submodule "a"]\nurl = ssh://git@host.invalid/a\n',
    Puppetfile: mod('one', module),
  });
  const workstation = scratch();
  for (const site of [1, 2].map(() => builder(control, {}, {}, workstation))) {
    await site.build();
    expect(site.logged().match(/a URL in .* holds a password/g)).toEqual([
      'a URL in .gitmodules holds a password',
      'a URL in .lfsconfig holds a password',
    ]);
    expect(site.logged()).not.toContain('sesame');
  }
});

describe('a working tree', () => {
  test('gives its checked-out submodules as they are on disk, with no setting and no remote', async () => {
    const { control, top } = family();
    const clone = cloneOf(control, '--recurse-submodules');
    rmSync(top, { recursive: true });
    const expected = { ...snapshot(clone, NOT_COMPARED), 'site/outer/lib/in ner/new': '644 new' };
    writeFiles(clone, { 'site/outer/lib/in ner/new': 'new' });
    const site = builder(null);
    const local = await writeLocalEnvironment(site, { directory: clone, environmentsDirectory: scratch() });
    expect(snapshot(local.path, NOT_COMPARED)).toEqual(expected);
    await site.build({ from: clone });
    expect(snapshot(await site.onNode(), NOT_COMPARED)).toEqual(expected);
    expect(site.logged()).not.toContain('empty directory');
  });

  test('fetches one that is not checked out, if build.submodules says so', async () => {
    const clone = cloneOf(family().control);
    const [off, on] = [builder(null), builder(null, { submodules: true })];
    await off.build({ from: clone });
    expect(off.logged()).toContain('empty directory for site/outer.');
    await on.build({ from: clone });
    expect(readFileSync(join(await on.onNode(), 'site/outer/lib/in ner/a.txt'), 'utf8')).toBe('one\n');
  });
});
