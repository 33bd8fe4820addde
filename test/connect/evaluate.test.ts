import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { answerConnect } from '../../src/connect/answer.js';
import { ConnectError } from '../../src/connect/faults.js';
import { filesIn } from '../agent/support.js';
import { type Files, lookUpAll, treeOf } from './support.js';

const CASES = packageFile('test/fixtures/connect');
const cases = readdirSync(CASES).filter((name) => /^\d/.test(name));

const of = (text: string | Buffer, others: Files = {}, facts = {}) =>
  lookUpAll({ 'data/common.config': text, ...others }, facts);
const numbered = (count: number, line: (n: number) => string) =>
  Array.from({ length: count }, (_, n) => line(n)).join('\n');

test('there are 24 cases', () => expect(cases).toHaveLength(24));

test.each(cases)("%s gives upstream's answers", (name) => {
  const [{ hierarchy, facts }, expected] = ['node', 'expected'].map((file) =>
    JSON.parse(readFileSync(join(CASES, name, `${file}.json`), 'utf8')),
  );
  const levels = hierarchy.map((level: string) => level.replace(/%\{(\w+)\}/, (_, fact) => facts[fact]));
  const run = () => lookUpAll(filesIn(join(CASES, name)), facts, levels);
  if (expected.fails) return expect(run).toThrow(/^data\/common.config:\d: /);
  const { values, errors } = run();
  expect(values).toEqual(expected.values);
  for (const key of expected.errors ?? []) expect(errors[key]).toMatch(/^data\/common.config:\d: /);
  for (const key of expected.notFound ?? []) expect(errors).not.toHaveProperty(key);
});

describe("upstream's faults are not copied", () => {
  test.each([
    ["d('dns%{n}') iterate n from 1 to 2 { a: 1 } x = d(/.*/).a", { dns1: 1, dns2: 1 }],
    [
      "d('%{n}') iterate n from '10.0.0.9' to '10.0.0.11' { a: 1 } y = d(/.*/).a x = y.keys",
      ['10.0.0.9', '10.0.0.10', '10.0.0.11'],
    ],
    ["d('%{n}') iterate n from 'w08' to 'w10' { a: 1 } y = { d(/.*/) } x = y.keys", ['w08', 'w09', 'w10']],
    ["d('%{n}') iterate n from 'y9' to 'aa0' step 11 { a: 1 } y = d(/.*/) x = y.keys", ['y9', 'aa0']],
    ["none = 0 d('%{n}') iterate n from 1 to none { a: 1 } x = d(/.*/)", {}],
    [
      `v = 7 d('a%{n}') iterate n from 1 to 1 { l: ['%{n}', {'k%{n}': 2}], q: "%{n} \${v}", p: '5% %{m}' } x = d('a1')`,
      { a1: { l: ['1', { k1: 2 }], q: '1 7', p: '5% %{m}' } },
    ],
    ["e('e2') { a: 5 } d('d%{n}') iterate n from 2 to 2 { to: e('e%{n}').a } x = d('d2').to", 5],
    ['x = a + 1 a = 1 a = 2', 3],
    ["x = a or 'other' a = false", 'other'],
    ["x = a and 'other'", null],
    ['x = a || b b = 2', 2],
    ['l = [5, 6] i = 1 x = l[i]', 6],
    ['l = [5, 6] x = l.join("-")', '5-6'],
    ["x = 'ab'.upcase", 'AB'],
    ["t('a') { n: 1 } t('b') { n: 2 } x = { t(/^.$/) }", { a: { n: 1 }, b: { n: 2 } }],
    ['a = 8 / 2  x = a / 2', 2],
    [
      'trueish = 1 nile = 2 undefined_x = 3 falsey = 4 x = [trueish, nile, undefined_x, falsey]',
      [1, 2, 3, 4],
    ],
    [`l = [5, 6] x = "\${l.join('-')}"`, '5-6'],
    [`a = '\\0 $& \${b}' x = "<\${a}>"`, '<\\0 $& ${b}>'],
    ['to = 1 end = {to : to, end: 2} x = end', { to: 1, end: 2 }],
    ['x = "${HOME:-/root} ${1} %{os.family}"', '${HOME:-/root} ${1} %{os.family}'],
    ['f = 2.0 * 3 h = {a: nil, 1 => [f]} x = "${f} ${h}"', '6.0 {"a"=>nil, 1=>[6.0]}'],
    ["x = [1, [], [2, 3]].join('-')", '1--2-3'],
    ['x = 5000000000000000.0.to_s', '5.0e+15'],
    ['h = {constructor: 1} x = h.constructor', 1],
  ])('%s', (text, expected) => {
    const { values, errors } = of(text);
    expect([values.x, errors]).toEqual([expected, {}]);
  });
});

