import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import {
  chooseEnvironment,
  filterEnvironments,
  findNamed,
  parseEnvironmentName,
} from '../../src/environment/choose.js';
import { correctedName } from '../../src/format/environment-name.js';
import { addBranch, builder } from '../build/fixture.js';
import { runCli, runCliJson } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { gitRepo } from '../support/git.js';
import { newSite } from '../support/site.js';

const KNOWN = [
  { name: 'production', branch: 'production' },
  { name: 'feature_x', branch: 'feature/x' },
  { name: 'trial', branch: 'fix/uncommitted' },
  ...['production', 'staging', 'feature/x', 'feature/y', 'feature/z'].map((branch) => ({
    name: `web_${correctedName(branch)}`,
    branch,
  })),
  { name: 'db_feature_z', branch: 'feature/z' },
];

test.each([
  ['production', 'production'],
  ['feature_x', 'feature_x'],
  ['feature/x', 'feature_x'],
  ['feature/y', 'web_feature_y'],
  ['web_feature/x', 'web_feature_x'],
  // Another source's environment, or a working tree's, is never taken for the one that was named.
  ['staging', undefined],
  ['fix/uncommitted', undefined],
  ['feature/z', undefined],
  ['../production', undefined],
  ['', undefined],
])('%j means environment %s', (text, name) => {
  expect(findNamed(KNOWN, text)?.name).toBe(name);
});

test.each([
  [['production'], ['production', 'web_production']],
  [
    ['feature/z', 'fix/uncommitted'],
    ['trial', 'web_feature_z', 'db_feature_z'],
  ],
  [['feature-x', 'feature_x'], ['feature_x']],
  [[], KNOWN.map(({ name }) => name)],
])('a report on %j covers %j', (texts, names) => {
  expect(filterEnvironments(KNOWN, texts, 'It').map(({ name }) => name)).toEqual(names);
});

test.each([
  ['prodution', 'Did you mean "production"?'],
  ['feature/z', 'Did you mean "web_feature_z" or "db_feature_z"?'],
  ['staging', 'Did you mean "web_staging"?'],
  ['qqqqqqqq', `It has: ${KNOWN.map(({ name }) => name).join(', ')}.`],
])('the advice for %s', (text, advice) => {
  expect(() => chooseEnvironment(KNOWN, text, 'The build')).toThrow(
    expect.objectContaining({ message: `The build has no environment "${text}".`, advice, exitCode: 2 }),
  );
});

test.each(['', '..', '../etc', '/etc', 'a b', 'a\nb', 'a/', '-a', 'a'.repeat(201)])(
  '%j is no name',
  (text) => {
    expect(() => parseEnvironmentName(text)).toThrow(expect.objectContaining({ exitCode: 2 }));
  },
);

test('every name that git takes for a branch gives the environment that the build makes of it', () => {
  const isBranch = (name: string) => {
    try {
      execFileSync('git', ['check-ref-format', `refs/heads/${name}`]);
      return !name.startsWith('-');
    } catch {
      return false;
    }
  };
  const names = fc.string({ unit: fc.constantFrom(...'aaab1_-/.@{}+é#'), minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(names.filter(isBranch), (name) => {
      expect(parseEnvironmentName(name)).toBe(correctedName(name));
    }),
    { seed: 13, numRuns: 100 },
  );
});

test('agent.environment may name the branch', () => {
  expect(testContext({ agent: { environment: 'feature/a-b' } }).settings.agent.environment).toBe(
    'feature_a_b',
  );
  expect(() => testContext({ agent: { environment: '../etc' } })).toThrow('agent.environment');
});

test('where every source has a prefix, build finds the environment of a branch', async () => {
  const control = gitRepo({ 'manifests/site.pp': '' });
  addBranch(control, 'feature/x');
  const { main } = await newSite();
  const site = builder(
    null,
    { sources: [{ remote: control.path, prefix: 'web' }] },
    {
      store_path: main.settings.general.store_path,
      gpg_disable: true,
    },
  );
  const { environments } = await site.build({ environments: ['feature/x'] });
  expect(environments.map(({ name }) => name)).toEqual(['web_feature_x']);
});

describe('--environment feature/x', () => {
  const FLAG = ['--environment', 'feature/x'];
  const files = (word: string) => ({
    'manifests/site.pp': "notify { lookup('word'): }",
    'hiera.yaml': 'version: 5',
    'data/common.yaml': `word: ${word}`,
    'facts/web1.yaml': 'role: web',
  });
  let site: Awaited<ReturnType<typeof newSite>>;
  let control: ReturnType<typeof gitRepo>;
  let workstation: string[];
  const ask = (...args: string[]) => runCliJson([...args, ...FLAG, ...workstation]);
  const namesIn = ({ environments }) => environments.map(({ name }) => name);

  beforeAll(async () => {
    control = gitRepo(files('stable'));
    addBranch(control, 'feature/x', files('old'));
    site = await newSite();
    workstation = ['--config', site.workstation({ build: { puppetcode: control.path } }).file];
    await runCliJson(['build', ...workstation]);
    await runCliJson(['push', ...workstation]);
    addBranch(control, 'feature/x', files('new'));
    await ask('build');
  });

  test.each(['show', 'diff', 'check'])('%s', async (command) => {
    expect(namesIn(await ask(command))).toEqual(['feature_x']);
  });

  test('outdated, hieracrypt --list and lookup', async () => {
    expect((await ask('outdated')).environments).toEqual(['feature_x']);
    expect(namesIn(await ask('hieracrypt', '--list'))).toEqual(['feature_x']);
    expect(await ask('lookup', 'word', '--node', 'web1')).toMatchObject({
      environment: 'feature_x',
      value: 'new',
    });
  });

  test('diff --catalog, and --against', async () => {
    const { environments } = await ask('diff', '--catalog', '--against', 'feature/x');
    expect(environments).toMatchObject([{ name: 'feature_x', against: 'feature_x', skipped: null }]);
  });

  test('apply, apply --local and doctor', async () => {
    const node = site.node({ agent: { puppet: fakePuppetProgram().path } });
    const onNode = [...FLAG, '--config', node.file];
    expect(await runCliJson(['apply', ...onNode])).toMatchObject({
      environment: 'feature_x',
      outcome: 'applied',
    });
    expect(existsSync(join(node.settings.agent.puppetcode, 'feature_x/hiera.yaml'))).toBe(true);
    expect(await runCliJson(['apply', '--local', control.path, ...onNode])).toMatchObject({
      environment: 'feature_x',
    });
    expect((await runCli(['doctor', ...onNode])).stdout).toContain('with environment feature_x');
  });

  test('rollback', async () => {
    await runCliJson(['push', ...workstation]);
    const { stable, from } = await ask('rollback');
    expect(stable).not.toBe(from);
    expect(namesIn(await runCliJson(['diff', ...workstation]))).toEqual(['feature_x']);
  });
});
