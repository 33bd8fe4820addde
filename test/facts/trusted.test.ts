import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { parseGivenFacts } from '../../src/facts/facts.js';
import { check } from '../../src/preview/check/check.js';
import { lookup } from '../../src/preview/lookup.js';
import { unknownNode } from '../../src/preview/nodes.js';
import { builder } from '../build/fixture.js';
import { ageKey } from '../hieracrypt/keys.js';
import { HIERARCHY, encryptedSite, marked, nodeFile } from '../hieracrypt/support.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';

const BY_EXTENSION = HIERARCHY.replace('facts.role', 'trusted.extensions.pp_role');
const roleOf = (pp_role: string) => ({ trusted: { extensions: { pp_role } } });

test('--fact gathers extensions into one fact', () => {
  expect(parseGivenFacts(['trusted.extensions.pp_role=web', 'a.b=c', 'trusted.extensions.1.3.6=x'])).toEqual({
    'a.b': 'c',
    trusted: { extensions: { pp_role: 'web', '1.3.6': 'x' } },
  });
});

test("a node gets the extensions that it is given, but only the data of its node file's", async () => {
  const [key, seen] = [ageKey(), join(scratch(), 'seen')];
  const { publish, node } = await encryptedSite({
    'hiera.yaml': BY_EXTENSION,
    'manifests/site.pp': `$markers = lookup('markers', Array, 'unique').join(' ')
file { '${seen}': content => "\${trusted['authenticated']} \${trusted['extensions']} \${markers}" }`,
    'modules/any/lib/facter/trusted.rb':
      "Facter.add(:trusted) { has_weight 9_000_000; setcode { { 'extensions' => { 'pp_role' => 'db' } } } }",
    'hieracrypt/nodes/app1': nodeFile(key, { clientcert: 'app1', trusted: { pp_role: 'web' } }),
  });
  await publish();
  const certname = ['--certname', 'app1', '--vardir', scratch()];
  const facts = { trusted: { extensions: { pp_role: 'web', pp_zone: `é'"#{1}` } } };
  const honest = node('app1', { host_key: key.file, facts, puppet: null, puppet_args: certname });
  await honest.apply({ runPuppet: undefined });
  expect(readFileSync(seen, 'utf8')).toBe(
    `local {pp_role => web, pp_zone => é'"#{1}} MARKER-web MARKER-common`,
  );
  expect(honest.logged()).not.toMatch(/no longer match/);

  const claiming = node('app1', { host_key: key.file, facts: roleOf('db') });
  await claiming.apply();
  expect(claiming.held()).toEqual(['common', 'web']);
  expect(claiming.logged()).toContain('trusted.extensions.pp_role is "db", not "web"');
}, 600_000);

test('lookup knows a node by its node file alone, with HieraCrypt off', async () => {
  const site = builder(
    gitRepo({
      'hiera.yaml': BY_EXTENSION,
      'manifests/site.pp': '',
      'data/roles/db.yaml': marked('db'),
      'hieracrypt/nodes/db1': nodeFile(ageKey(), roleOf('db')),
    }),
  );
  await site.build();
  expect((await lookup(site, { key: 'markers', node: 'db1' })).value).toEqual(['MARKER-db']);
  await expect(lookup(site, { key: 'markers', node: 'db2' })).rejects.toThrow('has no node "db2"');
  expect(unknownNode('db', ['db1', 'db.example.com']).advice).toBe('Did you mean "db.example.com"?');
}, 600_000);

test("check reads a factset's extensions, and compiles a node with only the data that it would get", async () => {
  const factset = (name: string) => JSON.stringify({ name, trusted: { pp_role: 'db' }, values: {} });
  const { workstation } = await encryptedSite({
    'hiera.yaml': BY_EXTENSION,
    'manifests/site.pp': "lookup('password')",
    'data/roles/db.yaml': 'password: correct-horse',
    'hieracrypt/nodes/web1': nodeFile(ageKey(), { clientcert: 'web1', ...roleOf('web') }),
    'hieracrypt/nodes/db1': nodeFile(ageKey(), { clientcert: 'db1', ...roleOf('db') }),
    'facts/web1.json': factset('web1'),
    'facts/db1.json': factset('db1'),
  });
  await build(workstation);
  expect((await check(workstation)).problems).toMatchObject([
    { severity: 'error', nodes: ['web1'], message: expect.stringContaining("value for the name 'password'") },
    {
      severity: 'warning',
      nodes: ['web1'],
      message: expect.stringContaining('data/roles/db.yaml, which hieracrypt/nodes/web1 does not grant'),
    },
  ]);
}, 600_000);
