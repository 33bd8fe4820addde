import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { diffLines } from '../../src/inspect/diff/line-diff.js';
import { maskHunks } from '../../src/preview/mask-hunks.js';
import { dataSecrets, withoutQuotedData } from '../../src/preview/mask.js';
import { Secrets, createMasker } from '../../src/preview/masker.js';
import { shownValue } from '../../src/preview/values.js';

const maskerFor = (text: string, path = 'common.yaml') => createMasker(new Secrets(dataSecrets(text, path)));

/** What a Ruby script makes of `value`, which Ruby itself has read from the YAML. */
function rendered(yaml: string, expressions: string[]): string[] {
  const script = `value = YAML.safe_load(STDIN.read, permitted_classes: [Symbol])['key']
    value = value.to_s.dup.force_encoding('UTF-8')
    puts JSON.generate([${expressions.join(', ')}])`;
  const libraries = ['yaml', 'json', 'cgi', 'erb', 'uri', 'shellwords', 'base64'].map((name) => `-r${name}`);
  return JSON.parse(
    execFileSync('ruby', ['-Ku', ...libraries, '-e', script], { input: yaml, encoding: 'utf8' }),
  );
}

describe('a secret is masked', () => {
  it.each([
    '!!binary aHVudGVyMmh1bnRlcjI=',
    '!binary |\n  aHVudGVyMm\n  h1bnRlcjI=',
    '"hun\\x74er\\u00e9\\\n  two"',
    '>-\n  hunter\n  two',
    '"hunter\ntwo"',
    ':hunter2',
    '7,654,321',
    '0x1234_5678_9abc_def0',
    '07654321',
    '12:34',
    '!!int "0b11110000111100001111"',
    '1.234_50e+25',
  ])('when YAML spells it %j', (spelling) => {
    const [value] = rendered(`key: ${spelling}`, ['value']);
    expect(maskerFor(`key: ${spelling}`)(`is ${value};`)).toBe('is ***;');
  });

  it('however a template escapes it, once or twice', () => {
    const yaml = `key: ${JSON.stringify(`Zq<Zq>&Zq"Zq' Zq\\Zq/é+Zq%41#{Zq}$Zq~*\t${' Zq?>'.repeat(20)}`)}`;
    const expressions = [
      'CGI.escapeHTML(value)',
      'value.encode(xml: :attr)',
      "value.encode('US-ASCII', xml: :text)",
      'value.to_json',
      'JSON.generate(value, ascii_only: true).gsub("/") { "\\\\/" }',
      'value.inspect',
      'value.b.inspect',
      'value.to_yaml',
      'CGI.escape(value)',
      'ERB::Util.url_encode(value)',
      'URI::DEFAULT_PARSER.escape(value)',
      'Shellwords.escape(value)',
      `value.gsub("'") { %q('"'"') }`,
      `value.gsub("'", "''")`,
      'Regexp.escape(value)',
      'CGI.escapeHTML(value.to_json)',
      'Shellwords.escape(value.to_json)',
      'Base64.encode64(value)',
      'Base64.encode64(value).to_json',
      'Base64.urlsafe_encode64(value, padding: false)',
      'CGI.escape(Base64.strict_encode64(value))',
      'value.b.to_yaml',
      "value.unpack1('H*')",
    ];
    const mask = maskerFor(yaml);
    const left = rendered(yaml, expressions).map((text, n) => [expressions[n], mask(text)]);
    expect(left.filter(([, text]) => !text.includes('***') || /Zq|\w{7}/.test(text))).toEqual([]);
  });

  it('in a diff that shows only some of the lines that it is wrapped over', () => {
    const secret = Array.from({ length: 100 }, (_, n) => `w${n * 7919}`).join('');
    const [wrapped] = rendered(`key: ${secret}`, ['Base64.encode64(value)']);
    const sides: [string, string] = [`top\n${wrapped}old\nend`, `top\n${wrapped}new\nend`];
    const { hunks } = diffLines(Buffer.from(sides[0]), Buffer.from(sides[1]), 60_000);
    const [, ...lines] = maskHunks(hunks, sides, maskerFor(`key: ${secret}`)).split('\n');
    expect(lines.slice(0, 6)).toEqual([' ***', ' ***', ' ***', '-old', '+new', ' end']);
  });
});

describe('masking data', () => {
  it.each([
    ['key: correct-horse', 'key is xcorrect-horsex', 'key is x***x'],
    ['pin: 1234', 'pin=1234, not 12345', 'pin=***, not 12345'],
    ['mask: 0x1f', '0x1f is 31', '*** is ***'],
    [
      'users: { ann: { ensure: present } }',
      'users: ann, annex, ensure present',
      'users: ***, annex, ensure present',
    ],
    ['key: |\n  line-one\n  line-two', 'a line-two', 'a ***'],
    ['key: "start-%{facts.x}-finish"', 'start-web-finish', '***web***'],
    ['key: "p@ss w\\"rd"', 'P@SS W"RD p%40ss%20w%22rd p@ss w\\"rd', '*** *** ***'],
    ['a: abcdefgh\nb: efghijkl', 'abcdefghijkl!', '***!'],
    ['lookup_options: { a: { merge: deep } }', 'deep merge', 'deep merge'],
    ['broken: [top-secret', 'near top-secret', 'near ***'],
  ])('of %j', (data, text, expected) => {
    expect(maskerFor(data)(text)).toBe(expected);
  });

  it.each([
    ['Unable to parse Unknown alias: secret', 'Unable to parse a data file.'],
    ['Unable to parse (data/a.json): unexpected token at \'{\n"secret', 'Unable to parse data/a.json.'],
    ['Unable to parse (data/a.yaml): no key at line 2 column 1', 'Unable to parse data/a.yaml at line 2.'],
  ])('that a parser quotes: %j', (message, expected) => {
    expect(withoutQuotedData(`Lookup failed: ${message}`)).toBe(`Lookup failed: ${expected}`);
  });

  it('of JSON and HOCON', () => {
    expect(maskerFor('{"a":{"b":["caf\\u00e9-noir"]}}', 'a.json')('a café-noir')).toBe('a ***');
    expect(maskerFor('db { password = "open sesame" }', 'a.conf')('an open sesame')).toBe('an ***');
  });

  it.each(['', 'u:', 'usr:', 'me:'])('in base64 after %j', (prefix) => {
    const masked = maskerFor('a: correct-horse-battery')(
      Buffer.from(`${prefix}correct-horse-battery`).toString('base64'),
    );
    expect(Buffer.from(masked.replace(/\*\*\*.*/, ''), 'base64').toString()).not.toContain('cor');
    expect(masked).toMatch(/^.{0,8}\*\*\*.{0,4}$/);
  });

  it('leaves no secret whole, whichever set it is in', () => {
    const secret = fc.stringMatching(/^[ab]{6,9}$/);
    const pieces = fc.array(fc.oneof(secret, fc.stringMatching(/^[abc ]{0,4}$/)));
    const property = fc.property(secret, secret, pieces, (one, other, around) => {
      const masked = createMasker(new Secrets([one]), new Secrets([other]))(around.join(one) + other);
      return !masked.includes(one) && !masked.includes(other);
    });
    fc.assert(property, { seed: 8, numRuns: 200 });
  });

  it('keeps every entry of a hash whose keys are masked', () => {
    expect(shownValue({ ann: 1, bob: 22 }, createMasker(new Secrets(['ann', 'bob', '22'])))).toEqual({
      '***': 1,
      '*** (2)': '***',
    });
  });
});
