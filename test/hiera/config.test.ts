import { describe, expect, test } from '@jest/globals';
import { HieraConfig } from '../../src/hiera/config.js';

/** Each file that the levels name, after its backend. */
function filesOf(config: HieraConfig | undefined) {
  return config
    ?.levels()
    .flatMap(({ backend, locations }) =>
      locations.map(({ datadir, path, extension }) => `${backend} ${datadir}/${path}${extension}`),
    );
}

describe('what Puppet takes, both ways of reading take alike', () => {
  test.each([
    ['version: 5', ['yaml_data data/common.yaml']],
    [':hierarchy: common', ['yaml hieradata/common.yaml']],
    [
      '{backends: [hocon, json], hierarchy: a, json: {datadir: j}}',
      ['hocon hieradata/a.conf', 'json j/a.json'],
    ],
    [':backends: [:eyaml]\n:eyaml: {:extension: yaml}\n:hierarchy: [a]', ['eyaml hieradata/a.yaml']],
    [
      'version: 5\ndefaults: {datadir: d, data_hash: json_data}\nhierarchy: [{name: a, paths: [a, b]}, {name: b, hiera3_backend: old, path: c}]',
      ['json_data d/a', 'json_data d/b', 'old d/c.old'],
    ],
  ])('%j', (text, files) => {
    expect(filesOf(HieraConfig.strict(text))).toEqual(files);
    expect(filesOf(HieraConfig.lenient(text))).toEqual(files);
  });
});

describe('HieraCrypt refuses a doubt that the others read past', () => {
  test.each([
    ['', 'it is empty', ['yaml hieradata/nodes/%{::trusted.certname}.yaml', 'yaml hieradata/common.yaml']],
    [
      'version: 4\ndatadir: d\nhierarchy: [{name: a, backend: json}, {name: b, path: c}]',
      'versions 3 and 5 only',
      ['json d/a.json', 'yaml d/c.yaml'],
    ],
    [
      'version: 5\nhierarchy: [{name: a, path: a, datadri: d}]',
      'unknown key, "datadri"',
      ['yaml_data data/a'],
    ],
    [
      'version: 5\nhierarchy: [{name: a, path: a, glob: b}]',
      'both path and glob',
      ['yaml_data data/a', 'yaml_data data/b'],
    ],
    ['version: 5\nhierarchy: [{path: a}]', 'the name of level 1 must be text', ['yaml_data data/a']],
    ['hierarchy: [a, 7]', 'hierarchy must be text', ['yaml hieradata/a.yaml']],
    ['hierarchy: [“a”]', 'typographic quote', ['yaml hieradata/“a”.yaml']],
    ['hierarchy: [a', 'not valid YAML', undefined],
    ['hierarchy: &self [*self]', 'hold themselves', undefined],
  ])('%j', (text, refusal, files) => {
    expect(() => HieraConfig.strict(text).levels()).toThrow(refusal);
    expect(filesOf(HieraConfig.lenient(text))).toEqual(files);
  });
});

test('neither takes a file that is too large to read', () => {
  const text = `hierarchy: [${'a, '.repeat(30_000)}]`;
  expect(() => HieraConfig.strict(text)).toThrow('too many values');
  expect(() => HieraConfig.lenient(text)).toThrow('too many values');
});
