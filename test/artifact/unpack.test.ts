import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { partFile } from '../../src/artifact/artifact.js';
import { compareTree } from '../../src/artifact/compare-tree.js';
import { readEnvironment, readPart } from '../../src/artifact/read-part.js';
import type { TreeEntry } from '../../src/artifact/tree-entry.js';
import { writeTree } from '../../src/artifact/write-tree.js';
import { asLines, unpackEnvironment } from '../environment/support.js';
import { type FixtureEnvironment, hostileEnvironments } from '../support/artifact-fixture.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { fetched, refusal, snapshot } from './support.js';

const SITE = {
  files: {
    'manifests/site.pp': 'include base\n',
    'scripts/version': { executable: '#!/bin/sh\n' },
    'empty/': '',
    'no content': '',
    absolute: { symlink: '/etc/hostname' },
    dangling: { symlink: `../${'far/'.repeat(40)}away` },
    [`${'deep/'.repeat(60)}caf\u00e9\nline`]: 'long name',
    'large.bin': randomBytes(1_500_000),
  },
  modules: {
    'modules/base': { 'manifests/init.pp': 'class base {}\n', same: { symlink: 'manifests' } },
    'vendor/a/b': { file: 'b' },
  },
};

async function install(environment: FixtureEnvironment) {
  const { layout, parts, tarballFile } = await fetched(environment);
  const tree = join(scratch(), 'production');
  await unpackEnvironment(layout, parts, tree);
  return {
    layout,
    parts,
    tarballFile,
    tree,
    differences: (directory = tree) => asLines(compareTree(readEnvironment(layout, parts), directory)),
  };
}

describe('an environment that is written out', () => {
  test.each(['077', '022', '011'])('makes the tree that GNU tar makes, under umask %s', async (mask) => {
    const umask = process.umask(mask);
    const { tree, tarballFile } = await install(SITE).finally(() => process.umask(umask));
    const reference = scratch();
    execFileSync('sh', ['-c', 'umask 022; tar xzf "$0"', tarballFile], { cwd: reference });
    expect(snapshot(tree)).toEqual(snapshot(join(reference, 'puppetcode/production')));
    expect(statSync(tree).mode & 0o7777).toBe(0o755);
    expect(statSync(join(tree, 'vendor/a/b/file')).nlink).toBe(1);
  });

  test('drops setuid and write bits', async () => {
    const { tree } = await install({
      files: {},
      rawEntries: [
        { path: 'puppetcode/production/program', mode: 0o6777 },
        { path: 'puppetcode/production/data', mode: 0o666 },
        { path: 'puppetcode/production/open/', type: 'Directory', mode: 0o1777 },
      ],
    });
    expect(snapshot(tree)).toEqual({ program: '755 ', data: '644 ', 'open/': '755' });
  });

  test.each([
    ['a path with ..', 'has ".." in its path'],
    ['an absolute path', 'is an absolute path'],
    ['a write through a symlink', 'would be written through the symlink "door"'],
    ['a module below a symlink', 'would be written through the symlink "modules"'],
    ['a hard link to the outside', 'is a hard link'],
    ['content past the declared size', 'inflates past its limit'],
  ] as const)('refuses %s and leaves nothing', async (attack, message) => {
    const outside = scratch();
    writeFiles(outside, { secret: 'kept' });
    const before = snapshot(outside);
    const { layout, parts } = await fetched(hostileEnvironments('production', outside)[attack]);
    const parent = scratch();
    await expect(unpackEnvironment(layout, parts, join(parent, 'tree'))).rejects.toMatchObject(
      refusal(message),
    );
    expect(readdirSync(parent)).toEqual([]);
    expect(snapshot(outside)).toEqual(before);
  });

  test.each([
    ['a symlink at the place of a module', { 'modules/base': { symlink: '..' } }],
    ['a symlink where a module has a directory', { 'modules/base/lib': { symlink: '..' } }],
    ['a symlink where a module has a file', { 'modules/base/lib/x.rb': { symlink: '../x' } }],
  ])('refuses %s', async (_, files) => {
    await expect(install({ files, modules: { 'modules/base': { 'lib/x.rb': '' } } })).rejects.toMatchObject(
      refusal('appears twice'),
    );
  });

  test('puts a module into an empty directory of the control repo', async () => {
    const { tree } = await install({
      files: { 'modules/base/': '' },
      modules: { 'modules/base': { a: '1' } },
    });
    expect(snapshot(tree)).toEqual({ 'modules/': '755', 'modules/base/': '755', 'modules/base/a': '644 1' });
  });

  test('never touches a destination that holds something, or a link in its place', async () => {
    const { layout, parts } = await fetched({ files: { a: '' } });
    const parent = scratch();
    writeFiles(parent, { 'used/mine': 'kept' });
    mkdirSync(join(parent, 'empty'));
    symlinkSync('empty', join(parent, 'link'));
    const before = snapshot(parent);
    for (const name of ['used', 'link', 'link/', 'used/mine']) {
      await expect(unpackEnvironment(layout, parts, join(parent, name))).rejects.toThrow(
        'not an empty directory',
      );
    }
    expect(snapshot(parent)).toEqual(before);
  });

  test('unpacks one part alone', async () => {
    const { layout, parts } = await fetched({ files: { a: '1' }, modules: { 'modules/base': { b: '2' } } });
    const tree = scratch();
    await writeTree(readPart(partFile(parts, layout.control), layout.control), tree);
    expect(snapshot(tree)).toEqual({ a: '644 1' });
  });
});

