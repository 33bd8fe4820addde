import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { RefusedError } from '../../src/basics/errors.js';
import { encodeGemManifest, parseGemManifest } from '../../src/format/gem-manifest.js';
import { RELEASE, statementOf } from '../support/signed.js';

const read = (text: string) => parseGemManifest(Buffer.from(text, 'latin1'), 'the manifest');
const DIGITS = '0'.repeat(31) + '7';

test('a version stays text, and unknown keys are ignored in any encoding', () => {
  const manifest = `version: ${DIGITS}\nbuilduser: Jos\xe9\nlater: [1]\ngpgsig: unsigned\n`;
  expect(read(manifest)).toEqual({ version: DIGITS, gpgsig: null });
});

test.each(['', 'version: ../../etc', '[', '- 1'])('%j is no manifest', (text) => {
  expect(() => read(text)).toThrow(RefusedError);
});

test('the mirror quotes a version that looks like a number, and keeps a long signature whole', () => {
  const stable = { ...RELEASE, version: DIGITS, gpgsig: 'QUJD'.repeat(50) };
  const mirror = encodeGemManifest(statementOf(5, { stable, publisher: "o'neil@host" })).toString();
  expect(parse(mirror)).toMatchObject({ version: DIGITS, builduser: 'o_neil' });
  expect(read(mirror)).toEqual({ version: DIGITS, gpgsig: stable.gpgsig });
});
