// What the fuzzer found, and inputs just under each limit of size that once took minutes or gigabytes.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readTar } from '../../src/artifact/tar-reader.js';
import { encodeHeader, paddingAfter } from '../../src/artifact/tar-writer.js';
import { pathBelow } from '../../src/artifact/tree-shape.js';
import { compareBytes, excerpt } from '../../src/basics/text.js';
import { pickFacts } from '../../src/facts/paths.js';
import { decodeIndex } from '../../src/format/artifact-index.js';
import { parseGemManifest } from '../../src/format/gem-manifest.js';
import { parseNodeReport } from '../../src/format/node-report.js';
import { emptyTrustMemory } from '../../src/format/trust-memory.js';
import { assignedVariables } from '../../src/hiera/manifest-variables.js';
import { parseNodeFile } from '../../src/hieracrypt/node-file.js';
import { parseSettings } from '../../src/settings/parse.js';
import { MemberTree } from '../../src/sources/archive/members.js';
import { verifyList } from '../../src/trust/signers.js';
import { RECIPIENT, accessOf, emptyFiles, grantOf, pathsFor, version5 } from '../hiera/support.js';
import { read, refusal, showing } from '../puppetfile/support.js';
import { recordingLogger } from '../support/context.js';

const FORGED = '\x1b[2J\nError: forged';
const SHOWN = '\\x1b[2J\\x0aError: forged';
const times = <T>(length: number, make: (n: number) => T) => Array.from({ length }, (_, n) => make(n));

test('an excerpt is one short line that keeps both ends', () => {
  expect(excerpt(FORGED)).toBe(SHOWN);
  expect(excerpt(`start${'x'.repeat(999)}end`, 10)).toBe('start...xxend');
});

