// What the build refuses, and which Connect files HieraCrypt gives to whom.
import { describe, expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { packageRecords, packagedFiles, planAccess } from '../../src/hieracrypt/access.js';
import { lacksPackage } from '../../src/preview/node-grant.js';
import { EnvironmentSecrets } from '../../src/secrets/delivery/environment-secrets.js';
import { readLastBuild } from '../../src/workstation/last-build.js';
import { ageKey } from '../hieracrypt/keys.js';
import { contentsBelow, encryptedSite, markersIn, nodeFile } from '../hieracrypt/support.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { treeOf } from './support.js';

const OWN = `version: 5
hierarchy:
  - {name: Connect, data_hash: pupistry::connect, paths: ['nodes/%{trusted.certname}.config', common.config]}
`;
const UPSTREAM =
  ":backends: [connect]\n:connect: {:datadir: data}\n:hierarchy: ['nodes/%{clientcert}', common]\n";
const key = ageKey();

async function planned(files: Record<string, string>, facts = {}, publicPaths: string[] = []) {
  const all = {
    'hiera.yaml': OWN,
    'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1', ...facts }),
    ...files,
  };
  const read = async (paths: readonly string[]) =>
    paths.map((path) => Buffer.from(all[path as 'hiera.yaml']));
  const control = { items: treeOf(all).items, read };
  return { control, access: await planAccess(control, 'production', publicPaths) };
}

async function accessTo(...site: Parameters<typeof planned>) {
  const { access } = await planned(...site);
  const grant = access.grants[0]!;
  return {
    given: packagedFiles(access, grant).map(({ path }) => path.replace('data/', '')),
    recorded: packageRecords(access)(grant).facts.map(({ path }) => path.join('.')),
  };
}

