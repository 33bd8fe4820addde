import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, lstatSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import {
  type Repo,
  addBranch,
  builder,
  commitTree,
  mod,
  rawObject,
  rawTree,
  snapshot,
  withVariables,
} from './fixture.js';

process.umask(0o022);

const siteWith = (module: Repo, settings = {}) =>
  builder(gitRepo({ Puppetfile: mod('one', module) }), settings);

function checkoutOf(repo: Repo) {
  const clone = scratch();
  repo.git('clone', '--quiet', repo.path, clone);
  return snapshot(clone, /^\.git$/);
}

describe('the tarball', () => {
  const module = gitRepo({ 'manifests/init.pp': 'class one {}\n', 'files/run': '#!/bin/sh\n' });
  chmodSync(join(module.path, 'files/run'), 0o755);
  symlinkSync('../manifests/init.pp', join(module.path, 'files/link'));
  symlinkSync('/etc/absolute', join(module.path, 'absolute'));
  module.commit();
  const control = gitRepo({ Puppetfile: mod('one', module), 'manifests/site.pp': 'include one\n' });
  addBranch(control, 'bare', { Puppetfile: null });
  addBranch(control, 'staging');

  test.each(['hard', 'symbolic'])(
    'with %s links stores a module once, and gives GNU tar and a node one tree',
    async (links) => {
      const site = builder(control, { links });
      await site.build();
      const { index } = await site.last();
      expect(index.parts.map(({ kind, root }) => `${kind} ${root.replace(/-[0-9a-f]{16}$/, '-ID')}`)).toEqual(
        [
          'frame puppetcode',
          'module puppetcode/shared-modules/one-ID',
          'control puppetcode/bare',
          'control puppetcode/master',
          'links puppetcode/master',
          'control puppetcode/staging',
          'links puppetcode/staging',
          'frame puppetcode',
        ],
      );
      const staging = join(await site.untarred(), 'staging');
      expect(snapshot(join(staging, 'modules/one'))).toEqual(checkoutOf(module));
      expect(snapshot(await site.onNode('staging'))).toEqual(snapshot(staging));
      expect(lstatSync(join(staging, 'modules/one')).isSymbolicLink()).toBe(links === 'symbolic');
      expect(statSync(join(staging, 'modules/one/files/run')).nlink).toBe(links === 'hard' ? 3 : 1);
    },
  );

  test('is the same from an empty cache, and from a full one', async () => {
    const site = builder(control);
    const [cold, warm, elsewhere] = [await site.build(), await site.build(), await builder(control).build()];
    expect(warm).toEqual(cold);
    expect([elsewhere.version, elsewhere.tarball.sha256]).toEqual([cold.version, cold.tarball.sha256]);
    expect(sha256(readFileSync(cold.tarball.file))).toBe(cold.tarball.sha256);
  });

  test('records the deploy as r10k does, without clock times, in place of a committed record', async () => {
    const repo = gitRepo({ Puppetfile: mod('one', module), '.r10k-deploy.json': 'stale' });
    const commit = addBranch(repo, 'fix/"it"');
    const site = builder(repo);
    await site.build();
    expect(
      JSON.parse(readFileSync(join(await site.onNode('fix__it_'), '.r10k-deploy.json'), 'utf8')),
    ).toEqual({
      name: 'fix/"it"',
      signature: commit,
      deploy_success: true,
      module_deploys: [{ name: 'one', version: 'master', sha: module.git('rev-parse', 'HEAD') }],
    });
  });
});

