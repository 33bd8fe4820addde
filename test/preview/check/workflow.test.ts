import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { packageFile } from '../../../src/basics/package-files.js';
import { parseSettings } from '../../../src/settings/parse.js';
import { recordingLogger } from '../../support/context.js';
import { scratch, writeFiles } from '../../support/scratch.js';

const file = packageFile('templates/ci/check-and-push.yml');
const workflow = parse(readFileSync(file, 'utf8'));
const { check, comment, push } = workflow.jobs;
const secretsOf = (job: object) =>
  [...JSON.stringify(job).matchAll(/secrets\.(\w+)/g)].map(([, name]) => name);
const scriptOf = (job: { steps: { run?: string }[] }) => job.steps.map(({ run }) => run).join('\n');

test('actionlint accepts the workflows', () => {
  const files = [file, packageFile('templates/ci/github-actions.yml')];
  expect(spawnSync('actionlint', files, { env: process.env, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stdout: '',
  });
});

test("a branch's code meets no secret but the reader's, and the job that signs runs none of it", () => {
  expect(Object.keys(workflow.on)).toEqual(['pull_request', 'push']);
  expect([...new Set(secretsOf({ ...workflow, jobs: { check, comment } }))]).toEqual([
    'READER_ACCESS_KEY_ID',
    'READER_SECRET_ACCESS_KEY',
  ]);
  expect(check.permissions).toEqual({ contents: 'read' });
  expect(JSON.stringify(comment)).not.toMatch(/checkout|pupistry/);
  expect(push).toMatchObject({
    needs: 'check',
    environment: 'release',
    if: expect.stringContaining('refs/heads/master'),
  });
  expect(scriptOf(push).match(/pupistry \w+/g)).toEqual(['pupistry build', 'pupistry push']);
  expect(JSON.stringify(push)).not.toMatch(/download-artifact|cache/);
});

test('runs take turns, so that no older commit is pushed last', () => {
  expect(workflow.concurrency).toEqual({
    group: expect.stringContaining('github.ref'),
    'cancel-in-progress': false,
  });
  const repeated = (tip: string) =>
    spawnSync('bash', ['-ec', `gh() { echo ${tip}; }\n${push.steps[0].run}`], {
      env: { ...process.env, GITHUB_SHA: 'a1' },
    });
  expect([repeated('a1').status, repeated('b2').status]).toEqual([0, 1]);
});

test("the rollout's passphrase is kept from other branches too", () => {
  const { jobs } = parse(readFileSync(packageFile('templates/ci/github-actions.yml'), 'utf8'));
  expect(jobs.rollout.environment).toBe('release');
});

test('its commands have the flags that it uses, and its settings are valid', async () => {
  for (const [, name, rest] of (scriptOf(check) + scriptOf(push)).matchAll(/pupistry (\w+)(.*)/g)) {
    const { flags, baseFlags } = (await import(`../../../src/commands/${name}.js`)).default;
    for (const [, flag] of rest.matchAll(/ --([\w-]+)/g))
      expect({ ...flags, ...baseFlags }).toHaveProperty(flag);
  }
  const { log, logged } = recordingLogger();
  const settings = parseSettings(
    readFileSync(packageFile('templates/ci/settings.yaml')),
    '/repo/ci/settings.yaml',
    log,
  );
  expect([settings.build.puppetcode, logged()]).toEqual(['/repo', '']);
  expect([settings.build.remember_in_git, push.permissions]).toEqual([true, { contents: 'write' }]);
});

/** Runs a step in a checkout, and gives the settings that it leaves. */
function afterStep(step: { run: string }, env: Record<string, string>, before = '') {
  const home = scratch();
  writeFiles(home, { 'ci/settings.yaml': readFileSync(packageFile('templates/ci/settings.yaml')) });
  const { status, stdout } = spawnSync('bash', ['-ec', `${before}\n${step.run}`], {
    cwd: home,
    env: { ...process.env, HOME: home, ...env },
    encoding: 'utf8',
  });
  return { status, stdout, home, build: parse(readFileSync(join(home, 'ci/settings.yaml'), 'utf8')).build };
}

test('only the job that pushes gets an identity, and a site without secrets needs none', () => {
  const step = push.steps.find((each: object) => secretsOf(each).includes('PUPISTRY_IDENTITY'));
  expect(afterStep(step, { IDENTITY: '', EYAML_KEY: '' })).toMatchObject({
    status: 0,
    build: { identity: null, secret_branches: workflow.on.push.branches },
  });
  const { build, home } = afterStep(step, { IDENTITY: 'one', EYAML_KEY: 'two' });
  expect(build.identity).toBe('~/identity');
  const files = ['identity', 'eyaml-key.pem'].map((name) => join(home, name));
  expect(files.map((path) => [readFileSync(path, 'utf8'), statSync(path).mode & 0o777])).toEqual([
    ['one\n', 0o600],
    ['two\n', 0o600],
  ]);
});

test("the rollout's runner keeps no identity, even when the build fails", () => {
  const { jobs } = parse(readFileSync(packageFile('templates/ci/github-actions.yml'), 'utf8'));
  const build = 'pupistry() { cat ~/pupistry-identity; return 1; }';
  const { status, stdout, home } = afterStep(jobs.rollout.steps[1], { IDENTITY: 'one' }, build);
  expect([status, stdout, existsSync(join(home, 'pupistry-identity'))]).toEqual([1, 'one\n', false]);
});
