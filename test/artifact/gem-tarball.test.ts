import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  linkSync,
  readFileSync,
  readdirSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import { compareTree } from '../../src/artifact/compare-tree.js';
import { readGemEnvironment, readGemTarball } from '../../src/artifact/gem-tarball.js';
import { writeTree } from '../../src/artifact/write-tree.js';
import { asLines } from '../environment/support.js';
import { END_MARKER, type RawEntry, makeArtifact, makeGemTarball } from '../support/artifact-fixture.js';
import { fixtureFile } from '../support/fixtures.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { listed, refusal, snapshot } from './support.js';

const lacking = new Error('It has no such environment.');
const unpackGem = (file: string, environment: string, tree: string) =>
  writeTree(readGemEnvironment(file, environment, lacking), tree);

async function unpacked(file: string, environment: string) {
  const tree = join(scratch(), 'tree');
  await unpackGem(file, environment, tree);
  return tree;
}

function pack(directory: string, ...args: string[]) {
  execFileSync('tar', ['-czf', `${directory}/out.tar.gz`, '--sort=name', '-C', `${directory}/in`, ...args]);
  return `${directory}/out.tar.gz`;
}

describe('tarballs from GNU tar', () => {
  const directory = scratch();
  const code = join(directory, 'in/puppetcode');
  const long = `${'directory/'.repeat(15)}${'n\u00e4me'.repeat(30)}`;
  writeFiles(code, {
    [`master/${long}`]: 'long',
    'master/run': 'run',
    'master/empty': '',
    'master_2/other': 'other',
  });
  chmodSync(join(code, 'master/run'), 0o755);
  symlinkSync(long, join(code, 'master/link'));
  linkSync(join(code, 'master', long), join(code, 'master_2/hard'));
  linkSync(join(code, 'master/run'), join(code, 'master_2/run'));
  linkSync(join(code, 'master/empty'), join(code, 'master_2/empty'));
  execFileSync('chmod', ['-R', 'u=rwX,go=rX', code]);

  test.each([
    ['--format=gnu', 'puppetcode'],
    ['--format=oldgnu', 'puppetcode/master puppetcode/master_2'],
    ['--format=posix', '.'],
    ['--format=posix --pax-option=comment=global', './puppetcode'],
  ])('%s %s', async (format, names) => {
    const file = pack(directory, ...format.split(' '), ...names.split(' '));
    expect(await listed(readGemTarball(file))).toEqual(snapshot(code));
    for (const name of ['master', 'master_2']) {
      expect(snapshot(await unpacked(file, name))).toEqual(snapshot(join(code, name)));
    }
  });

  test('one with no entries for directories', async () => {
    const file = pack(directory, 'puppetcode/master_2/other');
    expect(await listed(readGemTarball(file))).toEqual({ 'master_2/': '755', 'master_2/other': '644 other' });
  });

  test.each(['gnu', 'posix'])('a sparse file in format %s is refused', async (format) => {
    const sparse = scratch();
    writeFiles(sparse, { 'in/puppetcode/master/holes': '' });
    execFileSync('truncate', ['-s', '1M', join(sparse, 'in/puppetcode/master/holes')]);
    const file = pack(sparse, `--format=${format}`, '--sparse', '--hole-detection=raw', 'puppetcode');
    await expect(listed(readGemTarball(file))).rejects.toMatchObject(refusal('sparse file'));
  });
});

test('reads a parted tarball, hard links and all', async () => {
  const { tarballFile } = makeArtifact({ master: { files: {}, modules: { base: { a: '1' } } } });
  expect(snapshot(await unpacked(tarballFile, 'master'))).toEqual({ 'base/': '755', 'base/a': '644 1' });
});

test('says when the environment is absent, and leaves no directory', async () => {
  const tree = join(scratch(), 'tree');
  await expect(unpackGem(makeGemTarball({ master: { a: '' } }), 'mast', tree)).rejects.toBe(lacking);
  expect(existsSync(tree)).toBe(false);
});

