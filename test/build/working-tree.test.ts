import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  lstatSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { writeLocalEnvironment } from '../../src/build/local-environment.js';
import { withCommitData } from '../../src/hieracrypt/commit-data.js';
import { describeRelease, showRelease } from '../../src/inspect/show.js';
import { readHistory } from '../../src/release/history.js';
import { push } from '../../src/release/push.js';
import { findLastBuild } from '../../src/workstation/last-build.js';
import { contentsBelow, encryptedSite, marked, markersIn } from '../hieracrypt/support.js';
import { runCliJson } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { addBranch, builder, mod, snapshot, withVariables } from './fixture.js';

const module = gitRepo({ 'init.pp': 'module' });
const RECORD = /^\.r10k-deploy/;

/** The tree that a node gets, less the deploy record, and what the build said. */
async function builtFrom(from: string, settings = {}) {
  const site = builder(null, settings);
  const [{ name }] = (await site.build({ from })).environments;
  const tree = snapshot(await site.onNode(name), RECORD);
  return {
    name,
    tree,
    files: Object.keys(tree).filter((path) => !tree[path].endsWith('/')),
    said: site.logged(),
  };
}

function timesBelow(directory: string) {
  const paths = ['', ...readdirSync(directory, { recursive: true, encoding: 'utf8' })];
  return paths.map((path) => `${path} ${lstatSync(join(directory, path)).ctimeMs}`);
}

