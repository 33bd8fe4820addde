import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { dataSecrets, withoutQuotedData } from '../../src/preview/mask.js';
import { Secrets, createMasker } from '../../src/preview/masker.js';
import { shownValue } from '../../src/preview/values.js';

const maskerFor = (text: string, path = 'common.yaml') => createMasker(new Secrets(dataSecrets(text, path)));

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
