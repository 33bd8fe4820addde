import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { readNamedFile, readSmallFile, readUpTo } from '../../src/basics/bounded-read.js';
import { type ExitCode, UsageError, worstOf } from '../../src/basics/errors.js';
import { isInside, unlessAbsent, unlessMissing } from '../../src/basics/files.js';
import { cutList } from '../../src/basics/lists.js';
import { fenced, shellQuoted } from '../../src/basics/quoting.js';
import { catchEndingSignals } from '../../src/basics/signals.js';
import { someOf } from '../../src/basics/text.js';
import { unlessNoObject } from '../../src/store/directory-files.js';
import { scratch, writeFiles } from '../support/scratch.js';

test('a read stops one byte past its limit, even where there is no end', async () => {
  const directory = scratch();
  writeFiles(directory, { four: '1234', empty: '' });
  expect((await readUpTo(join(directory, 'four'), 4)).toString()).toBe('1234');
  expect((await readUpTo(join(directory, 'four'), 2)).toString()).toBe('123');
  expect(await readUpTo(join(directory, 'empty'), 2)).toHaveLength(0);
  expect(await readUpTo('/dev/zero', 200_000)).toHaveLength(200_001);
  await expect(readSmallFile('/dev/zero')).rejects.toThrow('is larger than 1');
});

test('a named file that cannot be read is bad usage', async () => {
  const reading = readNamedFile(scratch(), 10, 'the inventory');
  await expect(reading).rejects.toThrow(UsageError);
  await expect(reading).rejects.toThrow('Cannot read the inventory: EISDIR');
});

test("a loop of links is absent from a user's tree, and a fault anywhere else", async () => {
  const directory = scratch();
  writeFiles(directory, { file: '' });
  symlinkSync('loop', join(directory, 'loop'));
  const outcomes = (unless: typeof unlessAbsent) =>
    Promise.all(
      ['missing', 'file/below', 'loop'].map((path) =>
        unless(stat(join(directory, path))).catch(({ code }) => code),
      ),
    );
  expect(await outcomes(unlessMissing)).toEqual([undefined, 'ENOTDIR', 'ELOOP']);
  expect(await outcomes(unlessNoObject)).toEqual([undefined, undefined, 'ELOOP']);
  expect(await outcomes(unlessAbsent)).toEqual([undefined, undefined, undefined]);
});

test('a path is inside a directory only if its links end there', async () => {
  const root = scratch();
  writeFiles(root, { 'site/file': '', 'site-other/file': '' });
  symlinkSync('site', join(root, 'alias'));
  symlinkSync('file', join(root, 'site/in'));
  symlinkSync('../site-other/file', join(root, 'site/out'));
  const inside = (path: string) => isInside(join(root, 'alias'), join(root, 'alias', path));
  const found = await Promise.all(['file', 'in', 'out', 'missing', '.'].map(inside));
  expect(found).toEqual([true, true, false, false, false]);
});

test('a list is cut only when it is longer than its limit', () => {
  const names = ['a', 'b', 'c'];
  expect([3, 2].map((most) => someOf(names, most))).toEqual(['a, b, c', 'a, b and 1 more']);
  expect([3, 1].map((most) => cutList(names, most, (rest) => `+${rest}`))).toEqual([names, ['a', '+2']]);
});

test.each(['', "it's", "''", '$HOME `id` "a" \\ *\n;'])('the shell reads %j back as it was', (text) => {
  expect(execFileSync('/bin/sh', ['-c', `printf '[%s]' ${shellQuoted(text)}`]).toString()).toBe(`[${text}]`);
});

test('a fence is longer than any run of backticks inside it', () => {
  expect(fenced('text', ['a', 'b'])).toBe('```text\na\nb\n```');
  expect(fenced('diff', ['````'])).toBe('`````diff\n````\n`````');
});

test("a refusal outranks Puppet's failure, then bad usage, then any other failure", () => {
  const worst = (...codes: ExitCode[]) => worstOf(codes.map((exitCode) => ({ exitCode })))?.exitCode;
  expect([worst(4, 3, 2), worst(1, 2, 4), worst(1, 2), worst(0, 1), worst()]).toEqual([
    3,
    4,
    2,
    1,
    undefined,
  ]);
});

test('ending signals are caught until they are let go', () => {
  const counts = () => ['SIGINT', 'SIGTERM', 'SIGHUP'].map((signal) => process.listenerCount(signal));
  const before = counts();
  const unlisten = catchEndingSignals(() => undefined);
  expect(counts()).toEqual(before.map((count) => count + 1));
  unlisten();
  expect(counts()).toEqual(before);
});