describe('a module', () => {
  test('follows .gitattributes as a checkout does, whatever the host configures', async () => {
    const module = gitRepo({
      '.gitattributes': [
        '[attr]dos text eol=crlf',
        '*.bat dos',
        '*.auto text=auto eol=crlf',
        '*.id ident',
        '*.ps1 text working-tree-encoding=UTF-16LE-BOM eol=crlf',
        '*.txt text filter=shout',
        'kept export-ignore export-subst',
      ].join('\n'),
      'a.bat': 'one\ntwo\n',
      'odd "name"\t*.bat': 'one\n',
      'large.bat': 'line\n'.repeat(300_000),
      'text.auto': 'one\n',
      'binary.auto': 'one\n\0',
      'a.id': '$Id$\n',
      'a.ps1': Buffer.from('\ufeffé\r\n', 'utf16le'),
      'a.txt': 'quiet\n',
      kept: '$Format:%H$\n',
      'inner/.gitattributes': '*.bat eol=lf\n',
      'inner/b.bat': 'one\n',
    });
    const home = scratch();
    writeFiles(home, {
      '.gitconfig': '[core]\nautocrlf = true\neol = crlf\n[filter "shout"]\nsmudge = tr a-z A-Z\n',
      '.config/git/attributes': '* text eol=crlf\n',
    });
    const site = siteWith(module);
    const host = {
      HOME: home,
      GIT_CONFIG_GLOBAL: join(home, '.gitconfig'),
      GIT_CONFIG_PARAMETERS: "'core.autocrlf=true'",
    };
    await withVariables(host, site.build);
    const built = snapshot(join(await site.onNode(), 'modules/one'));
    expect(built).toEqual(checkoutOf(module));
    expect(built).toMatchObject({
      'a.bat': '644 one\r\ntwo\r\n',
      'inner/b.bat': '644 one\n',
      'a.txt': '644 quiet\n',
    });
    expect(built['a.id']).toMatch(/\$Id: [0-9a-f]{40} \$/);
  });

  test('keeps large files whole, between small ones', async () => {
    const large = randomBytes(3_000_001);
    const site = siteWith(gitRepo({ a: 'first', b: large, c: large, d: 'last', empty: '' }));
    await site.build();
    const directory = join(await site.onNode(), 'modules/one');
    const digests = ['a', 'b', 'c', 'd', 'empty'].map((name) => sha256(readFileSync(join(directory, name))));
    expect(digests).toEqual(['first', large, large, 'last', ''].map(sha256));
  });

  test.each([
    ['../two/data', {}],
    ['here/../two/data', { here: '.' }],
  ])('with a symlink to %s reaches its neighbour in the symbolic layout too', async (target, others) => {
    const module = gitRepo();
    for (const [name, to] of Object.entries({ link: target, ...others }))
      symlinkSync(to, join(module.path, name));
    module.commit();
    const site = builder(
      gitRepo({ Puppetfile: mod('one', module) + mod('two', gitRepo({ data: 'found' })) }),
      { links: 'symbolic' },
    );
    await site.build();
    for (const environment of [join(await site.untarred(), 'master'), await site.onNode()]) {
      expect(readFileSync(join(environment, 'modules/one/link'), 'utf8')).toBe('found');
    }
  });

  test('warns of submodules and LFS pointers, on every build', async () => {
    const module = gitRepo({
      'big.iso': 'version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n',
    });
    module.git('update-index', '--add', '--cacheinfo', `160000,${'1'.repeat(40)},vendor/lib`);
    module.git('commit', '--quiet', '--message', 'Add a submodule');
    const site = siteWith(module);
    await site.build();
    await site.build();
    expect(site.logged().match(/module one \(Puppetfile:1\): git submodules .* vendor\/lib\./g)).toHaveLength(
      2,
    );
    expect(site.logged().match(/Git LFS .* big\.iso\./g)).toHaveLength(2);
    expect(snapshot(join(await site.onNode(), 'modules/one'))).toEqual(checkoutOf(module));
  });

  test("warns of git-crypt's ciphertext in the control repo, and of a sops file in clear", async () => {
    const site = builder(
      gitRepo({
        'data/common.yaml': '\0GITCRYPT\0abc',
        'data/a.yaml': 'GITCRYPT: a',
        '.sops.yaml': 'creation_rules: []',
        'data/.sops.yaml': 'creation_rules: []',
        'data/b.sops.yaml': 'a: b',
        'data/c.sops.yaml': 'a: ENC[AES256_GCM,data:AA==]',
      }),
    );
    await site.build();
    expect(site.logged()).toContain('sops has not encrypted data/b.sops.yaml, so');
    expect(site.logged()).toContain('nodes get ciphertext for data/common.yaml. ');
  });

  test('may use SHA-256 ids beside repos that do not', async () => {
    const path = scratch();
    gitRepo().git('init', '--quiet', '--object-format=sha256', '--initial-branch=master', path);
    const module = gitRepo({ '.gitattributes': 'a eol=crlf\n', a: 'new\n' }, path);
    const site = builder(gitRepo({ Puppetfile: mod('one', module) + mod('two', gitRepo({ a: 'old' })) }));
    expect((await site.pins()).one).toHaveLength(64);
    expect(snapshot(await site.onNode())).toMatchObject({
      'modules/one/a': '644 new\r\n',
      'modules/two/a': '644 old',
    });
  });

  test.each<[string, string | Buffer, string]>([
    ['100644', '..', '"files/.." has a name that git refuses'],
    ['100644', '.GIT', '"files/.GIT" has a name that git refuses'],
    ['100644', 'a/b', '"files/a/b" has a name that git refuses'],
    ['100644', Buffer.from('caf\xe9', 'latin1'), '"files/caf\ufffd" has a name that is not UTF-8'],
    ['100644', 'other', '"files/other" is in its directory twice'],
    ['100644', 'n'.repeat(256), 'has a name of more than 255 bytes'],
    ['120000', 'link', 'The symlink "files/link" has a target that is empty'],
  ])('is refused by name for an entry that cannot be unpacked (%#)', async (mode, name, message) => {
    const module = gitRepo();
    const blob = rawObject(module, 'blob', '');
    const files = rawTree(module, [
      [mode, name, blob],
      ['100644', 'other', blob],
    ]);
    commitTree(module, rawTree(module, [['40000', 'files', files]]));
    const failure = await siteWith(module).failure();
    expect(failure).toContain('Branch master, module one (Puppetfile:1): ');
    expect(failure).toContain(message);
  });

  test.each([
    ['deep', `${'d/'.repeat(100)}file`, 'more than 100'],
    ['long', `${`${'d'.repeat(200)}/`.repeat(11)}file`, 'more than 2048 bytes'],
  ])('is refused for a path that is too %s', async (_, path, message) => {
    expect(await siteWith(gitRepo({ [path]: '' })).failure()).toContain(message);
  });

  test('is refused when its path is too deep only where it is installed', async () => {
    const module = gitRepo({ [`${'d/'.repeat(80)}file`]: '' });
    const control = gitRepo({ Puppetfile: mod('one', module, `:install_path => '${'p/'.repeat(30)}'`) });
    expect(await builder(control, { links: 'symbolic' }).failure()).toContain('100 directories deep');
  });

  test('has a directory at each of its paths, less only the one that is left out', async () => {
    const site = siteWith(gitRepo({ 'spec/a/b': '', 'lib/spec/a/b': '', 'lib/a/b': '' }), {
      exclude_spec: true,
    });
    await site.build();
    const paths = Object.keys(snapshot(join(await site.onNode(), 'modules/one')));
    expect(paths.sort()).toEqual(['lib', 'lib/a', 'lib/a/b', 'lib/spec', 'lib/spec/a', 'lib/spec/a/b']);
  });

  test('is refused when a few objects stand for too many files', async () => {
    const module = gitRepo();
    let [mode, id] = ['100644', rawObject(module, 'blob', '')];
    for (let level = 0; level < 9; level += 1) {
      [mode, id] = [
        '40000',
        rawTree(
          module,
          [...'0123456789'].map((name) => [mode, name, id]),
        ),
      ];
    }
    commitTree(module, id);
    expect(await siteWith(module).failure()).toMatch(/files.* 1000000/);
  });
});

