import { expect, test } from '@jest/globals';
import { correctedName } from '../../../src/format/environment-name.js';
import { isSecretBranch } from '../../../src/secrets/delivery/branches.js';
import { testContext } from '../../support/context.js';

test.each([
  ['release-*', 'release-1', true],
  ['release-*', 'release-1/mine', false],
  ['release/**', 'release/1/fix', true],
  ['release/**', 'release', false],
  ['{production,staging}', 'staging', true],
  ['{production,staging}', '{production,staging}', false],
  ['@(production|staging)', '@(production|staging)', false],
  ['v1.0', 'v1-0', false],
  ['production', 'mine/production', false],
])('the pattern %s, for the branch %s', async (pattern, branch, expected) => {
  const source = '/srv/control';
  const { settings } = testContext({ build: { puppetcode: source, secret_branches: [pattern] } });
  expect(await isSecretBranch(settings, { name: correctedName(branch), branch, source })).toBe(expected);
});