describe('build --from', () => {
  test.each(['sha1', 'sha256'])('gives a clean %s tree the parts of its commit', async (hash) => {
    const path = scratch();
    execFileSync('git', ['init', '-q', '-b', 'master', `--object-format=${hash}`, path], {
      env: process.env,
    });
    const control = gitRepo({ 'old.txt': 'CRLF in the commit\r\n' }, path);
    symlinkSync('nowhere', join(path, 'link'));
    writeFileSync(join(path, 'run'), '', { mode: 0o755 });
    control.commit({
      '.gitattributes': '* text=auto\n*.bat eol=crlf\n*.id ident\n',
      Puppetfile: mod('one', module),
      'a.b': '',
      'a/b': '',
      'a "quoted"\\\n\tnäme.txt': 'CRLF on disk\r\n',
      'never-checked-out.bat': 'LF\n',
      'checked-out.bat': 'CRLF\r\n',
      'version.id': '$Id: expanded $\n',
      large: Buffer.alloc(1_100_000, 'large\n'),
    });
    const site = builder(control);
    const committed = await site.build();
    const { control: part, commit } = await site.layout();
    const working = await site.build({ from: path });
    expect(await site.layout()).toMatchObject({ control: part, commit, workingTree: true });
    expect((await site.last()).workingTree).toBe('master');
    expect(working.version).not.toBe(committed.version);
    expect(describeRelease(await showRelease(site))).toContain('(from a working tree)');
  });

  test('takes what "git add --all" would, and writes and runs nothing there', async () => {
    const names = [
      'changed',
      'deleted',
      'staged',
      'uncached',
      'tracked.log',
      'moved/file',
      'piped',
      'now-folder',
    ];
    const control = gitRepo({
      ...Object.fromEntries(names.map((name) => [name, 'old'])),
      '.gitignore': '*.log\n',
      '.gitattributes': '* text filter=own\n',
    });
    const at = (name: string) => join(control.path, name);
    writeFiles(control.path, {
      staged: 'staged',
      'sub/file': '',
      'nested/file': 'new',
      'nested/.gitignore': 'no',
      'nested/no': '',
    });
    for (const name of ['sub', 'nested']) gitRepo({}, at(name));
    control.git('add', 'staged', 'sub');
    control.git('rm', '--cached', 'uncached');
    for (const name of ['deleted', 'piped', 'now-folder']) rmSync(at(name));
    renameSync(at('moved'), at('elsewhere'));
    symlinkSync('elsewhere', at('moved'));
    execFileSync('mkfifo', [at('piped'), at('pipe')]);
    const added = {
      changed: 'new',
      staged: 'new',
      'now-folder/file': 'new',
      'new.log': '',
      mine: '',
      global: '',
    };
    writeFiles(control.path, { ...added, '.git/info/exclude': 'mine\n' });
    const home = scratch();
    const program = join(home, 'program');
    writeFiles(home, { 'git/ignore': 'global\n' });
    writeFileSync(program, '#!/bin/sh\ntouch "$0.ran"\n', { mode: 0o755 });
    for (const key of ['core.fsmonitor', 'core.pager', 'filter.own.clean', 'filter.own.smudge'])
      control.git('config', key, program);

    const before = timesBelow(control.path);
    const { tree, said } = await withVariables({ XDG_CONFIG_HOME: home }, () => builtFrom(control.path));
    expect(tree).toEqual({
      '.gitattributes': '644 * text filter=own\n',
      '.gitignore': '644 *.log\n',
      changed: '644 new',
      staged: '644 new',
      uncached: '644 old',
      'tracked.log': '644 old',
      moved: '-> elsewhere',
      elsewhere: '755/',
      'elsewhere/file': '644 old',
      'now-folder': '755/',
      'now-folder/file': '644 new',
      sub: '755/',
      'sub/file': '644 ',
      nested: '755/',
      'nested/.gitignore': '644 no',
      'nested/file': '644 new',
    });
    expect(said).toMatch(/piped is a pipe[^]*git filter own are taken/);
    expect(timesBelow(control.path)).toEqual(before);
    expect(existsSync(`${program}.ran`)).toBe(false);
  });

  test('follows core.fileMode, core.symlinks and core.autocrlf', async () => {
    const origin = gitRepo();
    symlinkSync('text', join(origin.path, 'link'));
    origin.commit({ text: 'line\n' });
    const clone = scratch();
    origin.git('clone', '-c', 'core.symlinks=false', '-c', 'core.autocrlf=true', '.', clone);
    origin.git('-C', clone, 'config', 'core.fileMode', 'false');
    chmodSync(join(clone, 'text'), 0o755);
    expect((await builtFrom(clone)).tree).toEqual({ link: '-> text', text: '644 line\n' });
  });

  test('leaves out of a plain folder what git would', async () => {
    const directory = scratch();
    const files =
      'a.log|keep.log|A.LOG|top|in/top|in/b.log|in/c|c|build/keep.log|in/build|x/y/z|...|#a|in/in/build/back|in/in/build/a.log'.split(
        '|',
      );
    writeFiles(directory, {
      ...Object.fromEntries(files.map((path) => [path, ''])),
      '.gitignore': '\ufeff*.log\r\n!keep.log\r\n/top\r\nbuild/\r\nx/**/z\r\n#a\r\n',
      'in/.gitignore': '!b.log\n/c\n!in/build\n',
    });
    const plain = await builtFrom(directory);
    gitRepo(undefined, directory);
    expect(plain.tree).toEqual((await builtFrom(directory)).tree);
    expect(plain.files).toHaveLength(11);
  });

  test('names the environment after the flag, the branch, or else agent.environment', async () => {
    const control = gitRepo({
      Puppetfile: mod('one', module, ':ref => :control_branch, :default_branch => "master"'),
    });
    const linked = join(scratch(), 'linked');
    control.git('worktree', 'add', '-b', 'try/it', linked);
    writeFiles(linked, { new: '' });
    expect(await builtFrom(linked)).toMatchObject({
      name: 'try_it',
      files: ['Puppetfile', 'modules/one/init.pp', 'new'],
    });
    const site = builder(null, {
      sources: [{ remote: module.path }, { remote: control.path, prefix: 'web' }],
    });
    expect((await site.build({ from: control.path })).environments).toMatchObject([{ name: 'web_master' }]);
    control.git('checkout', '--detach');
    expect((await builtFrom(control.path)).name).toBe('master');
    const args = ['build', '--from', control.path, '--environment', 'a-b'];
    const place = { cwd: control.path, env: { HOME: scratch() } };
    for (const command of [args, ['show']])
      expect((await runCliJson(command, place)).environments).toMatchObject([
        { name: 'a_b', workingTree: true },
      ]);
  });

  test('takes a folder of a repo with the rules above it, unless the repo ignores it all', async () => {
    const repo = gitRepo({ '.gitignore': '*.log\ncopy\n', '.gitattributes': '*.bat eol=crlf\n', app: '' });
    writeFiles(repo.path, { 'p*/a.bat': 'a\n', 'p*/a.log': '', 'pq/other': '', 'copy/a.log': '' });
    expect((await builtFrom(join(repo.path, 'p*'))).tree).toEqual({ 'a.bat': '644 a\r\n' });
    expect((await builtFrom(join(repo.path, 'copy'))).files).toEqual(['a.log']);
  });

  test('heeds the .gitignore above the folder without a repository, or with one that git cannot read', async () => {
    const app = scratch();
    writeFiles(app, {
      '.gitignore': '*.key\n',
      'a/.gitignore': '/b/no\n',
      'a/b/x.key': '',
      'a/b/no': '',
      'a/b/yes': '',
    });
    expect((await builtFrom(app, { subdirectory: 'a/b' })).files).toEqual(['yes']);
    writeFiles(app, { '.git': 'gitdir: /nonexistent\n' });
    expect((await builtFrom(join(app, 'a/b'))).files).toEqual(['yes']);
  });

  test('refuses a copy of the control repo inside it, whose data would be in clear', async () => {
    const { control, workstation } = await encryptedSite();
    control.git('worktree', 'add', '-b', 'try', 'work/try');
    await expect(build(workstation, { from: control.path })).rejects.toThrow(
      'work/try has node files, so it is a control repo',
    );
  });

  test('leaves out its own settings, key and cache', async () => {
    const control = gitRepo({ file: '' });
    writeFiles(control.path, { 'key.asc': '' });
    const site = builder(null, { signing_key_file: 'key.asc' }, {}, control.path);
    await site.build({ from: control.path });
    expect(Object.keys(snapshot(await site.onNode(), RECORD))).toEqual(['file']);
  });

  test("is not another fleet's last build, though they share a cache and name no control repo", async () => {
    const app_cache = scratch();
    const [one, other] = [scratch(), scratch()].map((store_path) =>
      builder(null, {}, { app_cache, store_path }),
    );
    await one.build({ from: module.path });
    expect([await findLastBuild(one.settings), await findLastBuild(other.settings)]).toEqual([
      expect.anything(),
      undefined,
    ]);
  });

  test('refuses what it cannot build faithfully', async () => {
    const site = builder(null);
    const control = gitRepo({ 'one/file': '', 'two/file': '' });
    const from = control.path;
    expect(await site.failure({ from: join(from, 'none') })).toContain('does not exist');
    expect(await site.failure({ from: join(from, 'one/file') })).toContain('is not a directory');
    expect(await site.failure({ from: scratch() })).toContain('holds no files');
    expect(await site.failure({ from, environments: ['a', 'b'] })).toContain('one environment');
    const odd = Buffer.concat([Buffer.from(`${from}/odd`), Buffer.of(0xff)]);
    writeFileSync(odd, '');
    expect(await site.failure({ from })).toMatch(/"odd." has a name that is not UTF-8/);
    rmSync(odd);
    control.git('sparse-checkout', 'set', 'one');
    expect(await site.failure({ from })).toContain('two/file is left out by a sparse checkout');
  });

  test('encrypts the data, keeps it readable here, and carries the live environments over', async () => {
    const { control, workstation, publish, store } = await encryptedSite({
      'facts/web1.json': marked('facts'),
    });
    addBranch(control, 'other');
    await publish();
    writeFiles(control.path, { 'data/common.yaml': marked('edited') });
    const result = await build(workstation, { from: control.path });
    expect(result.environments).toMatchObject([
      { name: 'master', workingTree: true, carriedOver: false },
      { name: 'other', workingTree: false, carriedOver: true },
    ]);
    expect(markersIn(contentsBelow(join(result.tarball.file, '..')))).toEqual([]);
    const { contents: data } = await withCommitData(workstation, async (open) =>
      (await open(result.environments[0]))!.read({ grants: [], others: ['data/common.yaml'] }),
    );
    expect(String(data.get('data/common.yaml'))).toBe(marked('edited'));

    await push(workstation, { channel: 'latest', force: true });
    const partial = await build(workstation, { environments: ['other'] });
    expect(partial.environments[0]).toMatchObject({ workingTree: true, carriedOver: true });
    const history = await readHistory(workstation, { channel: 'latest', limit: 2 });
    expect(history.entries.map(({ workingTrees }) => workingTrees)).toEqual([['master'], []]);

    writeFiles(store, { 'channels/latest.json': 'damaged' });
    expect((await build(workstation, { from: control.path })).environments).toHaveLength(1);
    expect(workstation.logged()).toContain('This build holds only master');
  });
});