describe('HieraCrypt', () => {
  const sites = { 'data/sites/east.config': '', 'data/sites/west.config': '' };

  test('records the facts that choose an include, and needs no others', async () => {
    const common =
      'host("%{fqdn}") { ip: "%{ip}" } where = "%{::site}" include "sites/${where}" include "%{environment}"';
    expect(
      await accessTo(
        { 'data/common.config': common, 'data/production.config': '', ...sites },
        { site: 'east' },
      ),
    ).toEqual({
      given: ['common.config', 'sites/east.config', 'production.config'],
      recorded: ['clientcert', 'site'],
    });
  });

  test("an imported key's fact counts only where a path rests on its value", async () => {
    const common = `import from yaml('zones.yaml') { zone = "%{rack}" ip = "%{fqdn}" } include "sites/\${zone}"`;
    const files = { 'data/common.config': common, 'data/zones.yaml': 'r1: west', ...sites };
    expect(await accessTo(files, { rack: 'r1' })).toEqual({
      given: ['common.config', 'zones.yaml', 'sites/west.config'],
      recorded: ['clientcert', 'rack'],
    });
    await expect(accessTo(files)).rejects.toThrow('a path rests on %{rack}');
  });

  test('a node fits a group whose files include others', async () => {
    const { access } = await planned({
      'hieracrypt/groups/workers': nodeFile(ageKey(), { clientcert: null }),
      'data/common.config': "include 'more'",
      'data/more.config': 'a = 1',
    });
    expect(lacksPackage(access, { name: 'w1', certname: 'w1', file: 'facts/w1.yaml', facts: {} })).toBe(
      false,
    );
  });

  test('an imported file asks for no secret, and answers for none', async () => {
    const token = (name: string) => `"%{lookup('trocla_lookup::plain::${name}')}"`;
    const { access, control } = await planned(
      {
        'hiera.yaml': `${OWN}  - {name: Secrets, data_hash: yaml_data, paths: [own.yaml, pupistry-secrets.yaml]}\n`,
        'data/own.yaml': `mine: ${token('mine')}`,
        'data/common.config':
          "import from yaml('db.yaml') { a = 'port' } import from yaml('../open.yaml') { b = 'b' }",
        'data/db.yaml': `port: 1\ntheirs: ${token('theirs')}\ntrocla_lookup::plain::mine: other`,
        'open.yaml': 'b: 1',
      },
      {},
      ['open.yaml'],
    );
    const secrets = await EnvironmentSecrets.open(control, access, testContext().settings);
    expect(String(secrets!.standInText(access.grants[0])).match(/\w+(?=.?: .?STANDIN)/g)).toEqual(['mine']);
  });

  test.each([
    ['include "sites/%{site}*"', {}, 'a path rests on %{site}, whose value is not known here'],
    ['include "sites/%{site}"', { site: '*' }, 'the value of %{site} would act as a path'],
    ['include "sites/%{site}"', { site: 'north' }, 'no file matches data/sites/north.config'],
    ['t("%{site}") { a: 1 } all = t(/.*/) include "sites/${all.keys.join}*"', {}, 'a path rests on %{site}'],
  ])('refuses %s for %j', async (common, facts, message) => {
    await expect(accessTo({ 'data/common.config': common, ...sites }, facts)).rejects.toThrow(
      `hieracrypt/nodes/web1: data/common.config:1: ${message}`,
    );
  });

  test.each([
    ['a file outside the datadir', { 'data/common.config': "include '../other/a'" }],
    [
      'one that a name leads to',
      { 'data/common.config': "p = '../other/a.config' import from yaml(p) { a = 'b' }" },
    ],
    ['one that only a node yet to come would read', { 'data/nodes/web9.config': 'include "../other/%{x}"' }],
    [
      'an include where the datadir is the root',
      { 'hiera.yaml': `${OWN}defaults: {datadir: .}`, 'common.config': "include 'other/a'" },
    ],
  ])('leaves nothing in clear: %s', async (_, files) => {
    const all = { ...files, 'other/a.config': '' };
    await expect(accessTo(all)).rejects.toThrow(
      /config:1: this may read other\/a.config, which no datadir covers/,
    );
    expect((await accessTo(all, {}, ['other'])).given).not.toContain('other/a.config');
  });

  test("follows upstream's backend past what only that backend can do", async () => {
    const common = `import from puppetdb do hosts = 'Class[Web]' end
      import from yaml('/etc/kept-on-the-node.yaml') { pin = 'pin' }
      import from yaml('data/old.yaml') { zone = 'zone' }
      users = user('a').to_resource('user')
      include "sites/\${zone}"`;
    const files = { 'hiera.yaml': UPSTREAM, 'data/old.yaml': 'zone: west', ...sites };
    expect((await accessTo({ ...files, 'data/common.config': common })).given).toEqual([
      'common.config',
      'old.yaml',
      'sites/west.config',
    ]);
    await expect(accessTo({ ...files, 'data/common.config': `${common} include "\${pin}"` })).rejects.toThrow(
      'common.config:2: the value of pin is not known until Puppet runs',
    );
  });

  test.each([
    ['our backend', OWN, 'secrets.yaml'],
    ["upstream's", UPSTREAM, 'data/secrets.yaml'],
    [
      "upstream's in version 5",
      OWN.replace('data_hash: pupistry::', 'hiera3_backend: ').replaceAll('.config', ''),
      'data/secrets.yaml',
    ],
  ])(
    'with %s, each node holds what it reads and no more, and the store nothing',
    async (_, hierarchy, imported) => {
      const { publish, node, store, workstation } = await encryptedSite({
        'hiera.yaml': hierarchy,
        'data/common.config': `a = 'MARKER-all' include "parts/%{role}/*"`,
        'data/parts/web/one.config': "b = 'MARKER-web'",
        'data/parts/db/one.config': `import from yaml('${imported}') { c = 'c' }`,
        'data/parts/worker/one.config': "b = 'MARKER-worker'",
        'data/secrets.yaml': 'c: MARKER-imported',
        'data/nodes/web1.config': "include 'only/web1'",
        'data/only/web1.config': "d = 'MARKER-web1'",
      });
      await publish();
      const nodes = [node('web1'), node('db1')];
      for (const one of nodes) await one.apply();
      expect(nodes.map((one) => one.held())).toEqual([
        ['all', 'web', 'web1'],
        ['all', 'imported'],
      ]);
      expect(markersIn(contentsBelow(store))).toEqual([]);
      // Otherwise it would take an earlier release's packages of the same commit, which lack the includes.
      expect((await readLastBuild(workstation.settings)).index.environments[0]).toMatchObject({
        packaging: expect.stringMatching(/-connect1$/),
      });
    },
  );
});

