// Random hierarchies, facts and files, with Puppet itself as the judge.
import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { scratch, writeFiles } from '../support/scratch.js';
import { accessOf, filesOnDisk, pathsFor } from './support.js';

const SEED = Number(process.env.PUPISTRY_SEED ?? 20_240_601);
const CASES = Number(process.env.PUPISTRY_CASES ?? 120);

const word = fc.constantFrom('a', 'b', 'a', 'b', 'B', '1', '');
const variable = fc.constantFrom(
  ...[
    'role',
    '::role',
    'facts.role',
    ' facts.os.name ',
    '::os.name',
    "facts.os.'x.y'",
    'facts.list.1',
    'absent',
  ],
  ...[
    'facts.os.absent.deeper',
    'trusted.hostname',
    'trusted.domain',
    'trusted.extensions.pp_role',
    'facts.count',
    '',
  ],
);
const hole = variable.map((name) => `%{${name}}`);
const name = fc.oneof(
  fc.constantFrom('a', 'b', 'link'),
  hole,
  hole,
  hole.map((text) => `a${text}`),
);
const wild = fc.oneof(name, fc.constantFrom('*', '*', '**', '?', '[a-b]', '[!a]*', '.[!.]*', 'a*', '\\a'));
const pathOf = (step: fc.Arbitrary<string>) =>
  fc.array(step, { minLength: 1, maxLength: 2 }).map((steps) => steps.join('/'));
// An empty variable at the start would send Puppet's glob through the whole machine.
const glob = fc
  .tuple(fc.constantFrom('./', './', '{b,a}/', '**/', '{.,a}/'), pathOf(wild))
  .map((two) => `${two.join('')}.yaml`);
const path = pathOf(name).map((text) => `${text}.yaml`);
const some = <T>(item: fc.Arbitrary<T>) => fc.array(item, { minLength: 1, maxLength: 3 });

const level = fc.tuple(
  fc.constantFrom({}, {}, { datadir: 'data/%{role}' }, { datadir: './data/a/' }, { datadir: 'data/b/..' }),
  fc.oneof(
    fc.record({ path }),
    fc.record({ paths: some(path) }),
    fc.record({ glob }),
    fc.record({ globs: some(glob) }),
    fc.record({
      mapped_paths: fc.constantFrom(
        ['facts.list', 'role', '%{role}.yaml'],
        ['list', 'role', 'a/%{::role}%{role}.yaml'],
        ['role', 'item', 'b/%{item}.yaml'],
        ['os', 'pair', '%{pair.1}.yaml'],
        ['absent', 'item', 'a%{item}.yaml'],
      ),
    }),
  ),
);
const version5 = some(level).map((levels) => ({
  version: 5,
  defaults: { data_hash: 'yaml_data' },
  hierarchy: levels.map(([datadir, location], n) => ({ name: `level ${n}`, ...datadir, ...location })),
}));
const backend = fc.constantFrom(
  { datadir: '%{::settings::confdir}/%{::environment}/data' },
  { datadir: '%{settings::codedir}/environments/%{environment}/data/%{role}' },
  { datadir: 'data', extension: 'yaml' },
);
const version3 = fc.record({
  version: fc.constant(3),
  backends: fc.constantFrom(['yaml', 'json'], ['json', 'yaml']),
  yaml: backend,
  json: backend,
  hierarchy: some(
    fc.oneof(
      pathOf(name).map((text) => `./${text}`),
      path,
    ),
  ),
});
const facts = fc.record({
  clientcert: fc.constantFrom('a', 'b.a', 'a.b'),
  role: word,
  count: fc.constantFrom(1, 0, false),
  os: fc.record({ name: word, 'x.y': word }, { noNullPrototype: true }),
  list: fc.array(word, { maxLength: 3 }),
});
const FILES = ['', 'a/', 'b/', 'a/a/', 'a/b/', 'B/', '.h/'].flatMap((directory) =>
  ['a.yaml', 'b.yaml', 'aa.yaml', 'ab.yaml', 'B.yaml', '1.yaml', '.yaml', 'a.json', 'false.yaml'].map(
    (file) => `data/${directory}${file}`,
  ),
);
const cases = fc.sample(
  fc.record({
    config: fc.oneof(version5, version5, version3),
    facts,
    missing: fc.subarray(FILES, { maxLength: 20 }),
  }),
  { seed: SEED, numRuns: CASES },
);