test('scopes nest through includes, and a file named after a host is found', () => {
  const files = { 'data/web1.example.com.config': "with c:: do d = 1 end include 'common'" };
  expect(of('with a:: { include "%{fqdn}" into b:: }', files, { fqdn: 'web1.example.com' }).values).toEqual({
    'a::b::c::d': 1,
  });
});

test('an imported value is what Ruby would read', () => {
  const yaml = 'base: &b {a: 1}\nk: {<<: *b, n: y, t: yes, m: 0644, e: 1e3, f: 1.5, d: 2020-01-02, z: ~}\n';
  expect(of("import from yaml('../old.yaml') { k = 'k' }", { 'old.yaml': yaml }).values).toEqual({
    k: { a: 1, n: 'y', t: true, m: 420, e: '1e3', f: 1.5, d: '2020-01-02', z: null },
  });
});

test('a text of several lines is the same with CRLF', () => {
  expect(of("a = 'one\r\ntwo'\r\n").values).toEqual({ a: 'one\ntwo' });
});

describe('bad input gives file and line, and quotes no value', () => {
  test.each<[string | Buffer, string]>([
    ["a = 1\nb = 'SECRET", "2: the ' here is never closed"],
    ["a = ['SECRET'\n  'SECRET']", '2: expected "," or "]"'],
    ['a = 1\nb =\n\n', '2: expected a value before the end'],
    ['café = 1', '1: expected "=" after the name, and not a character that needs quotes'],
    ['a = SECRET!', '1: expected a name, and not "!"'],
    ['a = 1\nb = “SECRET”', '2: expected a value (line 2 has a typographic quote)'],
    ['a =\u00a01', '1: expected a value (line 1 has a non-breaking space)'],
    [Buffer.from("\na = 'SECRETé'", 'latin1'), '2: this text has bytes that are not UTF-8'],
    ['with a:: do\n b = 1\n', '1: this block has no "end"'],
    ['a = "SECRET\n${b.c d}"', '2: expected "}" after the name'],
    ['a = 9223372036854775808', '1: this number is too large'],
    ["t('SECRET') {}", "1: an object's block cannot be empty"],
    ["host('SECRET') { a: 1 }", "1: a host's title must have a domain"],
    ["t(later) { a: 1 }\nlater = 'SECRET'", '1: a title must be a text, and this is nil'],
    ['\ninclude "${zone}"', '2: zone has no value at this point'],
    ["\ninclude 'absent'", '2: no file matches data/absent.config'],
    ["include '../../other/x'", '1: ../../other/x is outside the environment'],
    ["include '/etc/x'", '1: /etc/x is outside the environment'],
    ["include '{a,../..}/x'", '1: {a,../..}/x is outside the environment'],
    ["import from yaml('../../x.yaml') { a = 'b' }", '1: ../../x.yaml is outside the environment'],
    ["import from puppetdb { a = 'b' }", '1: importing from puppetdb is not supported'],
    ["t('%{n}') iterate n from 1 to 2 step 0 { a: 1 }", '1: a step must be a whole number above 0'],
    ["t('%{n}') iterate n from 'b' to 'a' { a: 1 }", '1: this iterator does not reach its end within 500'],
    [`a = ${'['.repeat(100_000)}`, '1: this is nested more than 64 deep'],
    [numbered(500, (n) => `a${n} = a${n + 1}`), '401: values refer to each other more than 400 deep'],
    [numbered(70, (n) => `a${n + 1} = [a${n}]`), '65: lists and hashes nest more than 64 deep'],
    [`a0 = 'x' ${numbered(60, (n) => `a${n + 1} = "\${a${n}}\${a${n}}"`)}`, 'the data is too large'],
    [numbered(60, (n) => `a${n + 1} = [a${n}, a${n}]`), 'the data is too large'],
    ["a = 'SECRET' * 9999999999", '1: the data is too large'],
    [numbered(9, (n) => `a${n} = t(/(${'\\pL'.repeat(100)}/)`), '9: the data is too large'],
    [' '.repeat(5 << 20), '1: it is larger than 4'],
  ])('that stops the files from loading: %#', (text, message) => {
    expect(() => of(text)).toThrow(ConnectError);
    expect(() => of(text)).toThrow(/^data\/common.config:\d+: (?!.*SECRET)/);
    expect(() => of(text)).toThrow(message);
  });

  test.each([
    ['x = [x]', 'x depends on itself'],
    ["t('SECRET') { a: t('SECRET').a } x = t('SECRET')", 'this t object depends on itself'],
    ['x = 1 / 0', 'this divides by zero'],
    ["x = 'SECRET' + 1", '"+" cannot be used on a text and a number'],
    ["x = {a: 'SECRET'}.b", 'the hash has no key "b"'],
    ["x = 'SECRET'.instance_eval('exit')", 'there is no selector .instance_eval'],
    ["x = 'SECRET'.class", 'a text has no selector .class'],
    ['x = [1].map(&:exit)', 'a number has no selector .exit'],
    ["x = t('a').to_resource('user')", '.to_resource is not supported'],
    ['x = t(/(?=SECRET)/)', 'this pattern is not valid'],
    [`x = ["%{lookup('trocla_lookup::plain::db')}"]`, 'Connect does not look secrets up'],
  ])('that fails one key: %s', (text, message) => {
    expect(of(`fine = 1\n${text}`)).toEqual({
      values: { fine: 1 },
      errors: { x: `data/common.config:2: ${message}.` },
    });
  });

  test('in an imported file', () => {
    expect(() =>
      of("import from yaml('x.yaml') { a = 'b' }", { 'data/x.yaml': 'a: 1\nb: [SECRET\n' }),
    ).toThrow(/^data\/x.yaml:\d: this is not valid YAML/);
  });

  test.each([
    ['include "nodes/%{name}"', '*'],
    ['include "nodes/%{name}"', '../nodes/db1'],
    ['include "nodes/%{name}*"', ''],
    ['include "nodes/{%{name}}"', 'web1,db1'],
    ['n = "%{name}" include "nodes/${n.strip}"', 'd?1'],
    ['t("%{name}") { a: 1 } all = t(/.*/) include "nodes/${all.keys[0]}"', '*'],
  ])('a fact is never a path or a pattern: %s with "%s"', (text, name) => {
    expect(() => of(text, { 'data/nodes/db1.config': 'a = 1' }, { name })).toThrow(
      '%{name} would act as a path',
    );
  });
});

