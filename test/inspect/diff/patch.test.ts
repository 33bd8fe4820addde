import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { applyPatch } from 'diff';
import fc from 'fast-check';
import { printableJson } from '../../../src/basics/printable.js';
import { LARGEST_COMPARED } from '../../../src/inspect/diff/contents.js';
import { diffLines } from '../../../src/inspect/diff/line-diff.js';
import { fetched, snapshot } from '../../artifact/support.js';
import { unpackEnvironment } from '../../environment/support.js';
import type { FixtureFiles } from '../../support/artifact-fixture.js';
import { scratch } from '../../support/scratch.js';
import { compared, comparedFiles, parted } from './support.js';

async function installed(files: FixtureFiles) {
  const { layout, parts } = await fetched({ files });
  const tree = join(scratch(), 'production');
  await unpackEnvironment(layout, parts, tree);
  return tree;
}

/** The whole output, summary and all, must turn one tree into the other. */
async function expectToApply(before: FixtureFiles, after: FixtureFiles) {
  const { text } = await comparedFiles(before, after);
  const tree = await installed(before);
  execFileSync('sh', ['-c', 'umask 022; git apply -p2 --whitespace=nowarn'], {
    cwd: tree,
    input: `${text}\n`,
  });
  expect(snapshot(tree)).toEqual(snapshot(await installed(after)));
}

const numbered = (count: number, line = (n: number) => `line ${n}`) =>
  Array.from({ length: count }, (_, n) => `${line(n)}\n`).join('');
const hunksOf = (before: string, after: string, searchMs = 60_000) =>
  diffLines(Buffer.from(before), Buffer.from(after), searchMs);

describe('git applies the diff', () => {
  test('of every kind of change', async () => {
    const pairs: Record<string, [FixtureFiles[string] | undefined, FixtureFiles[string] | undefined]> = {
      hunks: [numbered(60), numbered(60, (n) => ([0, 7, 15, 59].includes(n) ? 'edited' : `line ${n}`))],
      added: [undefined, 'new\n'],
      removed: ['old\n', undefined],
      'empty-added': [undefined, ''],
      'empty-removed': ['', undefined],
      emptied: ['old\n', ''],
      'newline-lost': ['a\nb\n', 'a\nb'],
      'newline-gained': ['a\nb', 'a\nb\n'],
      'newline-never': ['a\nb', 'c\nb'],
      crlf: ['a\r\nb\r\n', 'a\r\nc\r\n'],
      'to-crlf': ['a\n', 'a\r\n'],
      bom: ['a\n', '\ufeffa\n'],
      mode: ['run\n', { executable: 'run\n' }],
      'mode-and-text': [{ executable: 'a\n' }, 'b\n'],
      link: [{ symlink: 'a' }, { symlink: '/b' }],
      'to-link': ['a', { symlink: 'a' }],
      'from-link': [{ symlink: 'a' }, 'b\n'],
      'was-file': ['a\n', undefined],
      'was-file/inside': [undefined, 'a\n'],
      'like a patch': ['-- a/x\n', '++ b/x\n@@ -1 +1 @@\n\\ No newline\n'],
      'caf\u00e9 \u{1f600}': ['\u00e9\n', '\u{1f600}\t\n'],
      'odd "\\\n\x1b\t\u202e name': ['a\n', 'b\n'],
      'empty with space': [undefined, ''],
    };
    const side = (n: number) =>
      Object.fromEntries(
        Object.entries(pairs).flatMap(([path, pair]) => (pair[n] === undefined ? [] : [[path, pair[n]]])),
      );
    await expectToApply(side(0), side(1));
  });

  test('of random edits', async () => {
    const text = fc
      .array(fc.constantFrom('a\n', 'a\n', 'a\n', 'b\n', 'c\r\n', '\n', 'd'), { maxLength: 40, size: 'max' })
      .map((lines) => lines.join(''));
    const samples = fc.sample(fc.tuple(text, text, text, text), { seed: 5, numRuns: 150 });
    const side = (n: 0 | 1) =>
      Object.fromEntries(
        samples.map((parts, file) => [`f${file}`, parts[n] + parts[2] + parts[1 - n] + parts[3]]),
      );
    await expectToApply(side(0), side(1));
  });
});

