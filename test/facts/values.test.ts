// agent.facts and a facts file were released with different rules, and each keeps its own.
import { expect, test } from '@jest/globals';
import { UsageError } from '../../src/basics/errors.js';
import { factsToJson } from '../../src/facts/facts.js';
import { parseFactsFile } from '../../src/facts/file.js';
import { parseSettings } from '../../src/settings/parse.js';
import { recordingLogger } from '../support/context.js';

const REFUSED = 'refused';

function valueOf(read: () => Record<string, unknown>): string {
  try {
    return factsToJson(read().x);
  } catch (error) {
    if (error instanceof UsageError) return REFUSED;
    throw error;
  }
}

const nested = (depth: number) => `${'['.repeat(depth)}1${']'.repeat(depth)}`;

test.each([
  ['1.0', '"1.0"', '1.0'],
  ['1.5', '1.5', '1.5'],
  ['1.10', '"1.10"', '"1.10"'],
  ['-0', '"-0"', '0'],
  ['0.0000001', '"0.0000001"', '1e-7'],
  ['9007199254740993', '"9007199254740993"', '9007199254740993'],
  ['Yes', 'true', 'true'],
  ['!!int 3', '"3"', '3'],
  ['!other 3', '"3"', REFUSED],
  ['" a "', '" a "', '" a "'],
  ['"\\ud800"', '"\\ud800"', REFUSED],
  ['[1, ~, {a: , b}]', '[1,{}]', '[1,null,{"a":null,"b":null}]'],
  ['{[a]: 1}', '{"?":1}', REFUSED],
  ['{"<<": {a: 1}}', '{"a":1}', '{"<<":{"a":1}}'],
  ['{<<: ~, a: 1}', '{"a":1}', REFUSED],
  ['{<<: a}', REFUSED, REFUSED],
  ['{<<: [{a: 1}, {a: 2}]}', '{"a":1}', '{"a":1}'],
  ['{<<: {a: 1}, <<: {a: 2}}', '{"a":2}', '{"a":1}'],
  ['{<<: {a: 1}, a: ~}', '{}', '{"a":null}'],
  ['[&a 1, &b [*a], &a 2, *b, *a]', '[1,[1],2,[1],2]', '[1,[1],2,[1],2]'],
  ['*a', REFUSED, REFUSED],
  [nested(29), nested(29), nested(29)],
  [nested(30), REFUSED, nested(30)],
  [nested(32), REFUSED, REFUSED],
])('%s is %s in agent.facts and %s in a facts file', (written, inSettings, inFile) => {
  const settings = Buffer.from(`agent:\n  facts:\n    x: ${written}\n`);
  expect(valueOf(() => parseSettings(settings, '/s', recordingLogger().log).agent.facts)).toBe(inSettings);
  expect(valueOf(() => parseFactsFile(Buffer.from(`x: ${written}\n`), 'f'))).toBe(inFile);
});
