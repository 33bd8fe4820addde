import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Header } from 'tar/header';
import { partFile } from '../../src/artifact/artifact.js';
import { writePart } from '../../src/artifact/part-writer.js';
import { readPart } from '../../src/artifact/read-part.js';
import { decodeHeader } from '../../src/artifact/tar-header.js';
import type { TreeEntry } from '../../src/artifact/tree-entry.js';
import { TreeShape } from '../../src/artifact/tree-shape.js';
import { writeTree } from '../../src/artifact/write-tree.js';
import { digestBytes, sha256 } from '../../src/basics/digest.js';
import type { Part } from '../../src/format/artifact-index.js';
import { isInnerPath } from '../../src/format/names.js';
import { END_MARKER, type RawEntry, tarEntry, treeEntries } from '../support/artifact-fixture.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { listed, refusal, snapshot } from './support.js';

const ROOT = 'puppetcode/production';
const TOP: RawEntry = { path: `${ROOT}/`, type: 'Directory' };
const file = join(scratch(), 'part.gz');

/** Writes a part whose digests are right, as a signer who meant harm would. */
function stored(entries: (RawEntry | Buffer)[]): Part {
  const tar = Buffer.concat(entries.map((entry) => (Buffer.isBuffer(entry) ? entry : tarEntry(entry))));
  const member = gzipSync(tar, { level: 1 });
  writeFileSync(file, member);
  return {
    kind: 'control',
    root: ROOT,
    offset: 0,
    ...digestBytes(member),
    size: tar.length,
    digest: sha256(tar),
  };
}

const read = (part: Part) => listed(readPart(file, part));
const at = (path: string, rest: Partial<RawEntry> = {}): RawEntry => ({ path: `${ROOT}/${path}`, ...rest });
const pax = (content: string | Buffer): RawEntry => ({ path: 'PaxHeader', type: 'ExtendedHeader', content });
const record = (text: string) => `${String(text.length + 6).padStart(4, '0')} ${text}\n`;

function withChecksum(block: Buffer) {
  const sum = block.fill(' ', 148, 156).reduce((total, byte) => total + byte, 0);
  block.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
}

function edited(entry: RawEntry, offset: number, text: string) {
  const bytes = tarEntry(entry);
  bytes.write(text, offset, 'latin1');
  withChecksum(bytes.subarray(0, 512));
  return bytes;
}

