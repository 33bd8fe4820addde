import { afterEach, expect, test } from '@jest/globals';
import { PupistryError } from '../../src/basics/errors.js';
import { withCheckout } from '../../src/workstation/checkout.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';

const BEFORE = { ...process.env };
afterEach(() => {
  for (const name of Object.keys(process.env)) if (!(name in BEFORE)) delete process.env[name];
  Object.assign(process.env, BEFORE);
});

test("git gets the user's own variables", async () => {
  const repo = gitRepo();
  repo.git('config', 'alias.variables', '!env');
  const own = {
    GIT_SSH_COMMAND: 'ssh -i key',
    GIT_ASKPASS: '/bin/echo',
    GIT_CONFIG_COUNT: '1',
    GIT_CONFIG_KEY_0: 'core.sshCommand',
    GIT_CONFIG_VALUE_0: 'ssh',
  };
  Object.assign(process.env, own);
  const seen = await withCheckout(repo.path, (git) => git.raw('variables'));
  expect(seen.split('\n')).toEqual(expect.arrayContaining(Object.entries(own).map((pair) => pair.join('='))));
});

test("a hook's variables do not lead to another repository", async () => {
  const [repo, other] = [gitRepo(), gitRepo()];
  Object.assign(process.env, { GIT_DIR: `${other.path}/.git`, GIT_WORK_TREE: other.path });
  expect(await withCheckout(repo.path, (git) => git.revparse('--absolute-git-dir'))).toBe(
    `${repo.path}/.git`,
  );
});

test('a failure that prints nothing is still one', async () => {
  const { path } = gitRepo();
  const failing = withCheckout(path, (git) => git.raw('rev-parse', '--quiet', '--verify', 'absent'));
  await expect(failing).rejects.toThrow(`git failed in ${path}: exit code 1`);
  await expect(failing).rejects.toBeInstanceOf(PupistryError);
});

test("a failure gives git's own words", async () => {
  const failing = withCheckout(scratch(), (git) => git.raw('ls-remote', './absent'));
  await expect(failing).rejects.toThrow(/^git failed in .*does not appear to be a git repository/);
});
