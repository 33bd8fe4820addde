// Puts each case to `check` and to the real `puppet apply`.
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { check } from '../../src/preview/check/check.js';
import { privateDirectories } from '../../src/preview/ruby.js';
import { addBranch, builder } from '../build/fixture.js';
import { factsFor } from '../preview/support.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { APPLIES, BROKEN_FILES, FAILS, SOUND_FILES } from './agreement-cases.js';

const out = scratch();
const CASES = {
  master: APPLIES,
  broken: Object.fromEntries(Object.entries(FAILS).map(([name, [code]]) => [name, code])),
};
let checked: Awaited<ReturnType<typeof check>>;
const applied: Record<string, { code: number; output: string }> = {};

function siteOf(cases: Record<string, string>) {
  const nodes = Object.entries(cases).map(([name, code]) => `node '${name}' { ${code} }`);
  const untouched = ['Package', 'Service', 'User', 'Group'].map((type) => `${type} { noop => true }`);
  return {
    'manifests/site.pp': [`$out = "${out}/\${trusted['certname']}"`, ...untouched, ...nodes].join('\n'),
    ...factsFor(...Object.keys(cases)),
  };
}

beforeAll(async () => {
  const control = gitRepo({ ...SOUND_FILES, ...siteOf(CASES.master) });
  const others = Object.fromEntries(
    Object.keys(factsFor(...Object.keys(APPLIES))).map((file) => [file, null]),
  );
  addBranch(control, 'broken', { ...others, ...BROKEN_FILES, ...siteOf(CASES.broken) });
  const site = builder(control);
  await site.build();
  checked = await check(site);

  // Only now do the folders exist, as on a node and not on a workstation.
  for (const [environment, cases] of Object.entries(CASES)) {
    const environmentPath = join(await site.onNode(environment), '..');
    const names = Object.keys(cases);
    for (const name of names) mkdirSync(join(out, name));
    const runs = names.map((name) => [
      ...[
        '--detailed-exitcodes',
        '--color=false',
        '--certname',
        name,
        '--facts_terminus',
        'memory',
        '--no-report',
      ],
      ...['--environmentpath', environmentPath, '--environment', environment, '-e', ''],
      ...privateDirectories(scratch()),
    ]);
    const script = packageFile('test/environment/apply-each.rb');
    const results = JSON.parse(
      execFileSync('ruby', [script], { input: JSON.stringify(runs), env: process.env, encoding: 'utf8' }),
    );
    for (const [position, name] of names.entries()) applied[name] = results[position];
  }
}, 900_000);

const errorsOf = (node: string) =>
  checked.problems
    .filter(({ severity, nodes }) => severity === 'error' && nodes.includes(node))
    .map(({ message }) => message);

test.each(Object.keys(APPLIES))('both accept %s', (name) => {
  expect(applied[name]).toEqual({
    code: applied[name].code === 2 ? 2 : 0,
    output: expect.stringContaining('Applied catalog'),
  });
  expect(errorsOf(name)).toEqual([]);
});

test('an environment whose nodes all apply passes as a whole', () => {
  const master = checked.environments.find(({ name }) => name === 'master')!;
  expect(master.passed).toBe(true);
  expect(master.nodes).toHaveLength(Object.keys(APPLIES).length);
});

test.each(Object.entries(FAILS))('both refuse %s', (name, [, said]) => {
  expect(applied[name]).toEqual({
    code: applied[name].code === 4 ? 4 : 1,
    output: expect.stringContaining('Error: '),
  });
  expect(errorsOf(name)).toEqual([expect.stringMatching(said)]);
});