test('finds local edits', async () => {
  const file = makeGemTarball({ master: { a: '1', b: '2' }, other: { c: '3' } });
  const tree = await unpacked(file, 'master');
  writeFiles(tree, { a: '0' });
  expect(await asLines(compareTree(readGemEnvironment(file, 'master', lacking), tree))).toEqual([
    'a: changed',
  ]);
});

describe('refuses', () => {
  const outside = scratch();
  const link = (path: string, linkpath: string): RawEntry => ({
    path: `puppetcode/${path}`,
    type: 'Link',
    linkpath,
  });

  test.each<[string, (RawEntry | Buffer)[]]>([
    ['has ".." in its path', [{ path: 'puppetcode/other/../../planted' }]],
    ['is an absolute path', [{ path: `${outside}/planted` }]],
    ['lies outside "puppetcode"', [{ path: 'etc/passwd' }]],
    ['through the symlink', [{ path: 'puppetcode/master/door/planted' }]],
    ['appears twice', [{ path: 'puppetcode/master/door' }]],
    ['appears twice', [{ path: 'puppetcode', type: 'SymbolicLink', linkpath: outside }]],
    ['no earlier file', [link('master/x', `${outside}/secret`)]],
    ['no earlier file', [link('master/x', 'puppetcode/master/door/secret')]],
    ['no earlier file', [link('master/x', 'puppetcode/master/later'), { path: 'puppetcode/master/later' }]],
    ['no earlier file', [link('master/x', 'puppetcode/master')]],
    ['another hard link', [link('master/x', 'puppetcode/master/a'), link('master/y', 'puppetcode/master/x')]],
    ['is a FIFO', [{ path: 'puppetcode/other/pipe', type: 'FIFO' }]],
    ['after its end marker', [END_MARKER, { path: 'puppetcode/master/hidden' }]],
  ])('%s (%#)', async (message, entries) => {
    const file = makeGemTarball({ master: { a: '1', door: { symlink: outside } } }, entries);
    const tree = join(scratch(), 'tree');
    await expect(unpackGem(file, 'master', tree)).rejects.toMatchObject(refusal(message));
    expect([existsSync(tree), readdirSync(outside)]).toEqual([false, []]);
  });

  test('an environment that is a symlink', async () => {
    const file = makeGemTarball({}, [{ path: 'puppetcode/master', type: 'SymbolicLink', linkpath: outside }]);
    await expect(unpacked(file, 'master')).rejects.toMatchObject(refusal('is not a directory'));
  });

  test.each<[string, (whole: Buffer) => Buffer]>([
    ['cut short', (whole) => gzipSync(gunzipSync(whole).subarray(0, -1024))],
    ['not sound gzip', (whole) => whole.subarray(0, -4)],
    ['not sound gzip', () => Buffer.from('<Error>NoSuchKey</Error>')],
    ['Refused the archive', () => Buffer.alloc(0)],
  ])('a damaged file: %s (%#)', async (message, damage) => {
    const file = makeGemTarball({ master: { a: '1' } });
    writeFileSync(file, damage(readFileSync(file)));
    await expect(unpacked(file, 'master')).rejects.toMatchObject(refusal(message));
  });
});

describe("the gem's own tarballs", () => {
  test.each(['unsigned/bucket', 'signed/bucket/puppet', 'hieracrypt/bucket'])('%s', async (bucket) => {
    const directory = fixtureFile(`gem/${bucket}`);
    const file = join(
      directory,
      readdirSync(directory).find((name) => name.endsWith('.tar.gz'))!,
    );
    const reference = scratch();
    execFileSync('tar', ['-xzf', file, '-C', reference]);
    execFileSync('chmod', ['-R', 'u=rwX,go=rX', reference]);
    expect(await listed(readGemTarball(file))).toEqual(snapshot(join(reference, 'puppetcode')));
    expect(snapshot(await unpacked(file, 'master'))).toEqual(snapshot(join(reference, 'puppetcode/master')));
  });
});
