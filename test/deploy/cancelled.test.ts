// Outside the agent too, a run that a resource cancels, as `reboot` does, is no success.
import { existsSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { applyLocal } from '../../src/local/apply.js';
import { privatePuppet } from '../local/support.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { startSshd } from '../support/sshd.js';
import { builtSite, realHost } from './support.js';

const CANCELLED = { outcome: 'stopped', exitCode: 1, error: expect.stringContaining('cancelled the rest') };

function siteThatCancels() {
  const last = `${scratch()}/last`;
  const control = gitRepo({
    'hiera.yaml': ':hierarchy: common\n',
    'hieradata/common.yaml': 'name: first',
    'modules/halt/lib/puppet/type/halt.rb': `Puppet::Type.newtype(:halt) do
      newparam(:name)
      define_method(:refresh) { Puppet::Application.stop! }
    end`,
    'manifests/site.pp': `notify { lookup('name'): } ~> halt { 'now': } -> file { '${last}': content => '' }`,
  });
  return { control, last };
}

test('deploy says so, and starts no later batch', async () => {
  const sshd = await startSshd();
  const { control, last } = siteThatCancels();
  const site = await builtSite(sshd, control);
  const { of, logged } = await site.deployTo({ one: realHost(sshd), two: realHost(sshd) }, { batch: 1 });
  expect([of, existsSync(last)]).toMatchObject([{ one: CANCELLED, two: { outcome: 'skipped' } }, false]);
  expect(logged).not.toContain('ignored');
});

test('apply --local says so', async () => {
  const { control, last } = siteThatCancels();
  const context = testContext({ agent: { puppet_args: privatePuppet() } });
  const result = await applyLocal(context, { directory: control.path, noop: false, force: false });
  expect([result, existsSync(last)]).toMatchObject([CANCELLED, false]);
});