test('text is ordered as its bytes are', () => {
  const text = fc.string({ unit: fc.constantFrom('a', 'b', 'é', '\uffff', '😀', '\ud800'), maxLength: 3 });
  const property = fc.property(
    text,
    text,
    (one, other) => compareBytes(one, other) === Buffer.compare(Buffer.from(one), Buffer.from(other)),
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

describe('settings', () => {
  const parse = (text: string, log = recordingLogger().log) => parseSettings(Buffer.from(text), '/s', log);

  test.each([
    ['brackets', `a: ${'['.repeat(1e6)}`, 'nests too deeply'],
    ['hyphens', '- '.repeat(5e5), 'nests too deeply'],
    ['keys', times(1e5, (n) => `k${n}: a\n`).join(''), 'too many values'],
    ['repeats of a long text', `a: &a ${'x'.repeat(1e5)}\nb: [${'*a,'.repeat(100)}]`, 'too much text'],
    ['code fences', '```yaml\ngeneral: {}\n```', 'a code fence from Markdown'],
    ['merged texts', 'general: {<<: text}', 'only maps can be merged'],
  ])('%s are refused', (_, text, message) => {
    expect(() => parse(text)).toThrow(message);
  });

  test('warnings are few, and a key cannot add lines to them', () => {
    const { log, logged } = recordingLogger();
    parse(`${JSON.stringify(FORGED)}: a\n${times(99, (n) => `k${n}: a\n`).join('')}`, log);
    expect(logged()).toContain(`${SHOWN} is not a setting`);
    expect(logged().trim().split('\n').slice(20)).toEqual(['Warning: /s: 80 more keys are ignored.']);
  });

  test('odd characters are text inside a value, in quotes, in a block and in a comment', () => {
    const { facts } = parse(
      'agent:\n facts: # “\u00a0\n  a: l’été\u00a0“chaud”\n  b: "“b”\u00a0"\n  c: |\n   “c”\n',
    ).agent;
    expect(facts).toEqual({ a: 'l’été\u00a0“chaud”', b: '“b”\u00a0', c: '“c”\n' });
  });
});

describe('what is stored', () => {
  const decode = (json: string) => () => decodeIndex(gzipSync(json, { level: 1 }));
  const digest = 'a'.repeat(64);
  const parts = [{ kind: 'module', root: 'm', offset: 0, length: 1, sha256: digest, size: 1, digest }];
  const start = { format: 1, version: digest.slice(32), parts };

  test('an index cannot describe a layout too large to hash', () => {
    const modules = [
      { name: 'a', path: 'a'.repeat(2000), part: 0, type: 'git', source: null, ref: null, resolved: null },
    ];
    const environment = {
      name: 'e',
      branch: '',
      source: '',
      commit: '',
      control: 0,
      links: null,
      modules: times(5000, () => 0),
    };
    const index = { ...start, modules, environments: times(7, () => environment) };
    expect(decode(JSON.stringify(index))).toThrow('together have more modules than the limit');
  });

  test('an index is counted before it is parsed, and its first fault is the one reported', () => {
    expect(decode('['.repeat(3_000_001))).toThrow('more than 3000000 values');
    expect(decode(JSON.stringify({ ...start, modules: times(1e5, () => ({})) }))).toThrow('modules.0.name: ');
  });

  test("a fact's name in a report cannot add lines to the error", () => {
    const report = {
      format: 1,
      node: 'a',
      time: '2030-01-01T00:00:00Z',
      interval: 1,
      pupistry: '',
      channel: 'a',
      environment: 'a',
      outcome: 'noop',
      exitCode: 0,
    };
    const empty = {
      seen: null,
      installed: null,
      applied: null,
      lastRun: null,
      disabled: null,
      pinned: null,
      held: null,
    };
    const content = Buffer.from(JSON.stringify({ ...report, ...empty, facts: { [FORGED]: {} } }));
    expect(() => parseNodeReport(content)).toThrow(`facts.${SHOWN}: `);
  });

  test("the gem's manifest may have any bytes in its builder's name, but not any amount of YAML", () => {
    const manifest = (more: string) =>
      parseGemManifest(Buffer.from(`version: ${start.version}\n${more}`, 'latin1'), 'it');
    expect(manifest('builduser: ren\xe9\n').version).toBe(start.version);
    expect(() => manifest(']'.repeat(65_000))).toThrow('not a manifest');
  });

  test("a stranger's signers list is set aside before its key is used for anything", async () => {
    const bytes = (...pieces: (number[] | Buffer)[]) =>
      Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
    const sized = (body: Buffer) => bytes([body.length >> 8, body.length & 255], body);
    const packet = (tag: number, body: Buffer) => bytes([0x81 | (tag << 2)], sized(body));
    const number = bytes([0x40, 0], Buffer.alloc(2048, 0xff));
    const dsaKey = bytes([4, 0, 0, 0, 1, 17], number, number, number, number);
    const id = createHash('sha1')
      .update(bytes([0x99], sized(dsaKey)))
      .digest()
      .subarray(12);
    const signature = bytes(
      [4, 0, 17, 8],
      sized(bytes([5, 2, 0, 0, 0, 1, 9, 16], id)),
      [0, 0, 0, 0],
      number,
      number,
    );
    const signed = {
      text: '{}',
      key: packet(6, dsaKey).toString('base64'),
      signature: packet(2, signature).toString('base64'),
    };
    const inputs = {
      anchors: { unsigned: false, pinned: [], keys: [] },
      memory: emptyTrustMemory(),
      now: new Date(),
    };
    expect(await verifyList(signed, inputs)).toBeUndefined();
  });
});

describe('archives', () => {
  test('a file that is named as a directory is refused, since GNU tar would read its content as entries', async () => {
    const tar = Buffer.concat([
      encodeHeader({ type: 'file', path: 'a/', size: 1 }),
      Buffer.from('x'),
      paddingAfter(1),
    ]);
    const entries = readTar(Readable.from([tar]), { endMarker: false });
    await expect(Readable.from(entries).toArray()).rejects.toThrow('is named as a directory');
  });

  test('a name is no longer than a file system takes', () => {
    expect(pathBelow('r', `r/${'n'.repeat(255)}/a`)).toHaveLength(257);
    expect(() => pathBelow('r', `r/${'é'.repeat(128)}/a`)).toThrow('a name of more than 255 bytes');
  });

  test("a module's names do not fill the memory", () => {
    const tree = new MemberTree();
    const add = (n: number) => tree.add({ type: 'symlink', path: `${n}`, target: 'a'.repeat(2048) }, 0);
    expect(() => times(17_000, add)).toThrow('takes the names past the limit');
  });
});

describe('HieraCrypt', () => {
  const LOOPS = Object.fromEntries(times(10, (n) => [`data/l${n}`, '-> .']));

  test.each([
    ['braces', version5({ globs: times(3, (n) => '{a,b}'.repeat(9) + n) }), {}, 'more than 1000 paths'],
    [
      'long paths',
      version5({ paths: times(60, (n) => 'a'.repeat(2000) + n) }),
      {},
      'more than 100000 characters',
    ],
    [
      'a long list',
      version5({ mapped_paths: ['l', 'i', '%{i}'] }),
      { l: times(10_001, String) },
      'more than 10000 paths',
    ],
    ['a long fact', version5({ path: '%{a}'.repeat(500) }), { a: 'a'.repeat(1e6) }, 'longer than 2048'],
    ['aliases', `a: &a b\nc: [${'*a,'.repeat(1001)}]`, {}, 'too many aliases'],
    ['stray brackets', ']'.repeat(1e6), {}, 'too many values'],
    ['a choice that names no file', version5({ glob: '?/{,a/}' }), {}, 'names no file'],
    ['an escaped way up', version5({ glob: '*/\\.\\./*' }), {}, 'has ".." after a name'],
    ['a backslash that escapes nothing', version5({ glob: '?\\' }), {}, 'a backslash at the end'],
    ['a way up on older Rubies', version5({ glob: '.?/*' }), {}, 'depends on the version of Ruby'],
    ['brackets across a slash', version5({ glob: '[a/b].yaml' }), {}, 'is not closed'],
    ['stars that braces join', version5({ glob: '*{a,*}/b' }), {}, 'of two stars'],
    ['stars that an empty fact joins', version5({ glob: './%{x}**/a' }), {}, 'of two stars'],
    ['lines in a name', version5({ name: FORGED, path: '%{f()}' }), {}, `level "${SHOWN}": `],
    ['lines in a variable', version5({ path: `%{"${FORGED}}` }), {}, SHOWN],
  ])('a hierarchy is refused for %s', async (_, hierarchy, facts, message) => {
    await expect(grantOf({ 'hiera.yaml': hierarchy, ...LOOPS }, facts)).rejects.toThrow(message);
  });

  test.each([
    ['b/\\./a', ['data/b/a']],
    ['a/.', []],
  ])('the glob %s finds what Ruby finds', async (glob, paths) => {
    const found = await pathsFor(
      { 'hiera.yaml': version5({ glob }), ...emptyFiles('data/a', 'data/b/a') },
      {},
    );
    expect(found).toEqual(paths);
  });

  test.each([
    ['a', 16e6],
    ['@(', 1e5],
    ['/\\', 1e5],
  ])('a manifest that repeats %s is read to its end', (unit, count) => {
    expect(
      assignedVariables(`${unit.repeat(count)}\n${')'.repeat(unit === '@(' ? count : 0)}$role = 1`),
    ).toEqual(new Set(['role']));
  });

  test.each(['../%{x}/a.yaml', '../%{x}/%{y}/a.yaml', '../a.yaml%{x}'])(
    'what %s reads when its facts are empty is withheld',
    async (path) => {
      const { withheld } = await accessOf({
        'hiera.yaml': version5({ path, hiera3_backend: 'yaml' }),
        ...emptyFiles('a.yaml', 'ba.yaml', 'a.yaml.md'),
      });
      expect([...withheld]).toEqual(['a.yaml']);
    },
  );

  test.each([
    [
      'the tag of its modulus',
      (bytes: Buffer) => (bytes[bytes.indexOf(Buffer.from('0282010100', 'hex'))] = 4),
    ],
    ['what fails only when it is read again', (bytes: Buffer) => Object.assign(bytes, { 160: 6, 510: 32 })],
  ])('a certificate with damage to %s is a clear error', (_, damage) => {
    const pem = readFileSync(new URL('generators/certificate.pem', import.meta.url), 'utf8');
    const bytes = Buffer.from(pem.replace(/-----.*/g, ''), 'base64');
    damage(bytes);
    const damaged = pem.replace(/\n[^-]+/, `\n${bytes.toString('base64')}\n`);
    expect(() => parseNodeFile(Buffer.from(damaged))).toThrow('its certificate is damaged');
  });

  test('a list is picked whole, whatever else is asked of it', () => {
    expect(
      pickFacts({ b: [true] }, [
        ['b', 0],
        ['b', 'role'],
      ]),
    ).toEqual({ b: [true] });
  });

  test('a node file may repeat its key, and have any text in comments and facts', () => {
    const text = `# “é”\n${`${RECIPIENT}\n`.repeat(100)}{"a": "“\u00a0”"}`;
    expect(parseNodeFile(Buffer.from(text)).facts).toEqual({ a: '“\u00a0”' });
  });
});

describe('Puppetfiles', () => {
  test('a NUL does not hide the modules after it', async () => {
    expect((await refusal("mod 'a/b'\n\0mod 'a/c'")).message).toBe(
      'Puppetfile:2: this line holds a NUL character (\\x00)',
    );
  });

  test('a non-breaking space does not unpin a module', async () => {
    expect((await refusal("mod 'a', git: 'url',\n\u00a0tag: 'v1'")).message).toContain(
      'a non-breaking space',
    );
  });

  test.each([
    ['"".chomp!(1)', 'nil'],
    ['"a".chomp(nil)', '"a"'],
    ['[].join(1)', '""'],
    ['"é€".match?(/é €/x)', 'true'],
    ['"".delete(1)', '""'],
    ['("".split(2) rescue :raised)', ':raised'],
    ['%w[a b].each_with_index.count { |name| name == "a" }', '1'],
    ['%w[a b].each_with_index.any? { |name| name == "a" }', 'true'],
    ['%w[a a].each_with_index.uniq { |name| name }', '[["a", 0]]'],
    ['seen = []; [1, 2].flat_map { |n| seen << n }', '[1, 1, 2]'],
  ])("%s has Ruby's value", async (expression, ref) => {
    expect((await read(showing(expression))).modules).toMatchObject([{ ref }]);
  });

  test.each(['"a".tr("a-a", "xy")', '"a".tr!("a", "a")', '[[1]].each { |a, k: 1| a }'])(
    '%s is refused, as its value is a quirk of one Ruby',
    async (expression) => expect((await refusal(expression)).message).toContain('is not supported'),
  );
});
