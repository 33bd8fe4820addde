import { execFileSync } from 'node:child_process';
import { linkSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { PupistryError } from '../../src/basics/errors.js';
import { MemberTree } from '../../src/sources/archive/members.js';
import { startForge } from '../support/forge.js';
import { type ArchiveFiles, tarArchive, tarEntries, tarball } from '../support/forge-archives.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { forgeModule, savedFile, tarballModule, workstation } from './download-support.js';

const symlink = (linkpath: string) => ({ type: 'SymbolicLink', linkpath }) as const;
const hardLink = (linkpath: string) => ({ type: 'Link', linkpath }) as const;

let forge: Awaited<ReturnType<typeof startForge>>;
let machine: Awaited<ReturnType<typeof workstation>>;

beforeAll(async () => {
  forge = await startForge();
  machine = await workstation({ forge_url: forge.url });
});

async function unpacked(archive: Buffer) {
  return (await machine.fetch(tarballModule(savedFile(archive)))).tree;
}

async function unpackedFromForge(files: ArchiveFiles) {
  forge.publish('acme-any', '1.0.0', tarball(files));
  return (await machine.fetch(forgeModule('acme-any', null))).tree;
}

describe('refused entries are named', () => {
  test.each<[ArchiveFiles, string]>([
    [{ '../evil': '' }, '"../evil" has ".." in its path'],
    [{ 'a/../../evil': '' }, '"a/../../evil" has ".." in its path'],
    [{ [`${'a'.repeat(120)}/../../evil`]: '' }, '/../../evil" has ".." in its path'],
    [{ '/absolute': '' }, '"/absolute" is an absolute path'],
    [{ null: { type: 'CharacterDevice' } }, '"null" is a character device'],
    [{ disk: { type: 'BlockDevice' } }, '"disk" is a block device'],
    [{ pipe: { type: 'FIFO' } }, '"pipe" is a FIFO'],
    [{ tape: { type: 'TapeVolumeHeader' } }, '"tape" is of an unknown type'],
    [{ link: symlink('..'), 'link/x/y': '' }, '"link/x/y" would be written through the symlink "link"'],
    [{ link: symlink('x'), './link': '' }, '"link" is both a symlink and a file'],
    [{ 'link/x': '', link: symlink('y') }, '"link" is both a directory and a symlink'],
    [{ file: '', 'file/x': '' }, 'would be written through the file "file"'],
    [{ hard: hardLink('../outside') }, '"hard" is a hard link to "../outside"'],
    [{ file: '', hard: hardLink('/file') }, '"hard" is a hard link to "/file"'],
    [{ '.': symlink('x') }, '"." has no name'],
    [{ huge: { size: 3 * 2 ** 30 } }, '"huge" takes the content past the limit of 2 GiB'],
    [{ [`${'d/'.repeat(100)}f`]: '' }, 'is more than 100 directories deep'],
    [{ ['n'.repeat(256)]: '' }, 'has a name of more than 255 bytes'],
    [{ [`${'d'.repeat(200)}/`.repeat(11) + 'f']: '' }, 'has a path of more than 2048 bytes'],
  ])('case %#', async (files, message) => {
    await expect(unpacked(tarball(files))).rejects.toThrow(message);
    await expect(unpackedFromForge(files)).rejects.toThrow('acme-any 1.0.0: Refused the archive');
    expect(machine.cached('work')).toEqual([]);
  });

  test('hard links cannot multiply content past the limit', async () => {
    const links = Array.from({ length: 600 }, (_, n) => [`link${n}`, hardLink('file')]);
    const archive = tarball([['file', Buffer.alloc(4 * 2 ** 20)], ...links] as ArchiveFiles);
    await expect(unpacked(archive)).rejects.toThrow('"link511" takes the content past the limit');
  });

  test.each([
    ['repeated names', () => 'same', 100_001],
    ['implied directories', (n: number) => `${n}/a/b/c/d/e/f/g/h/i`, 10_001],
  ])('%s count towards the limit of entries', (_, pathOf, needed) => {
    const tree = new MemberTree();
    const add = (n: number) => tree.add({ path: pathOf(n), type: 'directory' }, 0);
    for (let n = 1; n < needed; n += 1) add(n);
    expect(() => add(needed)).toThrow('is past the limit of 100000 entries');
  });

  test.each(['gnu', 'pax'])('a sparse file in %s format is refused, not misread', async (format) => {
    const directory = scratch();
    writeFiles(directory, { holes: 'x' });
    truncateSync(join(directory, 'holes'), 2 ** 20);
    const archive = execFileSync('tar', ['-cSz', `--format=${format}`, '-C', directory, 'holes']);
    await expect(unpacked(archive)).rejects.toThrow('a sparse file');
  });

  test('a name that is not UTF-8 is refused, not changed', async () => {
    const directory = scratch();
    writeFileSync(Buffer.from(`${directory}/caf\xe9`, 'latin1'), '');
    const archive = execFileSync('tar', ['-cz', '--format=gnu', '-C', directory, '.']);
    await expect(unpacked(archive)).rejects.toThrow('is not a UTF-8 name');
  });
});

describe('what is not a whole archive', () => {
  const files = { one: 'x'.repeat(2000), two: 'y' };
  const badSum = tarball(files);
  badSum[badSum.length - 6] ^= 1;

  test.each([
    ['gzipped text', gzipSync('text '.repeat(500)), 'a tar header is damaged'],
    ['a cut gzip stream', tarball(files).subarray(0, -12), 'it is cut short'],
    ['a wrong gzip sum', badSum, 'incorrect data check'],
    ['a tar cut in a file', gzipSync(tarArchive(files).subarray(0, 1024)), 'it is cut short'],
    ['a tar cut in a header', gzipSync(tarArchive(files).subarray(0, 2600)), 'it is cut short'],
    ['a tar cut between files', tarEntries(files), 'it is cut short'],
    ['gzip in gzip', gzipSync(tarball(files)), 'Refused the archive'],
  ])('%s', async (_, archive, message) => {
    await expect(unpacked(archive)).rejects.toThrow(message);
  });

  test.each([
    ['nothing', ''],
    ['a login page', `<!DOCTYPE html>${'<p>Sign in</p>'.repeat(100)}`],
    ['a zip file', 'PK\x03\x04 and so on'],
  ])('%s is refused with its source and what to try', async (_, content) => {
    const file = savedFile(Buffer.from(content));
    await expect((await workstation()).fetch(tarballModule(file))).rejects.toMatchObject({
      message: expect.stringContaining(`${file}: Refused the archive`),
      advice: expect.stringContaining('.tar.gz or .tar file, and not a zip file or a login page'),
    });
  });

  test('damage anywhere gives a tree or a plain error', async () => {
    const whole = tarArchive({ 'a/ü': 'text', link: symlink('a'), hard: hardLink('a/ü') });
    const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const property = fc.asyncProperty(damage, async (changes) => {
      const archive = Buffer.from(whole);
      for (const [position, byte] of changes) archive[position] = byte;
      const outcome = await unpacked(archive).catch((error) => error);
      expect(outcome instanceof PupistryError || Object.keys(outcome).length === 4).toBe(true);
    });
    await fc.assert(property, { seed: 3, numRuns: 60 });
  });
});

describe('the tree', () => {
  test.each(['gnu', 'pax'])('GNU tar in %s format: long and non-ASCII names, and links', async (format) => {
    const directory = scratch();
    const long = `${'é'.repeat(100)}/${'長'.repeat(80)}`;
    writeFiles(directory, { [long]: 'long', 'größe.pp': 'size' });
    linkSync(join(directory, long), join(directory, 'hard'));
    symlinkSync(long, join(directory, 'soft'));
    expect(await unpacked(execFileSync('tar', ['-cz', `--format=${format}`, '-C', directory, '.']))).toEqual({
      'größe.pp': 'size',
      hard: 'long',
      soft: `-> ${long}`,
      ['é'.repeat(100)]: 'dir',
      [long]: 'long',
    });
  });

  test('order, owners and odd modes leave no trace, and the later of two files wins', async () => {
    const tree = await unpacked(
      tarArchive([
        ['./z//run', { content: 'run', mode: 0o4750, uid: 7 }],
        ['a', 'old'],
        ['z/', { type: 'Directory', mode: 0o500 }],
        ['a', { content: 'new', mode: 0o611 }],
        ['empty/', ''],
      ]),
    );
    expect(Object.entries(tree)).toEqual([
      ['a', 'new'],
      ['empty', 'dir'],
      ['z', 'dir'],
      ['z/run', '*run'],
    ]);
  });

  test('a large file comes in pieces, and can be skipped', async () => {
    const large = Buffer.alloc(5 * 2 ** 20 + 1, 'pattern');
    const module = await machine.fetch(tarballModule(savedFile(tarball({ large, small: 'after' }))));
    expect(module.tree.large === large.toString('latin1')).toBe(true);
    const buffered = [];
    for await (const entry of module.entries())
      buffered.push(entry.type === 'file' && Buffer.isBuffer(entry.content));
    expect(buffered).toEqual([false, true]);
  });

  test('a tarball keeps the links that stay inside it', async () => {
    const leaving = { absolute: symlink('/x'), 'd/out': symlink('../../x'), sly: symlink('d/up/..') };
    const tree = await unpacked(
      tarball({ ...leaving, 'd/up': symlink('..'), dangling: symlink('./nowhere') }),
    );
    expect(tree).toEqual({ d: 'dir', 'd/up': '-> ..', dangling: '-> ./nowhere' });
    expect(machine.logged()).toContain(
      'left out 3 symlinks, leading out of the module: "absolute", "d/out", "sly"',
    );
  });

  test('a tarball keeps its top directory, with a warning', async () => {
    expect(await unpacked(tarball({ 'ntp-1/metadata.json': '{}' }))).toHaveProperty(['ntp-1/metadata.json']);
    expect(machine.logged()).toContain('everything is inside "ntp-1"');
  });

  test('a Forge module is the directory of the nearest metadata.json, without symlinks', async () => {
    const tree = await unpackedFromForge({
      '.x/metadata.json': 'hidden',
      'top/spec/m/metadata.json': 'fixture',
      'top/metadata.json': 'real',
      'top/link': symlink('metadata.json'),
      'topmost/stray': '',
    });
    expect(tree).toEqual({
      'metadata.json': 'real',
      spec: 'dir',
      'spec/m': 'dir',
      'spec/m/metadata.json': 'fixture',
    });
    expect(machine.logged()).toContain('acme-any 1.0.0: left out 1 symlink');
    await expect(unpackedFromForge({ 'top/README': '' })).rejects.toThrow('it has no metadata.json');
  });
});