describe('writeTree, given entries that no reader has checked', () => {
  const file = (path: string): TreeEntry => ({
    type: 'file',
    path,
    executable: false,
    size: 0,
    content: Buffer.alloc(0),
  });

  // A repeated name is what `Door` and `door` are to a file system that folds case.
  test.each<[string, TreeEntry[]]>([
    ['a directory over a symlink', [{ type: 'directory', path: 'door' }, file('door/planted')]],
    ['a file over a dangling symlink', [file('hatch')]],
    ['a file below a symlink', [file('door/planted')]],
    ['a path that climbs', [file('..')]],
  ])('refuses %s', async (_, entries) => {
    const outside = scratch();
    const tree = join(scratch(), 'tree');
    const links: TreeEntry[] = [
      { type: 'symlink', path: 'door', target: outside },
      { type: 'symlink', path: 'hatch', target: join(outside, 'planted') },
    ];
    await expect(writeTree([...links, ...entries], tree)).rejects.toMatchObject({ exitCode: 3 });
    expect(readdirSync(outside)).toEqual([]);
    expect(statSync(outside).mode & 0o777).toBe(0o700);
    expect(existsSync(tree)).toBe(false);
  });
});

describe('compareTree', () => {
  test('finds none in a fresh tree, reached through a link or not', async () => {
    const { tree, differences } = await install(SITE);
    symlinkSync(tree, `${tree}.link`);
    expect(await differences()).toEqual([]);
    expect(await differences(`${tree}.link`)).toEqual([]);
    expect(await differences(`${tree}.gone`)).toEqual(['.: missing']);
  });

  test('names each kind of local edit', async () => {
    const { tree, differences } = await install(SITE);
    const at = (path: string) => join(tree, path);
    const large = Buffer.from(SITE.files['large.bin'] as Buffer);
    large[large.length - 1] ^= 1;
    writeFileSync(at('large.bin'), large);
    writeFiles(tree, {
      'manifests/site.pp': 'include evil\n',
      'modules/new/a/b': '',
      'manifests/\x1b.pp': '',
    });
    chmodSync(at('scripts/version'), 0o4755);
    chmodSync(at('empty'), 0o777);
    rmSync(at('deep'), { recursive: true });
    rmSync(at('absolute'));
    symlinkSync('elsewhere', at('absolute'));
    rmSync(at('no content'));
    execFileSync('mkfifo', [at('no content')]);
    renameSync(at('vendor'), `${tree}.vendor`);
    symlinkSync(`${tree}.vendor`, at('vendor'));
    expect(await differences()).toEqual([
      'absolute: changed',
      'deep: missing',
      'empty: mode 777 in place of 755',
      'large.bin: changed',
      'manifests/\\x1b.pp: extra',
      'manifests/site.pp: changed',
      'modules/new: extra',
      'no content: a special file in place of a file',
      'scripts/version: mode 4755 in place of 755',
      'vendor: a symlink in place of a directory',
    ]);
  });
});
