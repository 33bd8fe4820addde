import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { UsageError } from '../../src/basics/errors.js';
import { factsToJson, mergeFacts, parseFactFlags } from '../../src/facts/facts.js';
import { LARGEST_FACTS_FILE, parseFactsFile, readFactsFile, readFactsFiles } from '../../src/facts/file.js';
import { scratch } from '../support/scratch.js';

const parse = (text, name = 'facts') => parseFactsFile(Buffer.from(text), name);

function refusal(text, name = 'facts') {
  try {
    parse(text, name);
  } catch (error) {
    expect(error).toBeInstanceOf(UsageError);
    expect(`${error.message} ${error.advice}`).not.toContain('s3cret');
    return error.message;
  }
  throw new Error('It was accepted.');
}

describe('YAML and JSON', () => {
  test.each([
    ['3', '3'],
    ['-1.5', '-1.5'],
    ['1.0', '1.0'],
    ['9007199254740993', '9007199254740993'],
    ['010', '"010"'],
    ['1.10', '"1.10"'],
    ['1e3', '"1e3"'],
    ['0x1F', '"0x1F"'],
    ['12:30', '"12:30"'],
    ['2024-01-31', '"2024-01-31"'],
    ['"3"', '"3"'],
    ['!!str 3', '"3"'],
    ['!!float 1.10', '1.1'],
    ['yes', 'true'],
    ['Off', 'false'],
    ["'no'", '"no"'],
    ['""', '""'],
    ['[1, ~, {a: }]', '[1,null,{"a":null}]'],
  ])('YAML %s reaches Puppet as %s', (written, json) => {
    expect(factsToJson(parse(`x: ${written}\n`))).toBe(`{"x":${json}}`);
  });

  test('a JSON number is always a number, with all its digits', () => {
    const text = '{"a":1.10,"b":0.0,"c":1e3,"d":18446744073709551615,"e":"yes"}';
    expect(factsToJson(parse(text, 'a.json'))).toBe(text.replace('1.10', '1.1'));
  });

  test('any JSON object is read as JSON.parse reads it', () => {
    const facts = fc.dictionary(
      fc.string({ unit: 'binary' }),
      fc.array(fc.jsonValue({ stringUnit: 'binary', maxDepth: 4 })),
    );
    const same = fc.property(facts, fc.constantFrom(0, 2, '\t'), (value, indent) => {
      const read = parse(JSON.stringify(value, null, indent), 'a.json');
      expect(factsToJson(read)).toBe(JSON.stringify(value));
    });
    fc.assert(same, { seed: 1, numRuns: 150 });
  });

  test('a blank fact is left out, and a file of comments has none', () => {
    expect(parse('a:\nb: ~\nc: 1\n')).toEqual({ c: 1 });
    expect(parse('---\n# none yet\n')).toEqual({});
    expect(parse('')).toEqual({});
  });

  test('anchors and merges are followed', () => {
    expect(parse('a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}\nc: &a 4\nd: *a\n')).toEqual({
      a: { x: 1, y: 2 },
      b: { x: 1, y: 3 },
      c: 4,
      d: 4,
    });
  });

  test('what "puppet facts find" prints gives the facts and the certname', () => {
    const expected = { clientcert: 'web1', role: 'web' };
    expect(parse('{"name":"web1","values":{"role":"web"},"timestamp":"x"}')).toEqual(expected);
    expect(parse('--- !ruby/object:Puppet::Node::Facts\nname: web1\nvalues:\n  role: web\n')).toEqual(
      expected,
    );
    expect(parse('name: a\nvalues: {b: 1}\nrole: web\n')).toHaveProperty('values');
  });

  const [certname, role] = ['db1.example.com', { role: 'db' }];
  const extensions = { pp_role: 'db' };
  const trusted = { authenticated: 'remote', certname, domain: 'example.com', extensions, external: {} };
  const values = { ...role, trusted };
  const rows = Object.entries(values).map(([name, value]) => ({ name, value }));
  const stored = { certname, environment: 'production', timestamp: 'x' };
  test.each<[string, unknown]>([
    ["onceover's factset", { name: certname, trusted: extensions, values: role }],
    ['one with a certname', { name: 'Debian 12', certname, trusted: extensions, values: role }],
    ['one with trusted among its values', { name: 'other', values }],
    ['one with no wrapper', { ...role, clientcert: certname, trusted: extensions }],
    [
      "PuppetDB's export",
      { ...stored, producer: null, producer_timestamp: 'x', package_inventory: [], values },
    ],
    ['its factsets', [{ ...stored, hash: 'x', facts: { href: '/x', data: rows } }]],
    ['its inventory', [{ ...stored, facts: values, trusted }]],
    ['its facts', rows.map((row) => ({ ...stored, ...row }))],
    ['the facts alone', values],
  ])('%s gives the facts, the certname and the extensions', (_, document) => {
    expect(parse(JSON.stringify(document))).toEqual({
      clientcert: certname,
      ...role,
      trusted: { extensions },
    });
  });

  test('extensions are text, as in a certificate, and external data keeps its types', () => {
    const text =
      'name: a\nvalues: {}\ntrusted: {pp_cost_center: 1.0, on: true, blank: }\ntrusted_external: {cmdb: {n: 1}}';
    expect(parse(text).trusted).toEqual({
      extensions: { pp_cost_center: '1.0', on: 'true' },
      external: { cmdb: { n: 1 } },
    });
  });

  test.each([
    ['[]', /PuppetDB knows no such node/],
    ['[{"certname": "a", "facts": {}}, {"certname": "b", "facts": {}}]', /facts of 2 nodes/],
    ['[{"certname": "s3cret"}]', /not a map of facts/],
    ['trusted: {extensions: s3cret}', /trusted.extensions is not a map/],
  ])('%s is refused', (text, reason) => {
    expect(refusal(text)).toMatch(reason);
  });

  test('__proto__ is a name like any other', () => {
    expect(factsToJson(mergeFacts(parse('__proto__: {a: 1}')))).toBe('{"__proto__":{"a":1}}');
  });

  test.each([
    ['a: 1\nb: "s3cret\n', 'a.yaml', /^a.yaml:3: this is not valid YAML/],
    ['a: 1\na: s3cret\n', 'a.yaml', /^a.yaml:2: a is given twice/],
    ['a: 1\nb: *s3cret\n', 'a.yaml', /:2: this refers to an anchor/],
    ['a: 1\nb: !s3cret x\n', 'a.yaml', /:2: this YAML tag/],
    ['a: 1\n---\nb: 2\n', 'a.yaml', /:2: .*multiple docs/],
    ['- s3cret\n', 'a.yaml', /:1: this is not a map of facts/],
    ['[a]: 1\n', 'a.yaml', /:1: a name must be plain text/],
    ['{\n"a": 1,\n}', 'a.json', /^a.json:3: this is not valid JSON/],
    ['{\n"a": s3cret\n}', 'a.json', /^a.json:2: this is not valid JSON/],
    ['{\n"a": "\\ud800"}', 'a.json', /:2: .*half of a character/],
    ['', 'a.json', /:1: this is not valid JSON/],
  ])('%j in %s is refused', (text, name, message) => {
    expect(refusal(text, name)).toMatch(message);
  });

  test('size, depth and aliases are limited', () => {
    const bomb = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`);
    for (const text of [
      `a0: &a0 x\n${bomb.join('\n')}`,
      `a: &a ${'x'.repeat(100_000)}\nb: [${'*a,'.repeat(100)}]`,
      'a: &a [*a]',
      'a: &a {<<: *a}',
      `a: ${'['.repeat(100_000)}`,
      `a:\n${'- '.repeat(40)}x`,
    ])
      expect(refusal(text)).toMatch(/too large/);
    expect(refusal(`a:\n${'- '.repeat(20_000)}x`)).toMatch(/^facts:2: /);
    expect(refusal('#'.repeat(LARGEST_FACTS_FILE + 1))).toMatch(/larger than 2(\.0)? MiB/);
  });
});

describe('FACTER_ lines', () => {
  const SCRIPT = String.raw`#!/bin/sh
# A comment, with $HOME and 'a quote
export FACTER_single='it'\''s $HOME # here'   # why
FACTER_bare=a#b/c\ d,*; export FACTER_bare
  export FACTER_Double="say \"hi\" \$5 \n 5$" FACTER_empty=
export FACTER_lines='one
two' \
  FACTER_number=010
export FACTER_again=1
export FACTER_again=2;
`;

  test('they give what a shell would export', () => {
    const exported = execFileSync('/bin/sh', ['-c', `${SCRIPT}exec env -0`], {
      env: { PATH: process.env.PATH },
    });
    const variables = String(exported)
      .split('\0')
      .flatMap((entry) => [...entry.matchAll(/^FACTER_(\w+)=(.*)$/gs)]);
    expect(variables).toHaveLength(7);
    expect(parse(SCRIPT)).toEqual(
      Object.fromEntries(variables.map(([, name, value]) => [name.toLowerCase(), value])),
    );
  });

  test('other variables are passed over, and one warning names them', () => {
    const warnings: string[] = [];
    const text = `PRE_APPLY_LIST='a s3cret'; export PRE_APPLY_LIST
export PATH="$PATH:\${EXTRA:-/opt}":~/bin FACTER_role=web
PRE_APPLY_LIST="
FACTER_inside=no"
`;
    expect(parseFactsFile(Buffer.from(text), 'f.sh', (one) => warnings.push(one))).toEqual({ role: 'web' });
    expect(warnings).toEqual(['f.sh also sets PRE_APPLY_LIST, PATH. Only FACTER_ variables reach Puppet.']);
  });

  test('a file of other variables alone is refused', () => {
    expect(refusal('# For facts.d\nrole=s3cret\n')).toMatch(/^facts:2: this variable is not named FACTER_/);
  });

  test.each([
    'export FACTER_a=$s3cret',
    'export FACTER_a="${s3cret}"',
    'export FACTER_a="$(s3cret)"',
    'export FACTER_a=`s3cret`',
    'export FACTER_a="`s3cret`"',
    "export FACTER_a=$'s3cret'",
    'export FACTER_a=~/s3cret',
    'export FACTER_a=b:~/s3cret',
    'export FACTER_a={b,s3cret}',
    'export FACTER_a=b|s3cret',
    'export FACTER_a=b>s3cret',
    'export FACTER_a=b && s3cret',
    'export FACTER_a=b; s3cret',
    'export FACTER_a = s3cret',
    'export FACTER_a',
    'export FACTER_=s3cret',
    'export OTHER=$(s3cret)',
    'export OTHER="${FACTER_a:=s3cret}"',
    'OTHER=1 s3cret',
    'OTHER=1; FACTER_a=$s3cret',
    "export FACTER_a='s3cret",
    'export FACTER_a="s3cret',
    'FACTER_a=b s3cret',
    '. ./s3cret',
  ])('%s is refused by line', (line) => {
    expect(refusal(`FACTER_first=1\n\n${line}\n`, 'facts.sh')).toMatch(/^facts.sh:3: /);
  });
});

test.each([
  ['a.yaml', 'role: wéb  \nnote: |\n  two\n  lines\n'],
  ['a.json', '{\n "role": "wéb",\n "note": "two\\nlines\\n"\n}\n'],
  ['a.sh', "export FACTER_role=wéb  \nexport FACTER_note='two\nlines\n'\n"],
])('%s gives the same facts however it was saved', (name, text) => {
  const windows = text.replaceAll('\n', '\r\n');
  const utf16 = Buffer.from(`\uFEFF${windows}`, 'utf16le');
  for (const saved of [text, text.trimEnd(), windows, `\uFEFF${text}`, utf16, Buffer.from(utf16).swap16()])
    expect(parse(saved, name)).toEqual({ role: 'wéb', note: 'two\nlines\n' });
  expect(refusal(Buffer.from(text, 'latin1'), name)).toMatch(/:\d: this is not UTF-8/);
});

test('a file is read, and one that cannot be is named', async () => {
  const directory = scratch();
  writeFileSync(join(directory, 'a.yaml'), 'a: 1');
  expect(await readFactsFile(join(directory, 'a.yaml'))).toEqual({ a: 1 });
  await expect(readFactsFile(directory)).rejects.toThrow(`Cannot read the facts in ${directory}`);
  await expect(readFactsFile('/dev/null')).rejects.toThrow('/dev/null is empty');
  await expect(readFactsFile('/dev/zero')).rejects.toThrow('/dev/zero is larger than');
});

test('--fact gives text, and later facts replace earlier ones in any case', () => {
  expect(mergeFacts({ role: { a: 1 }, n: 1 }, parseFactFlags(['Role=a=b', 'blank=', 'count=3']))).toEqual({
    role: 'a=b',
    n: 1,
    blank: '',
    count: '3',
  });
  expect(() => parseFactFlags(['db password=s3cret'])).toThrow('--fact cannot be "db password=...".');
  expect(() => parseFactFlags(['role'])).toThrow(UsageError);
});

test('a variable that is no fact may be exported without a value', () => {
  expect(parse('export PATH\nexport HOME LANG # mine\nexport FACTER_a=1')).toEqual({ a: '1' });
  for (const text of ['export FACTER_a=two words', 'export PATH = /bin\nFACTER_a=1'])
    expect(refusal(text)).toContain('facts:1: this is not an assignment');
  expect(refusal('export PATH')).toContain('not named FACTER_');
});

test('each bad file is followed by its own advice', async () => {
  const [empty, bad] = [join(scratch(), 'empty'), join(scratch(), 'bad')];
  writeFileSync(empty, '');
  writeFileSync(bad, 'export FACTER_a');
  await expect(readFactsFiles([empty, bad])).rejects.toMatchObject({
    message: expect.stringMatching(/empty\.\n {2}Check whatever wrote it.*\n.*bad:1: [^\n]*$/),
    advice: expect.stringContaining('Each line must be'),
  });
});