interface Step {
  path?: string;
  original_path?: string;
  event?: string;
  branches?: Step[];
}

let code: string;
const rootOf = (n: number) => join(code, 'environments', `case${n}`);

function consulted(explanation: Step, root: string) {
  const walk = (step: Step): Step[] => [step, ...(step.branches ?? []).flatMap(walk)];
  const paths = walk(explanation)
    .filter((step) => step.path && step.original_path !== undefined && step.event !== 'location_not_found')
    .map((step) => relative(root, resolve(root, step.path!)));
  return [...new Set(paths)];
}

let answers: string[][];

beforeAll(() => {
  code = scratch();
  writeFiles(code, {
    'global.yaml': 'version: 5\nhierarchy: []\n',
    'environments/production/manifests/site.pp': '',
  });
  for (const [n, { config, missing }] of cases.entries()) {
    const present = FILES.filter((file) => !missing.includes(file)).map((file) => [file, '{}']);
    writeFiles(rootOf(n), {
      ...Object.fromEntries(present),
      'data/b/kept.yaml': '{}',
      'hiera.yaml': JSON.stringify(config),
    });
    symlinkSync('b', join(rootOf(n), 'data/link'));
    symlinkSync('b/kept.yaml', join(rootOf(n), 'data/link.yaml'));
  }
  const requests = cases.map(({ facts, config }, n) => ({
    environment: `case${n}`,
    facts,
    version: config.version,
  }));
  const output = execFileSync('ruby', [fileURLToPath(new URL('explain-lookups.rb', import.meta.url)), code], {
    input: JSON.stringify(requests),
    env: process.env,
    maxBuffer: 1 << 30,
  });
  answers = JSON.parse(String(output)).map((explanation: Step, n: number) =>
    consulted(explanation, rootOf(n)),
  );
});

test('a node gets the files that Puppet consults, in its order, and all of them are withheld', async () => {
  for (const [n, { config, facts }] of cases.entries()) {
    const files = filesOnDisk(rootOf(n));
    const withDatadir = { ...files, 'hiera.yaml': JSON.stringify(withWholeDatadir(config)) };
    expect({ n, config, facts, paths: await pathsFor(withDatadir, facts) }).toEqual({
      n,
      config,
      facts,
      paths: answers[n],
    });
    const plain = Object.fromEntries(Object.entries(files).filter(([file]) => !file.startsWith('data/link')));
    const { withheld } = await accessOf(plain);
    expect({ config, clear: answers[n].filter((file) => file in plain && !withheld.has(file)) }).toEqual({
      config,
      clear: [],
    });
  }
  expect(answers.filter((paths) => paths.length > 0).length).toBeGreaterThan(CASES / 2);
});

test('the batch gives what the puppet lookup command gives', () => {
  const n = answers.findIndex((paths, position) => paths.length > 2 && cases[position].config.version === 5);
  const { facts } = cases[n];
  const stored = `--- !ruby/object:Puppet::Node::Facts\nname: ${facts.clientcert}\nvalues: ${JSON.stringify(facts)}\n`;
  writeFiles(code, { [`yaml/facts/${facts.clientcert}.yaml`]: stored });
  const args = [
    [
      'lookup',
      'absent_key',
      '--explain',
      '--render-as',
      'json',
      '--strict',
      'off',
      '--node',
      facts.clientcert,
    ],
    [
      '--environment',
      `case${n}`,
      '--environmentpath',
      join(code, 'environments'),
      '--hiera_config',
      join(code, 'global.yaml'),
    ],
    ['conf', 'code', 'var', 'log', 'run', 'ssl', 'public', 'yaml'].flatMap((kind) => [
      `--${kind}dir`,
      join(code, kind),
    ]),
  ];
  const output = execFileSync('puppet', args.flat(), { env: process.env, stdio: 'pipe' });
  expect(consulted(JSON.parse(String(output)), rootOf(n))).toEqual(answers[n]);
});

/** Adds a level that reads nothing, so that the symlinks stay inside a datadir. */
function withWholeDatadir(config: (typeof cases)[number]['config']) {
  return 'backends' in config
    ? { ...config, backends: [...config.backends, 'other'], other: { datadir: 'data' } }
    : { ...config, plan_hierarchy: [{ name: 'all', datadir: 'data' }] };
}