test('Puppet is asked for many includes in one turn', () => {
  const all: Files = {
    'data/common.config': `${numbered(30, (n) => `include 'p${n}'`)} include "%{site}" a = "%{b}%{c}"`,
  };
  for (const name of [...Array(30).keys()].map((n) => `p${n}`).concat('east'))
    all[`data/${name}.config`] = `${name} = 1`;
  const sent = (file: string) => [file, Buffer.from(all[file]!).toString('base64')];
  const question = {
    ...{ levels: [{ file: 'data/common.config', datadir: 'data' }], files: [sent('data/common.config')] },
    ...{ globs: [] as unknown[], variables: [] as unknown[] },
  };
  let [answer, turns] = [answerConnect(question), 1];
  for (; 'wanted' in answer; answer = answerConnect(question), turns += 1) {
    for (const glob of answer.wanted.globs) {
      question.globs.push([glob, treeOf(all).glob(glob)]);
      question.files.push(...treeOf(all).glob(glob).map(sent));
    }
    question.variables.push(...answer.wanted.variables.map((name) => [name, 'east']));
  }
  expect([turns, Object.keys(answer.keys).length]).toEqual([5, 32]);
  expect(answer.keys.a).toEqual({ level: 0, file: 'data/common.config', value: 'easteast' });
  expect(() => answerConnect({ levels: 1 })).toThrow('cannot be read');
});

describe('work that a short text asks for is paid for', () => {
  const importing = (count: number) => numbered(count, (n) => `import from yaml('${n}.yaml') { a = 'a' }`);

  test("an import's aliases", () => {
    const bomb = `a0: &a0 [[]]\n${numbered(4, (n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(10)}]`)}`;
    expect(() => of(importing(1), { 'data/0.yaml': bomb })).toThrow('the file has too many values');
    const long = `a: &a ${'x'.repeat(80_000)}\nb: [${'*a,'.repeat(90)}]`;
    const files = Object.fromEntries([0, 1, 2, 3, 4].map((n) => [`data/${n}.yaml`, long]));
    expect(() => of(importing(5), files)).toThrow('common.config:5: the data is too large');
  });

  test('the braces of includes that are asked for ahead', () => {
    const text = numbered(300, (n) => `include '${n}${'x'.repeat(400)}${'{a,b}'.repeat(9)}'`);
    const levels = [{ file: 'data/common.config', datadir: 'data' }];
    const answer = answerConnect({
      levels,
      files: [[levels[0]!.file, btoa(text)]],
      globs: [],
      variables: [],
    });
    expect('wanted' in answer && answer.wanted.globs.length).toBeLessThan(100);
  });
});