describe('readPart', () => {
  test('supplies directories that the archive leaves out, once', async () => {
    const part = stored([TOP, at('a/b/c', { content: '1' }), at('a/', { type: 'Directory' })]);
    expect(Object.keys(await read(part))).toEqual(['a/', 'a/b/', 'a/b/c']);
  });

  test('takes name and size from a pax header, whatever the plain header says', async () => {
    const entry = edited({ path: 'cut/at/a/slash/', content: 'four' }, 124, '00000000000');
    const part = stored([TOP, pax(record(`path=${ROOT}/a\nb`) + record('size=4')), entry]);
    expect(await read(part)).toEqual({ 'a\nb': '644 four' });
  });

  test('skips large content that is not read, and does not hand it out late', async () => {
    const part = stored([TOP, at('large', { content: Buffer.alloc(2 << 20) }), at('after')]);
    const entries = [];
    for await (const entry of readPart(file, part)) entries.push(entry);
    expect(entries.map(({ path }) => path)).toEqual(['large', 'after']);
    await expect(listed(entries)).rejects.toThrow('moved on');
  });

  test('reads a size of 8 GiB and more', () => {
    const header = new Header({ path: 'huge', type: 'File', mode: 0o644, size: 2 ** 34 + 1 });
    header.encode();
    expect(decodeHeader(header.block!).size).toBe(2 ** 34 + 1);
  });

  test.each<[string, (RawEntry | Buffer)[]]>([
    ['"puppetcode/production/a/../b" has ".."', [at('a/../b')]],
    ['"/etc/passwd" is an absolute path', [{ path: '/etc/passwd' }]],
    ['"puppetcode/production2/a" lies outside', [{ path: `${ROOT}2/a` }]],
    ['"puppetcode" lies outside', [{ path: 'puppetcode/', type: 'Directory' }]],
    ['is not a plain path', [at('./a')]],
    ['is not a plain path', [at('a//b')]],
    ['is not a plain path', [at('file/')]],
    ['is named as a directory', [at('file/', { content: 'x' })]],
    ['has a name of more than 255 bytes', [at(`a/${'é'.repeat(128)}/b`)]],
    ['\\x00b" is not a plain path', [at('a\0b')]],
    ['"puppetcode/production/a" appears twice', [at('a'), at('a')]],
    ['appears twice', [at('a/', { type: 'Directory' }), at('a/', { type: 'Directory' })]],
    ['appears twice', [at('a/b'), at('a', { type: 'SymbolicLink', linkpath: '/' })]],
    ['appears twice', [TOP]],
    ['through the file "a"', [at('a'), at('a/b/c')]],
    ['is a character device', [at('null', { type: 'CharacterDevice' })]],
    ['is a block device', [at('sda', { type: 'BlockDevice' })]],
    ['is a FIFO', [at('pipe', { type: 'FIFO' })]],
    ['is of an unknown type', [edited(at('odd'), 156, 'Z')]],
    ['is a hard link', [at('a'), at('b', { type: 'Link', linkpath: `${ROOT}/a` })]],
    ['has content, but is not a file', [at('a/', { type: 'Directory', content: tarEntry(at('hidden')) })]],
    ['whose target is empty', [at('a', { type: 'SymbolicLink' })]],
    ['too long', [at('a', { type: 'SymbolicLink', linkpath: 'x'.repeat(5000) })]],
    ['is not a UTF-8 name', [edited(at('cafe'), ROOT.length + 4, '\xe9')]],
    ['more than 2048 bytes', [at('x'.repeat(2049))]],
    ['more than 100 directories deep', [at(`${'d/'.repeat(100)}a`)]],
    ['extended header of more than', [pax('x'.repeat(70_000)), at('a')]],
    ['too many extended headers', [...Array(5).fill(pax(record('comment=x'))), at('a')]],
    ['contradict each other', [pax(record(`path=${ROOT}/a`)), pax(record(`path=${ROOT}/b`)), at('c')]],
    ['headers that contradict', [pax(record(`path=${ROOT}/a`)), pax(record('comment=x')), at('c')]],
    ['global pax header', [{ ...pax(record('path=x')), type: 'GlobalExtendedHeader' }, at('a')]],
    ['pax header is damaged', [pax('99 path=x\n'), at('a')]],
    ['pax header is damaged', [pax('0 path=x\n'), at('a')]],
    ['pax header is damaged', [pax(record('size=-1')), at('a')]],
    ['tar header is damaged', [Buffer.alloc(512, 'x')]],
    ['tar header is damaged', [edited(at('a'), 124, '-0000000001')]],
    ['tar header is damaged', [edited(at('a'), 124, '\x80'.padEnd(12, '\xff'))]],
    ['holds an end marker', [END_MARKER, at('hidden')]],
    ['cut short', [pax(record('comment=x'))]],
    ['cut short', [tarEntry(at('a', { content: 'x' })).subarray(0, 600)]],
  ])('refuses: %s (%#)', async (message, entries) => {
    await expect(read(stored([TOP, ...entries]))).rejects.toMatchObject(refusal(message));
  });

  test.each<[RawEntry[]]>([[[]], [[at('a')]], [[{ path: ROOT, type: 'SymbolicLink', linkpath: '/' }]]])(
    'refuses a part that does not start with its root (%#)',
    async (entries) => {
      await expect(read(stored(entries))).rejects.toMatchObject(refusal('does not start with its root'));
    },
  );

  test('refuses content that is not what the index says', async () => {
    const part = stored([TOP, at('a')]);
    for (const lie of [{ digest: sha256('') }, { size: part.size + 512 }]) {
      await expect(read({ ...part, ...lie })).rejects.toMatchObject(refusal('not what the index says'));
    }
  });

  test.each([1 << 20, 5 << 20])('hands out nothing past a declared size of %d', async (size) => {
    const part = { ...stored([TOP, at('bomb', { content: Buffer.alloc(20 << 20) })]), size };
    let received = 0;
    const drain = async () => {
      for await (const entry of readPart(file, part)) {
        for await (const chunk of (entry as { content: AsyncIterable<Buffer> }).content)
          received += chunk.length;
      }
    };
    await expect(drain()).rejects.toMatchObject(refusal('inflates past'));
    expect(received).toBeLessThan(part.size);
  });

  test.each([100, 5 << 20])('refuses a cut or changed gzip member around %d bytes', async (length) => {
    const part = stored([TOP, at('a', { content: Buffer.alloc(length) })]);
    const member = readFileSync(file);
    for (const damaged of [member.subarray(0, -4), Buffer.from(member).fill(1, member.length - 8)]) {
      writeFileSync(file, damaged);
      await expect(read(part)).rejects.toMatchObject(refusal('is not sound gzip'));
    }
  });

  test('counts implied directories towards the limit on entries', () => {
    const shape = new TreeShape(ROOT, 3);
    expect(shape.admit({ type: 'directory', path: 'a/b/c' })).toHaveLength(3);
    expect(() => shape.admit({ type: 'directory', path: 'd' })).toThrow('more than 3 entries');
  });

  test('reports a missing file as a failure of the system, not of the archive', async () => {
    await expect(listed(readPart(`${file}.gone`, stored([TOP])))).rejects.toMatchObject({ code: 'ENOENT' });
  });
});

