import { execFileSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { parse } from 'yaml';
import { factsAsYaml } from '../../src/facts/as-yaml.js';
import { factsToJson } from '../../src/facts/facts.js';
import { parseFactsFile } from '../../src/facts/file.js';
import { chooseAgentSettings, formatNodeSettings } from '../../src/provision/bootstrap/node-settings.js';
import { parseSettings } from '../../src/settings/parse.js';
import { recordingLogger } from '../support/context.js';

const WORDS = [
  ...[
    '0755',
    '0o7',
    '12:30',
    '1_000',
    '1e3',
    '1.0',
    '2024-01-01',
    'no',
    'y',
    'On',
    '~',
    '',
    ' a ',
    ':a',
    '=',
  ],
  ...['a: b', '# a', "it's", '"', '\\', '$(a)', '`a`', '---', 'one\n---\n two \n'.repeat(9), '“a”'],
  'é😀\0\x1b\x7f\x85\xa0\u2028\u202e\ufeff\ufffd\uffff',
  ...fc.sample(fc.string({ unit: 'binary' }), { seed: 1, numRuns: 50 }),
];
const FACTS = {
  words: WORDS,
  names: Object.fromEntries(WORDS.map((word, position) => [word, position])),
  others: [0.01, -3, true, [], {}, [[1], { a: [2] }]],
};

function readByRuby(yaml: string): unknown {
  const program = 'puts JSON.generate(YAML.safe_load(STDIN.binmode.read.force_encoding("UTF-8")))';
  return JSON.parse(String(execFileSync('ruby', ['-ryaml', '-rjson', '-e', program], { input: yaml })));
}

test('facts as YAML are the same to Ruby, to YAML 1.2 and as a facts file', () => {
  const facts = { ...FACTS, numbers: [1e-7, 1.5e-7, 1e21, null] };
  const yaml = factsAsYaml(facts);
  expect(readByRuby(yaml)).toEqual(facts);
  expect(parse(yaml)).toEqual(facts);
  expect(JSON.parse(factsToJson(parseFactsFile(Buffer.from(yaml), 'a.yaml')))).toEqual(facts);
});

test("a new node's settings are ASCII, and the same to Ruby, to YAML 1.2 and to the node", () => {
  const load = (text: string) => parseSettings(Buffer.from(text), '/s', recordingLogger().log);
  const settings = load('general: {store_path: /store, gpg_disable: true}');
  const agent = { ...chooseAgentSettings(settings, {}), facts: FACTS };
  const yaml = formatNodeSettings(settings, agent, { fleet: '0123', keys: [] });
  const expected = { general: { fleet_id: '0123', gpg_disable: true }, agent: { facts: FACTS } };
  expect(yaml).toMatch(/^[\n -~]+$/);
  for (const read of [readByRuby, parse, load]) expect(read(yaml)).toMatchObject(expected);
});