describe('the build', () => {
  const faulty = {
    'manifests/site.pp': '',
    'data/common.config':
      "fine = 1\ninclude 'absent'\ninclude 'more.conf'\nimport from yaml('old.yaml') { a = 'b' }",
    'data/more.conf': 'a = b.system("ls")',
    'data/old.yaml': 'a: [',
    'data/unread/typo.config': '\n\nport: 80',
    'data/unread/many.config': "t('%{n}') iterate n from 1 to 501 { a: 1 }",
    'data/unread/secret.config': `a = "x\${fine}%{lookup('trocla_lookup::plain::db')}"`,
    'site/app/files/web.config': '<configuration/>',
  };
  const workstation = (hierarchy: string) =>
    testContext({ build: { puppetcode: gitRepo({ ...faulty, 'hiera.yaml': hierarchy }).path } });

  test('names the fault of every file, read or not, and makes nothing', async () => {
    const context = workstation(OWN);
    const message = await build(context, {}).then(String, (error) => error.message);
    expect(message.match(/\S+:\d+(?=: )/g).sort()).toEqual([
      'data/common.config:2',
      'data/more.conf:1',
      'data/old.yaml:1',
      'data/unread/many.config:1',
      'data/unread/secret.config:1',
      'data/unread/typo.config:3',
    ]);
    await expect(readLastBuild(context.settings)).rejects.toThrow();
  });

  test.each([true, false])(
    'takes no Connect file for YAML that names secrets, HieraCrypt %s',
    async (hieracrypt) => {
      const level = '  - {name: Secrets, data_hash: yaml_data, path: pupistry-secrets.yaml}\n';
      const files = {
        'hiera.yaml': hieracrypt ? OWN + level : OWN,
        'data/common.config': "# from trocla\nt('a') { b: 1 }\nc = {d: 'trocla_x'}\n",
        ...(hieracrypt && { 'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1' }) }),
      };
      const context = testContext({ build: { puppetcode: gitRepo(files).path, hieracrypt } });
      await expect(build(context, {})).resolves.toHaveProperty('version');
    },
  );

  test('warns of names that no file defines, and of imported keys that are missing', async () => {
    const files = {
      'hiera.yaml': OWN,
      'data/common.config': `url = "\${prot}/" typo = dbpas
        import from yaml('old.yaml') into old:: { oops = 'admns' fine = 'admins' }
        with app:: do port = 1 include 'part' into db:: end
        known = [own, app::port, app::db::user, old::fine] unscoped = port`,
      'data/part.config': "user = 'a'",
      'data/nodes/web1.config': 'own = 1',
      'data/old.yaml': 'admins:',
    };
    const context = testContext({ build: { puppetcode: gitRepo(files).path } });
    await build(context, {});
    expect(context.logged().match(/(?<=data\/common.config:).*(?=\. Nodes get no value)/g)).toEqual([
      '1: no Connect file defines prot',
      '1: no Connect file defines dbpas',
      '4: no Connect file defines port',
      '2: data/old.yaml has no key admns',
    ]);
  });

  test("only warns a site that keeps upstream's backend, also from a warm cache", async () => {
    const context = workstation(UPSTREAM);
    for (let run = 0; run < 2; run += 1) await build(context, {});
    expect(context.logged().match(/Connect may fail on data\/unread\/typo.config:3: /g)).toHaveLength(2);
  });
});
