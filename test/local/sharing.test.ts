// Runs that have no fleet to collect from, with the real Puppet.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { applyLocal } from '../../src/local/apply.js';
import { builtSite, realHost } from '../deploy/support.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { startSshd } from '../support/sshd.js';
import { privatePuppet } from './support.js';

function siteWith(code: string, out: string) {
  return {
    'pupistry/sharing.yaml': "notes: { type: Notify }\nlog: { tag: 'svc:log' }\nntp: { tag: 'svc:ntp' }\n",
    'hiera.yaml': 'version: 5',
    'data/common.yaml': '"svc:ntp": [from-data]',
    'manifests/site.pp': `pupistry_tag { 'svc:log': value => 'me' }
      @@exec { '/bin/true': }
      Schedule <<| |>>
      file { '${out}': content => lookup('svc:ntp')[0] }
      ${code}`,
  };
}

async function apply(code: string, args: string[] = []) {
  const [directory, out] = [scratch(), join(scratch(), 'out')];
  writeFiles(directory, siteWith(code, out));
  const context = testContext({ agent: { puppet_args: privatePuppet() } });
  const { outcome } = await applyLocal(context, { directory, noop: false, force: false, puppetArgs: args });
  return { outcome, said: context.logged(), written: existsSync(out) ? readFileSync(out, 'utf8') : null };
}

const ASKING = [
  ['Notify <<| |>>', 'cannot collect Notify from other nodes'],
  ["$a = puppetdb_query('nodes {}')", 'cannot answer the query "nodes {}"'],
  ["$b = lookup('svc:log', undef, undef, [])", 'cannot look up the tag svc:log.'],
];

test.each(ASKING)('a local run applies nothing when a rule would serve %s', async (code, words) => {
  const { outcome, said, written } = await apply(code);
  expect([outcome, written]).toEqual(['failed', null]);
  expect(said).toMatch(new RegExp(`Error: .*${words.replace(/[{}]/g, '.')}.*--no-storeconfigs`));
});

test('told to do without, it names all that it lacks and does not publish', async () => {
  const { outcome, said, written } = await apply(ASKING.map(([code]) => code).join('\n'), [
    '--no-storeconfigs',
  ]);
  expect([outcome, written]).toEqual(['applied', 'from-data']);
  for (const [, words] of ASKING) expect(said).toContain(`Warning: This run ${words}`);
  expect(said).toContain('no other node gets: @@Exec, tag svc:log.');
});

test('a deploy applies tags and exports, and fails on a collector that a rule would serve', async () => {
  const sshd = await startSshd();
  const hosts = { plain: realHost(sshd), lb: realHost(sshd, { facts: { role: 'lb' } }) };
  const out = hosts.plain.at('out');
  const site = await builtSite(sshd, siteWith("if $facts['role'] == 'lb' { Notify <<| |>> }", out));
  const { of, logged } = await site.deployTo(hosts);
  expect([of.plain?.error, hosts.plain.read('out')]).toEqual([null, 'from-data']);
  expect(logged).toMatch(/plain \| Warning: This run cannot collect Schedule/);
  expect(logged).toMatch(
    /plain \| Warning: This run cannot look up the tag svc:ntp, so Hiera's data stands in/,
  );
  expect(of.lb?.error).toContain('before it applied anything');
  expect(logged).toMatch(/lb +\| Error: .*cannot collect Notify/);
});
