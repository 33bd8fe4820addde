// Both pipelines' own steps, with real git, Puppet and MinIO.
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { runCliJson } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { MINIO_KEYS } from '../support/minio.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';
import { GITLAB, type Runner, gitlabScript, newRunner, runGithubJob, runGitlabJob } from './ci-runner.js';
import { READ_ONLY, exitOf, fileOf, minioUsers, runCommand } from './support.js';

const BUILDER = {
  BUILDER_ACCESS_KEY_ID: MINIO_KEYS.access_key_id,
  BUILDER_SECRET_ACCESS_KEY: MINIO_KEYS.secret_access_key,
};
let readers: Promise<object> | undefined;

/** A control repo with the shipped settings, and a branch that changes a catalog. */
async function newProject() {
  const site = await newSite('minio');
  const { s3_bucket, s3_endpoint } = site.main.settings.general;
  readers ??= minioUsers((await sharedMinio()).endpoint)('reader', READ_ONLY).then((keys) => ({
    READER_ACCESS_KEY_ID: keys.access_key_id,
    READER_SECRET_ACCESS_KEY: keys.secret_access_key,
  }));
  const settings = readFileSync(packageFile('templates/ci/settings.yaml'), 'utf8')
    .replace('example-puppet', `${s3_bucket}\n  s3_endpoint: ${s3_endpoint}`)
    .replace('0'.repeat(40), site.key.fingerprint);
  const files = {
    'ci/settings.yaml': settings,
    'manifests/site.pp': "notify { 'one': }\n",
    'facts/web1.yaml': 'clientcert: web1\n',
  };
  const path = join(scratch(), 'control.git');
  mkdirSync(path);
  const repo = gitRepo(files, path);
  const main = repo.git('rev-parse', 'HEAD');
  repo.git('switch', '--quiet', '--create', 'change');
  const change = repo.commit({ 'manifests/site.pp': "notify { 'two': }\n" });
  repo.git('switch', '--quiet', 'master');

  async function expectPublished() {
    expect(JSON.stringify(await runCliJson(['history', '--config', site.main.file]))).toContain(
      `Commit ${main}`,
    );
    expect(repo.git('for-each-ref', 'refs/pupistry')).toContain('refs/pupistry/floors');
  }
  const runnerAt = (commit: string, isDry = false) => newRunner(repo.path, commit, isDry);
  return { site, repo, main, change, reader: await readers, runnerAt, expectPublished };
}

const commandsOf = (runner: Runner) => runner.read('calls').match(/(?<=^pupistry )\w+/gm);
const REPORT = /Puppet check: passed[^]*Notify\[two\]/;

test('GitHub publishes the main branch, reports on a pull request, and checks one from a fork', async () => {
  const { site, main, change, reader, runnerAt, expectPublished } = await newProject();
  const repository = 'ours/control';
  const github = { repository, token: 'token', run_attempt: '1', event: {} };
  const release = { ...BUILDER, PUPISTRY_SIGNING_KEY: readFileSync(site.key.secretKeyFile, 'utf8') };
  const onMain = { github: { ...github, event_name: 'push', ref: 'refs/heads/master' }, secrets: release };
  const publisher = runnerAt(main);
  // For a push, actions/checkout makes the branch.
  await publisher.run('git switch --create master', {});
  expect(exitOf(await runGithubJob(publisher, 'push', onMain, { GITHUB_SHA: main }))).toBe(0);
  await expectPublished();

  const from = (full_name: string, secrets: object) => ({
    github: {
      ...github,
      event_name: 'pull_request',
      event: { pull_request: { number: 1, head: { repo: { full_name } } } },
    },
    secrets,
  });
  const ours = runnerAt(change);
  expect(exitOf(await runGithubJob(ours, 'check', from(repository, reader), {}))).toBe(0);
  cpSync(join(ours.temporary, 'reports'), ours.checkout, { recursive: true });
  expect(
    exitOf(await runGithubJob(ours, 'comment', from(repository, {}), { GITHUB_REPOSITORY: repository })),
  ).toBe(0);
  expect(ours.read('comments')).toMatch(REPORT);

  const fork = runnerAt(change, true);
  const codes = [];
  for (const job of ['check', 'comment', 'push'])
    codes.push((await runGithubJob(fork, job, from('theirs/control', {}), {})).code);
  expect([codes, commandsOf(fork)]).toEqual([
    [0, 'skipped', 'skipped'],
    ['build', 'check'],
  ]);
  expect(fork.read('calls')).toMatch(/install .* openvox-agent\nnpm install .* git\+https:/);
});