describe('diffLines', () => {
  test('finds the shortest diff among repeated and unique lines', () => {
    expect(hunksOf('a\nx\nb\nx\nc\n', 'd\nx\nb\ne\nx\n')).toEqual({
      insertions: 2,
      deletions: 2,
      hunks: '@@ -1,5 +1,5 @@\n-a\n+d\n x\n b\n+e\n x\n-c\n',
    });
  });

  test('keeps the unchanged lines of a large rewrite', () => {
    const rewritten = numbered(40_000, (n) => (n % 2 ? `line ${n}` : `new ${n}`));
    expect(hunksOf(numbered(40_000), rewritten)).toMatchObject({ insertions: 20_000, deletions: 20_000 });
  });

  test('gives a true diff when the search runs out of time', () => {
    const [before, after] = [numbered(20_000), numbered(20_000, (n) => `line ${19_999 - n}`)].map(
      (body) => `first\n${body}last\n`,
    );
    const { hunks, insertions } = hunksOf(before, after, 1);
    expect(insertions).toBe(20_000);
    expect(applyPatch(before, hunks)).toBe(after);
  });

  test('shows bytes that are not UTF-8, so that they cannot hide a change', () => {
    const { hunks } = diffLines(Buffer.from('caf\xe9\n', 'latin1'), Buffer.from('caf\u00e9\n'), 1000);
    expect(hunks).toBe('@@ -1 +1 @@\n-caf\\xe9\n+caf\u00e9\n');
  });
});

describe('what is printed', () => {
  test('binary and huge files are named, and --stat lists every kind', async () => {
    const huge = 'x'.repeat(LARGEST_COMPARED);
    const from = parted({ production: { files: { binary: '\0a', huge: `${huge}a`, run: '', text: 'a\n' } } });
    const files = {
      binary: '\0bb',
      huge: `${huge}b`,
      run: { executable: '' },
      text: 'b\nc\n',
      link: { symlink: 'x' },
    };
    const to = parted({ production: { files } });
    const { text } = await compared(from, to);
    expect(text).toContain('Binary files a/production/binary and b/production/binary differ');
    expect(text).toContain(
      'Files a/production/huge and b/production/huge differ\n# Too large to show: 8 MiB -> 8 MiB',
    );
    const stat = await compared(from, to, { stat: true });
    expect(stat.text.split('\n').slice(-5)).toEqual([
      '  changed  binary  binary, 2 B -> 3 B',
      '  changed  huge    too large, 8 MiB -> 8 MiB',
      '  added    link    +1, symlink',
      '  changed  run     mode 644 -> 755',
      '  changed  text    +2 -1',
    ]);
    expect(printableJson(stat.diff)).not.toContain('hunks');
  });

  test('no escape in content, names or refs reaches the terminal', async () => {
    const hostile = '\x1b[2J\x9b\u202e\rhidden';
    const from = parted({ production: { files: {} } });
    const production = {
      commit: hostile,
      files: { [hostile]: `${hostile}\n`, link: { symlink: hostile } },
      modules: { [`m${hostile}`]: { a: '' } },
      moduleDetails: { [`m${hostile}`]: { ref: hostile, source: hostile, resolved: hostile } },
    };
    const full = await compared(from, parted({ production }));
    const stat = await compared(from, parted({ production }), { stat: true });
    const json = printableJson(full.diff);
    for (const output of [full.text, stat.text, full.show({ isTTY: true }, { NO_COLOR: '1' }), json]) {
      expect(output.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
    }
    expect(full.text).toContain('+\\x1b[2J\\x9b\\u202e\\x0dhidden\n');
    expect(JSON.parse(json)).toEqual(full.diff);
  });

  test.each([
    [{ isTTY: true }, {}, '\x1b[32m+a\\x0d\x1b[0m'],
    [{ isTTY: true }, { NO_COLOR: '' }, '\x1b[32m+a\\x0d\x1b[0m'],
    [{}, { FORCE_COLOR: '1' }, '\x1b[32m+a\\x0d\x1b[0m'],
    [{ isTTY: true }, { NO_COLOR: '1' }, '+a\\x0d'],
    [{ isTTY: true }, { TERM: 'dumb' }, '+a\\x0d'],
    [{ isTTY: true }, { FORCE_COLOR: '0' }, '+a\\x0d'],
    [{}, {}, '+a\r'],
  ])('colour and CRLF on %j with %j', async (stream, env, lastLine) => {
    const { show } = await comparedFiles({ a: 'a\n' }, { a: 'a\r\n' });
    expect(show(stream, env).split('\n').at(-1)).toBe(lastLine);
  });
});
