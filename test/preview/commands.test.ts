import { beforeAll, describe, expect, it } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { diffCatalogs } from '../../src/preview/diff/diff-catalogs.js';
import { lookup } from '../../src/preview/lookup.js';
import { builder } from '../build/fixture.js';
import { ageKey } from '../hieracrypt/keys.js';
import { encryptedSite } from '../hieracrypt/support.js';
import { runCli } from '../support/cli.js';
import { gitRepo } from '../support/git.js';

const data = (password: string, user: string) => `
password: ${password}
port: 5432
enabled: true
users: { ${user}: { shell: /bin/zsh } }
`;

const FILES = {
  'hiera.yaml': `version: 5
defaults: { datadir: data, data_hash: yaml_data }
hierarchy:
  - { name: role, path: "roles/%{facts.role}.yaml" }
  - { name: variables, path: "%{::tier}-%{zone}.yaml", datadir: public }
`,
  'manifests/site.pp': `$tier = 'gold'
node default {
  $zone = 'east'
  if $facts['role'] == 'db' { fail("cannot use \${lookup('password')}") }
  file { '/etc/app': content => "port=\${lookup('port')}\\nurl=db://u:\${lookup('password').upcase}@host\\n" }
  lookup('users').each |$name, $user| { user { $name: * => $user } }
}`,
  'public/gold-east.yaml': `servers: [ntp1, 2.0]\ntoken: "hunter2-%{zone}"\nlookup_options: { token: { convert_to: Sensitive } }`,
  'data/roles/web.yaml': data('old-horse-battery', 'alice'),
  'data/roles/db.yaml': data('db-horse-battery', 'carol'),
  'facts/web1.yaml': 'role: web',
  'facts/db1.yaml': 'role: db',
  'data/roles/broken.yaml': 'password: *horse',
  'facts/broken.yaml': 'role: broken',
};
const SECRETS = /horse|alice|bruno|carol|5432|zsh/i;

describe('with HieraCrypt', () => {
  let site: Awaited<ReturnType<typeof encryptedSite>>;
  const run = (...args: string[]) => runCli([...args, '--config', site.workstation.file]);

  beforeAll(async () => {
    const enrolled = `${ageKey().text}{ "role": "web", "tier": "gold", "zone": "east" }`;
    const nodeFiles = ['nodes/web1', 'nodes/db1', 'groups/workers'].map((name) => [
      `hieracrypt/${name}`,
      enrolled,
    ]);
    site = await encryptedSite(
      { ...FILES, ...Object.fromEntries(nodeFiles) },
      { hieracrypt_public: ['public'] },
    );
    await site.publish();
    site.control.commit({ 'data/roles/web.yaml': data('new-horse-battery', 'bruno') });
    await build(site.workstation);
  }, 600_000);

  it('diff --catalog masks data in content, titles and errors', async () => {
    const { code, stdout, stderr } = await run('diff', '--catalog', '--markdown');
    expect(stdout).toContain('        port=***\n-       url=db://u:***@host\n+       url=db://u:***@host\n');
    expect(stdout).toMatch(/- User\[\*\*\*\].*\n\+ User\[\*\*\*\].*\n\+ +shell => '\*\*\*'/);
    expect(stdout).toMatch(/Error in the new release: db1 in master.*cannot use \*\*\*/s);
    expect(stdout.replace(/^.*/, '') + stderr).not.toMatch(SECRETS);
    expect(stdout).toMatch(/broken in master.*Unable to parse/s);
    expect(code).toBe(4);
  }, 600_000);

  it('--show-data shows it', async () => {
    const { groups } = await diffCatalogs(site.workstation, { showData: true, nodes: ['web1'] });
    expect(groups[0].resources.map(({ title }) => title)).toEqual(['/etc/app', 'alice', 'bruno']);
  }, 600_000);

  it('lookup sees the variables of site.pp and of the node block', async () => {
    const { code, stdout } = await run('lookup', 'servers', '--node', 'web1', '--explain');
    expect(stdout).toContain('Path "public/gold-east.yaml"');
    expect(stdout).toMatch(/\n\n- ntp1\n- 2\n$/);
    expect(code).toBe(0);
  }, 600_000);

  it('lookup masks data, even where the manifests fail', async () => {
    const result = await lookup(site.workstation, {
      key: 'users',
      node: 'db1',
      merge: 'deep',
      explain: true,
    });
    expect(result).toMatchObject({ found: true, masked: true, files: ['data/roles/db.yaml'] });
    expect(site.workstation.logged()).toMatch(/manifests fail.*site.pp:4: .*cannot use \*\*\*/);
    expect(JSON.stringify(result)).not.toMatch(SECRETS);
  }, 600_000);

  it.each([
    [false, '[sensitive]'],
    [true, 'hunter2-east'],
  ])(
    'lookup shows a Sensitive value only when asked (%s)',
    async (showData, value) => {
      const result = await lookup(site.workstation, { key: 'token', node: 'web1', explain: true, showData });
      expect(result).toMatchObject({ value, masked: !showData });
      expect(result.explanation?.includes('hunter2')).toBe(showData);
    },
    600_000,
  );

  it('lookup fails for a key that is not there', async () => {
    const { code, stdout, stderr } = await run('lookup', 'nothing', '--node', 'web1', '--json');
    expect([code, JSON.parse(stdout).found]).toEqual([1, false]);
    expect(stderr).toContain('web1 has no value for nothing in master');
  }, 600_000);

  it.each([
    [{ node: 'web2' }, 'web1'],
    [{ node: 'web1', environment: 'mastre' }, 'master'],
  ])('lookup corrects a misspelt name in %j', async (options, meant) => {
    await expect(lookup(site.workstation, { key: 'a', ...options })).rejects.toMatchObject({
      exitCode: 2,
      advice: `Did you mean "${meant}"?`,
    });
  });
});

it('lookup --explain hides a Sensitive hash that lacks the part asked for', async () => {
  const control = gitRepo();
  control.commit({
    'hiera.yaml': 'version: 5',
    'manifests/site.pp': '',
    'data/common.yaml':
      'db: { password: hunter2, user: db }\nlookup_options: { db: { convert_to: Sensitive } }',
    'facts/web1.yaml': 'role: web',
  });
  const site = builder(control);
  await site.build();
  const { found, explanation } = await lookup(site, { key: 'db.pasword', node: 'web1', explain: true });
  expect(found).toBe(false);
  expect(explanation).toContain('Found key: "db" value: ***');
  expect(explanation).not.toContain('hunter2');
}, 600_000);
