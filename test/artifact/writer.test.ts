import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { partFile } from '../../src/artifact/artifact.js';
import { assembleArtifact } from '../../src/artifact/assemble.js';
import { type PartEntry, writePart } from '../../src/artifact/part-writer.js';
import { encodeHeader, endMarker } from '../../src/artifact/tar-writer.js';
import { digestBytes, sha256 } from '../../src/basics/digest.js';
import { type Part, decodeIndex, encodeIndexMembers } from '../../src/format/artifact-index.js';
import { scratch } from '../support/scratch.js';

function file(path: string, text: string): PartEntry {
  return { type: 'file', path, executable: false, size: text.length, content: Buffer.from(text) };
}

function listWithGnuTar(archive: Buffer) {
  const args = ['--list', '--verbose', '--utc', '--quoting-style=literal'];
  return execFileSync('tar', args, {
    input: archive,
    stdio: 'pipe',
    maxBuffer: 2 ** 26,
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C.UTF-8' },
  });
}

describe('tar headers', () => {
  test('give GNU tar back names and targets of every length', () => {
    const name = fc
      .tuple(fc.constantFrom('a', 'é', '日', ' x'), fc.integer({ min: 1, max: 110 }))
      .map(([unit, count]) => unit.repeat(count));
    const random = fc
      .sample(fc.array(name, { minLength: 1, maxLength: 5 }), { seed: 1, numRuns: 300 })
      .map((names) => names.join('/'));
    // Each length in turn passes the edges of both name fields, and of the digits in a pax record's length.
    const graded = Array.from({ length: 1100 }, (_, n) => [
      `d/${'n'.repeat(n + 1)}`,
      `${'d'.repeat(n + 1)}/n`,
      `é${'n'.repeat(n)}`,
    ]);
    const paths = [...random, ...graded.flat()];
    const headers = paths.flatMap((path) => [
      encodeHeader({ type: 'directory', path }),
      encodeHeader({ type: 'symlink', path, target: path }),
    ]);
    const listed = listWithGnuTar(Buffer.concat([...headers, endMarker()])).replace(
      / 0\/0 +0 2000-01-01 00:00 /g,
      '|',
    );
    expect(listed).toBe(paths.map((path) => `drwxr-xr-x|${path}/\nlrwxrwxrwx|${path} -> ${path}\n`).join(''));
  });

  test('state a size that is too large for ustar', () => {
    const header = encodeHeader({ type: 'file', path: 'huge', size: 9 * 2 ** 30 });
    const cutShort = expect.objectContaining({ stdout: expect.stringContaining(' 9663676416 ') });
    expect(() => listWithGnuTar(header)).toThrow(cutShort);
  });
});

describe('a part', () => {
  test('has bytes that change only with PART_LAYOUT, since versions rest on them', async () => {
    const entries: PartEntry[] = [
      { type: 'directory', path: 'é' },
      file('é/a', 'text'),
      { type: 'symlink', path: 'b', target: 'é/a' },
    ];
    const directory = scratch();
    const part = await writePart({ kind: 'module', root: 'top' }, entries, directory);
    const bytes = readFileSync(partFile(directory, part));
    expect(digestBytes(bytes)).toEqual({ sha256: part.sha256, length: part.length });
    expect(digestBytes(gunzipSync(bytes))).toEqual({ sha256: part.digest, length: part.size });
    expect(part.digest).toBe('96ed7593a62b57e6ea04919c9726c39ba77e18d65072ee4f9dceef60222eb91b');
  });

  test.each<[PartEntry, string]>([
    [file('../out', ''), 'leaves its directory'],
    [{ ...file('short', 'abc'), size: 4 } as PartEntry, 'changed size'],
    [{ ...file('huge', ''), size: 2 ** 36 } as PartEntry, 'larger than 32 GiB'],
  ])('that is refused leaves no file (%#)', async (entry, message) => {
    const directory = scratch();
    await expect(writePart({ kind: 'module', root: 'top' }, [entry], directory)).rejects.toThrow(message);
    expect(readdirSync(directory)).toEqual([]);
  });
});

describe('assembling', () => {
  const directory = scratch();
  const fileOf = (part: Part) => partFile(directory, part);
  const modulePart = (text: string) =>
    writePart({ kind: 'module', root: 'puppetcode/shared-modules/m-1' }, [file('a', text)], directory);

  async function layout(name: string, part: Part) {
    const control = await writePart({ kind: 'control', root: `puppetcode/${name}` }, [], directory);
    const module = {
      name: 'm',
      path: 'modules/m',
      part,
      type: 'git' as const,
      source: 's',
      ref: 'r',
      resolved: 'c',
    };
    return { name, branch: name, source: 's', commit: 'c', control, links: null, modules: [module] };
  }

  test('sorts, and stores once a module that two zlibs compressed', async () => {
    const part = await modulePart('text');
    const stored = gzipSync(gunzipSync(readFileSync(fileOf(part))), { level: 0 });
    const foreign = { ...part, ...digestBytes(stored), offset: 999 };
    writeFileSync(fileOf(foreign), stored);
    const output = join(scratch(), 'out');
    const { index, tarball } = await assembleArtifact(
      [await layout('b', part), await layout('a', foreign)],
      fileOf,
      output,
    );

    const bytes = readFileSync(output);
    expect(digestBytes(bytes)).toEqual(tarball);
    expect(decodeIndex(Buffer.concat(encodeIndexMembers(index)))).toEqual(index);
    expect(index.environments.map(({ name, modules }) => [name, modules])).toEqual([
      ['a', [0]],
      ['b', [0]],
    ]);
    expect(index.parts.map(({ offset, length }) => sha256(bytes.subarray(offset, offset + length)))).toEqual(
      index.parts.map((each) => each.sha256),
    );
    const ours = await assembleArtifact([await layout('a', part), await layout('b', part)], fileOf, output);
    expect(ours.index.version).toBe(index.version);
  });

  test('refuses a damaged part, and leaves no tarball', async () => {
    const part = await modulePart('damaged');
    writeFileSync(fileOf(part), Buffer.alloc(part.length));
    const output = join(scratch(), 'out');
    await expect(assembleArtifact([await layout('a', part)], fileOf, output)).rejects.toThrow('is damaged');
    expect(existsSync(output)).toBe(false);
  });

  test('refuses two different modules under one name', async () => {
    const layouts = [
      await layout('a', await modulePart('one')),
      await layout('b', await modulePart('other')),
    ];
    await expect(assembleArtifact(layouts, fileOf, join(scratch(), 'out'))).rejects.toThrow(
      'Two different modules',
    );
  });
});