describe('module paths', () => {
  const module = gitRepo({ 'init.pp': 'fetched', 'spec/a.rb': '', 'lib/spec/b.rb': '' });

  test('replace committed directories, except for local modules', async () => {
    const site = builder(
      gitRepo({
        Puppetfile: `${mod('one', module)}mod 'mine', :local => true\nmoduledir 'vendor/x'\n${mod('two', module)}${mod('top', module, ":install_path => ''")}`,
        'modules/one/old.pp': '',
        'modules/mine/init.pp': 'mine',
        'modules/undeclared/init.pp': 'kept',
      }),
      { links: 'symbolic' },
    );
    await site.build();
    const tree = snapshot(await site.onNode());
    expect(
      Object.keys(tree)
        .filter((path) => path.endsWith('.pp'))
        .sort(),
    ).toEqual([
      'modules/mine/init.pp',
      'modules/one/init.pp',
      'modules/undeclared/init.pp',
      'top/init.pp',
      'vendor/x/two/init.pp',
    ]);
    expect(snapshot(join(await site.untarred(), 'master'))).toEqual(tree);
    expect((await site.layout()).modules[1]).toMatchObject({ name: 'mine', type: 'local', part: null });
  });

  test.each([
    [false, ['plain', 'placed', 'keeps']],
    [true, ['placed', 'keeps']],
  ])('with exclude_spec %s keep spec/ in %j', async (setting, expected) => {
    const Puppetfile = [
      mod('plain', module),
      mod('placed', module, ":install_path => 'modules', :exclude_spec => true"),
      mod('keeps', module, ':exclude_spec => false'),
      mod('drops', module, ':exclude_spec => true'),
    ].join('');
    const site = builder(gitRepo({ Puppetfile }), { exclude_spec: setting });
    await site.build();
    const modules = join(await site.onNode(), 'modules');
    const names = ['plain', 'placed', 'keeps', 'drops'];
    expect(names.filter((name) => existsSync(join(modules, name, 'spec')))).toEqual(expected);
    expect(names.filter((name) => existsSync(join(modules, name, 'lib/spec/b.rb')))).toEqual(names);
  });

  test('may not pass through a committed symlink or file', async () => {
    const control = gitRepo({
      Puppetfile: [
        mod('one', module, ":install_path => 'linked/deeper'"),
        mod('file', module),
        mod('odd', module, ":install_path => '.r10k-deploy.json'"),
      ].join(''),
      'modules/file': '',
    });
    symlinkSync('/tmp', join(control.path, 'linked'));
    control.commit();
    const failure = await builder(control).failure();
    expect(failure).toContain(
      '(Puppetfile:1): its path linked/deeper/one is blocked by the committed symlink linked.',
    );
    expect(failure).toContain(
      '(Puppetfile:2): its path modules/file is blocked by the committed file modules/file.',
    );
    expect(failure).toContain('(Puppetfile:3): its path .r10k-deploy.json/odd has a reserved name');
  });

  test('come from a Puppetfile that is a symlink, unless it leaves the repo', async () => {
    const control = gitRepo({ 'conf/real': mod('one', module) });
    symlinkSync('conf', join(control.path, 'etc'));
    symlinkSync('etc/real', join(control.path, 'Puppetfile'));
    control.commit();
    expect(Object.keys(await builder(control).pins())).toEqual(['one']);
    control.commit({ etc: null });
    symlinkSync('../conf', join(control.path, 'etc'));
    control.commit();
    expect(await builder(control).failure()).toContain(
      '"Puppetfile" is neither a file nor a symlink to a file',
    );
  });
});