describe('a local environment', () => {
  test('has its modules and clear data, and is no build', async () => {
    const { control, workstation } = await encryptedSite({ Puppetfile: mod('one', module) });
    const environmentsDirectory = scratch();
    const local = await writeLocalEnvironment(workstation, {
      directory: control.path,
      environmentsDirectory,
    });
    expect(local.path).toBe(join(environmentsDirectory, 'master'));
    expect(snapshot(local.path)).toMatchObject({
      'data/common.yaml': `644 ${marked('common')}`,
      'modules/one/init.pp': '644 module',
    });
    expect(await findLastBuild(workstation.settings)).toBeUndefined();
  });

  test.each([true, false])('needs no git (copied with .git: %s)', async (withRepo) => {
    const directory = scratch();
    const files = {
      '.gitignore': 'no\n',
      '.gitattributes': '* eol=crlf\n',
      Puppetfile: "mod 'a', :local => true\n",
    };
    writeFiles(directory, { ...files, no: '', large: Buffer.alloc(1_100_000) });
    if (withRepo) cpSync(join(module.path, '.git'), join(directory, '.git'), { recursive: true });
    const site = builder(null);
    const { path } = await withVariables({ PATH: scratch() }, () =>
      writeLocalEnvironment(site, { directory, environmentsDirectory: scratch() }),
    );
    expect(snapshot(path, RECORD)).toEqual(snapshot(directory, /^(no|\.git)$/));
    expect(site.logged().includes('git is not installed')).toBe(withRepo);
  });
});
