// Runs the shell steps of a GitHub or GitLab job in a fresh clone, with stand-ins for what would use the network.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { packageFile } from '../../src/basics/package-files.js';
import { BIN } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { runCommand } from './support.js';

const readTemplate = (name: string) => parse(readFileSync(packageFile(`templates/ci/${name}`), 'utf8'));
export const GITHUB = readTemplate('check-and-push.yml');
export const GITLAB = readTemplate('gitlab-ci.yml');

/** With `isDry`, pupistry is a stand-in too. */
export function newRunner(origin: string, commit: string, isDry = false) {
  const [home, bin, temporary] = [scratch(), scratch(), scratch()];
  // As a runner's folder of builds often is.
  const builds = scratch();
  chmodSync(builds, 0o777);
  const checkout = join(builds, 'checkout');
  execFileSync(
    'sh',
    [
      '-ec',
      'git clone -q "$0" "$1"; cd "$1"; git switch -q --detach "$2"; git branch -qD master',
      origin,
      checkout,
      commit,
    ],
    { env: process.env },
  );
  const programs = {
    pupistry: isDry ? '' : `exec "${process.execPath}" "${BIN}" "$@"`,
    gh: '[ "$1" != pr ] || cat "$7" >>"$HOME/comments"',
    ...Object.fromEntries(['sudo', 'apt-get', 'curl', 'npm'].map((name) => [name, ''])),
  };
  for (const [name, body] of Object.entries(programs))
    writeFileSync(join(bin, name), `#!/bin/sh\necho "${name} $*" >>"$HOME/calls"\n${body}\n`, {
      mode: 0o755,
    });
  writeFileSync(join(home, 'calls'), '');
  const base = { HOME: home, PATH: `${bin}:${process.env.PATH}`, GIT_CONFIG_GLOBAL: undefined };
  return {
    checkout,
    temporary,
    readInCheckout: (name: string) => readFileSync(join(checkout, name), 'utf8'),
    read: (name: string) => readFileSync(join(home, name), 'utf8'),
    run: (input: string, env: object, flags: string[] = []) =>
      runCommand(['bash', '-e', ...flags, '-c', input], { cwd: checkout, env: { ...base, ...env } }),
  };
}

export type Runner = ReturnType<typeof newRunner>;

/** `context` is what its expressions can name. Each step has a shell of its own, and actions are passed over. */
export async function runGithubJob(runner: Runner, name: string, context: object, env: object) {
  const steps = { build: { outcome: 'skipped' } };
  const scope = { vars: { SOPS_VERSION: '' }, secrets: {}, steps, cancelled: () => false, ...context };
  const evaluate = (text: string) =>
    new Function(
      ...Object.keys(scope),
      `return ${text.replace(/^\$\{\{|\}\}$/g, '').replace('pull_request.', 'pull_request?.')}`,
    )(...Object.values(scope)) ?? '';
  const values = (map: Record<string, string> = {}) =>
    Object.fromEntries(
      Object.entries(map).map(([key, value]) => [key, value.startsWith('${{') ? evaluate(value) : value]),
    );
  const job = GITHUB.jobs[name];
  if (!evaluate(job.if ?? 'true')) return { code: 'skipped', output: '' };
  const own = {
    RUNNER_TEMP: runner.temporary,
    GITHUB_STEP_SUMMARY: join(runner.temporary, 'summary'),
    ...env,
  };
  let [code, output] = [0, ''];
  for (const step of job.steps.filter(({ run }) => run !== undefined)) {
    if (!evaluate(step.if ?? 'true') || (code !== 0 && !step.if?.includes('cancelled'))) continue;
    const result = await runner.run(step.run, { ...values(GITHUB.env), ...own, ...values(step.env) }, [
      '-o',
      'pipefail',
    ]);
    if (step.id !== undefined) steps[step.id] = { outcome: result.code === 0 ? 'success' : 'failure' };
    if (!step['continue-on-error']) code ||= result.code;
    output += result.output;
  }
  return { code, output };
}

/** GitLab joins a job's lines into one script. */
export const gitlabScript = (name: string) =>
  [...GITLAB.default.before_script, ...GITLAB[name].script].join('\n');

export function runGitlabJob(runner: Runner, name: string, variables: object) {
  return runner.run(gitlabScript(name), { ...GITLAB.variables, ...variables });
}