test('GitLab does the same, and keeps its secrets and its order', async () => {
  const { site, repo, main, change, reader, runnerAt, expectPublished } = await newProject();
  const project = {
    CI_SERVER_URL: `file://${dirname(repo.path)}`,
    CI_PROJECT_PATH: basename(repo.path, '.git'),
    CI_JOB_TOKEN: 'job-token',
  };
  const release = {
    ...project,
    ...BUILDER,
    PUPISTRY_GIT_TOKEN: 'push-token',
    PUPISTRY_SIGNING_KEY: site.key.secretKeyFile,
    CI_COMMIT_SHA: main,
  };
  const publisher = runnerAt(main);
  expect(exitOf(await runGitlabJob(publisher, 'push', release))).toBe(0);
  expect(commandsOf(publisher)).toEqual(['build', 'push']);
  await expectPublished();

  const request = { ...project, CI_MERGE_REQUEST_IID: '1' };
  const ours = runnerAt(change);
  expect(exitOf(await runGitlabJob(ours, 'check', { ...request, ...reader }))).toBe(0);
  expect(ours.readInCheckout(GITLAB.check.artifacts.paths[0])).toMatch(REPORT);

  async function dry(job: string, variables: object) {
    const runner = runnerAt(main, true);
    const { code, output } = await runGitlabJob(runner, job, variables);
    return { code, output, commands: commandsOf(runner), runner };
  }
  expect(await dry('check', request)).toMatchObject({ code: 0, commands: ['build', 'check'] });
  expect(await dry('check', release)).toMatchObject({ code: 1, commands: null });
  expect(await dry('push', { ...release, CI_COMMIT_SHA: change })).toMatchObject({
    code: GITLAB.push.allow_failure.exit_codes,
    commands: null,
  });
  const pasted = await dry('push', { ...release, PUPISTRY_IDENTITY: 'AGE-SECRET-KEY-1' });
  expect([pasted.code, pasted.output]).toEqual([
    1,
    'PUPISTRY_IDENTITY must be a variable of the type File.\n',
  ]);
  const { runner } = await dry('push', { ...release, PUPISTRY_IDENTITY: fileOf('key') });
  expect([runner.read('identity'), runner.readInCheckout('ci/settings.yaml')]).toEqual([
    'key',
    expect.stringContaining('identity: ~/identity'),
  ]);
});

test("GitLab's check fails when Puppet's does, and gives git's token only to its own server", async () => {
  const repo = gitRepo({ 'ci/settings.yaml': '' });
  const runner = newRunner(repo.path, 'HEAD', true);
  const env = {
    ...GITLAB.variables,
    CI_SERVER_URL: 'https://git.example.com',
    CI_JOB_TOKEN: 'job-token',
    GIT_TERMINAL_PROMPT: '0',
  };
  const failing = `pupistry() { [ "$1" != check ] || { echo broken; return 1; }; }\n${gitlabScript('check')}`;
  expect([(await runner.run(failing, env)).code, runner.readInCheckout('puppet-report.md')]).toEqual([
    1,
    'broken\n',
  ]);

  const ask = (host: string) => `echo url=https://${host}/a.git | git credential fill || :`;
  const { stdout } = await runner.run(
    [...GITLAB.default.before_script, ask('git.example.com'), ask('other.example.com')].join('\n'),
    env,
  );
  expect(stdout.match(/^(host|password)=.*/gm)).toEqual(['host=git.example.com', 'password=job-token']);
  expect(runner.read('.gitconfig') + runner.readInCheckout('.git/config')).not.toContain('job-token');
});

test("GitLab's jobs pass shellcheck, and only the one that pushes has the environment with the keys", async () => {
  const scripts = ['check', 'push'].map((job) => fileOf(gitlabScript(job)));
  expect(exitOf(await runCommand(['shellcheck', '--shell=bash', ...scripts]))).toBe(0);
  expect(GITLAB.check.environment).toBeUndefined();
  expect(GITLAB.push).toMatchObject({ environment: 'release', needs: [{ job: 'check', artifacts: false }] });
});