describe('fuzzing', () => {
  test('what the builder writes is read back', async () => {
    const name = fc.string({
      unit: fc.constantFrom(...'ab .\n=\u00e9\u{1f600}\ufffd'),
      minLength: 1,
      maxLength: 60,
      size: 'max',
    });
    const path = fc
      .array(name, { minLength: 1, maxLength: 5 })
      .map((names) => names.join('/'))
      .filter(isInnerPath);
    const directory = scratch();
    const property = fc.asyncProperty(path, path, fc.nat(1100), async (path, target, size) => {
      const entries: TreeEntry[] = [
        { type: 'file', path, executable: size % 2 === 0, size, content: Buffer.alloc(size, 'x') },
        { type: 'symlink', path: `${path}-link`, target },
      ];
      const part = await writePart({ kind: 'module', root: ROOT }, entries, directory);
      const found = await listed(readPart(partFile(directory, part), part));
      expect(Object.entries(found).slice(-2)).toEqual(Object.entries(await listed(entries)));
    });
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });

  test('damaged headers give a refusal or a plain tree', async () => {
    const files = { 'a/b': 'text', link: { symlink: 'a' }, ['long/'.repeat(30) + 'x']: '' };
    const sound = Buffer.concat(treeEntries(ROOT, files).slice(0, 20).map(tarEntry));
    const offset = fc.oneof(fc.nat(60), fc.integer({ min: 100, max: 160 }), fc.nat(511));
    const byte = fc.oneof(fc.constantFrom(...Buffer.from('\0./01257xgLK \n')), fc.nat(255));
    const damage = fc.array(fc.tuple(fc.nat(sound.length / 512 - 1), offset, byte), {
      minLength: 1,
      maxLength: 4,
    });
    const outcomes = { read: 0, refused: 0 };
    const property = fc.asyncProperty(damage, async (edits) => {
      const tar = Buffer.from(sound);
      for (const [number, offset, byte] of edits) {
        const block = tar.subarray(number * 512, (number + 1) * 512);
        block[offset] = byte;
        if (block.includes('ustar')) withChecksum(block);
      }
      const found = await read(stored([tar])).catch((error) => expect(error).toMatchObject({ exitCode: 3 }));
      outcomes[found ? 'read' : 'refused'] += 1;
      expect(Object.keys(found ?? {}).filter((path) => !isInnerPath(path.replace(/\/$/, '')))).toEqual([]);
    });
    await fc.assert(property, { seed: 2, numRuns: 1000 });
    expect(Math.min(outcomes.read, outcomes.refused)).toBeGreaterThan(100);
  });

  test('no order of links, directories and files writes outside', async () => {
    const outside = scratch();
    writeFiles(outside, { 'a/b': 'kept', b: 'kept' });
    const before = snapshot(outside);
    const entry = fc.record({
      path: fc
        .array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 3 })
        .map((names) => `${ROOT}/${names.join('/')}`),
      type: fc.constantFrom('File', 'Directory', 'SymbolicLink'),
      linkpath: fc.constantFrom(outside, `${outside}/b`, `${outside}/new`, 'a', '.'),
    });
    const parent = scratch();
    let run = 0;
    const property = fc.asyncProperty(fc.array(entry, { minLength: 2, maxLength: 5 }), async (entries) => {
      const part = stored([TOP, ...entries]);
      const tree = join(parent, String((run += 1)));
      await writeTree(readPart(file, part), tree).then(
        async () => expect(snapshot(tree)).toEqual(await read(part)),
        (error) => expect(error).toMatchObject({ exitCode: 3 }),
      );
      expect(snapshot(outside)).toEqual(before);
    });
    await fc.assert(property, { seed: 3, numRuns: 300 });
  });
});
