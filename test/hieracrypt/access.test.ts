import { describe, expect, test } from '@jest/globals';
import { assignedVariables } from '../../src/hiera/manifest-variables.js';
import { packagedFiles, unreadFiles } from '../../src/hieracrypt/access.js';
import {
  type Files,
  RECIPIENT,
  accessOf,
  emptyFiles,
  grantOf,
  pathsFor,
  version5,
} from '../hiera/support.js';

const withheld = async (files: Files, patterns?: string[]) =>
  [...(await accessOf(files, patterns)).withheld].sort();
const version3 = (datadir: string) =>
  JSON.stringify({ ':hierarchy': ['common'], ':yaml': { ':datadir': datadir } });

describe('what is withheld', () => {
  test('everything under a datadir, whether or not a level names it', async () => {
    const files = emptyFiles(
      'data/common.yaml',
      'data/.old/notes.txt',
      'database/x.yaml',
      'manifests/site.pp',
    );
    expect(await withheld({ ...files, 'hiera.yaml': 'version: 5' })).toEqual([
      'data/.old/notes.txt',
      'data/common.yaml',
    ]);
  });

  test('at the root, whatever a level could match for any node or environment', async () => {
    const data = [
      'a.yaml',
      'env/staging.yaml',
      'roles/base.json',
      'roles/web/base.json',
      'roles/web/eu/base.json',
    ];
    const hierarchy = version5({
      datadir: '.',
      paths: ['%{role}.yaml', 'env/%{environment}.yaml', 'roles/%{role}/base.json'],
    });
    const code = emptyFiles('roles/README', 'site/profile/files/x.yaml', 'Puppetfile');
    expect(await withheld({ ...emptyFiles(...data), ...code, 'hiera.yaml': hierarchy })).toEqual(data);
  });

  test('every directory that an interpolated datadir could be', async () => {
    const data = ['sites/common.yaml', 'sites/eu/x.txt', 'sites/staging/common.yaml'];
    const hierarchy = version5({ datadir: 'sites/%{environment}', path: 'common.yaml' });
    expect(await withheld({ ...emptyFiles(...data, 'sites/README'), 'hiera.yaml': hierarchy })).toEqual(data);
  });

  test("Bolt's data, which goes to no node", async () => {
    const hierarchy = JSON.stringify({
      version: 5,
      plan_hierarchy: [{ name: 'plans', datadir: 'plans', path: 'a.yaml' }],
    });
    expect(unreadFiles(await accessOf({ 'plans/a.yaml': '', 'hiera.yaml': hierarchy }))).toEqual([
      'plans/a.yaml',
    ]);
  });

  test('not what the settings list as public', async () => {
    const files = {
      ...emptyFiles('data/common.yaml', 'data/os/a/b.yaml', 'data/os.yaml', 'data/x.json'),
      'hiera.yaml': 'version: 5',
    };
    expect(await withheld(files, ['./data/os/', 'data/*.json', '!data/common.yaml'])).toEqual([
      'data/common.yaml',
      'data/os.yaml',
    ]);
  });

  test.each([
    '/etc/puppetlabs/code/environments/%{::environment}/hieradata',
    '/etc/puppet/environments/production/hieradata',
    '%{::settings::confdir}/%{::environment}/hieradata/',
    './hieradata',
  ])('the version 3 datadir %s', async (datadir) => {
    const files = { 'hieradata/common.yaml': '', 'hiera.yaml': version3(datadir) };
    expect(await withheld(files)).toEqual(['hieradata/common.yaml']);
    expect(await pathsFor(files, {})).toEqual(['hieradata/common.yaml']);
  });

  test('a directory on the node is passed over once the settings list it', async () => {
    const files = {
      'data/a.yaml': '',
      'hiera.yaml': version5({ datadir: '/etc/local', path: 'a.yaml' }, { path: 'a.yaml' }),
    };
    await expect(accessOf(files)).rejects.toThrow(/level "level 1".*\/etc\/local/);
    expect(await withheld(files, ['/etc/local'])).toEqual(['data/a.yaml']);
  });
});

describe('what cannot be decided names the level or the file', () => {
  test.each<[string, string | undefined, RegExp]>([
    ['no hiera.yaml', undefined, /no hiera\.yaml/],
    ['an empty one', '\n', /hiera\.yaml: it is empty/],
    ['bad YAML', 'version: 5\nhierarchy:\n  - path: %{x}\n', /hiera\.yaml: line 3/],
    ['version 4', 'version: 4', /versions 3 and 5/],
    [
      'a misspelt key',
      version5({ data_dir: 'secrets', path: 'a' }),
      /level "level 1" has an unknown key, "data_dir"/,
    ],
    ['two locations', version5({ path: 'a', glob: 'b' }), /both path and glob/],
    ['a function', version5({ path: "%{lookup('x')}.yaml" }), /level "level 1".*calls a function/],
    ['a class variable', version5({ path: '%{module_name}.yaml' }), /level "level 1".*module_name/],
    ['a datadir that is a fact', version5({ datadir: '%{site}/data', path: 'a' }), /starts with a variable/],
    [
      'a setting in version 5',
      version5({ datadir: '%{settings::confdir}/%{environment}/data', path: 'a' }),
      /confdir/,
    ],
    ['a way out', version5({ path: '../../other/data/a.yaml' }), /outside the environment/],
    ['a way out in braces', version5({ glob: '{a,../..}/*.yaml' }), /outside the environment/],
    ['dots after a fact', version5({ path: '%{x}/../../a.yaml' }), /"\.\." after/],
    [
      "another branch's data",
      version3('/etc/puppet/environments/staging/hieradata'),
      /level "common".*no telling/,
    ],
    ['a tree of its own', version3('/srv/hiera/%{environment}'), /no telling/],
    ['a glob for dots', version5({ glob: 'a/.*/*.yaml' }), /version of Ruby/],
    ['endless braces', version5({ glob: '{a,b}'.repeat(40) }), /more than 1000 patterns/],
  ])('%s', async (_, hierarchy, message) => {
    await expect(accessOf(hierarchy === undefined ? {} : { 'hiera.yaml': hierarchy })).rejects.toThrow(
      message,
    );
  });

  test.each<[string, Files]>([
    ['data/common.yaml', { 'data/common.yaml': '-> ../site/secret.yaml', 'site/secret.yaml': '' }],
    ['data/common.yaml', { 'data/common.yaml': '-> /etc/secret.yaml' }],
    ['data/nodes', { 'data/nodes': '-> ../site', 'site/secret.yaml': '' }],
    ['data/x', { 'data/x': '-> ../modules/secrets/x.yaml' }],
    ['data/loop', { 'data/loop': '-> loop' }],
    ['data', { data: '-> site', 'site/common.yaml': '' }],
  ])('the symlink %s', async (path, files) => {
    await expect(accessOf({ ...files, 'hiera.yaml': 'version: 5' })).rejects.toThrow(
      `${path} is a symlink out of the datadir`,
    );
  });

  test('a symlink inside the datadir becomes a copy', async () => {
    const access = await accessOf({
      'hiera.yaml': 'version: 5',
      'data/common.yaml': '-> shared/base.yaml',
      'data/shared/base.yaml': '',
      'hieracrypt/nodes/a': RECIPIENT,
    });
    expect(packagedFiles(access, access.grants[0])).toEqual([
      { path: 'data/common.yaml', source: 'data/shared/base.yaml', level: 'Common' },
    ]);
  });
});

describe('facts', () => {
  const files = emptyFiles('data/roles/web/a.yaml', 'data/roles/db/a.yaml', 'data/a.yaml');

  test.each([
    [{ path: 'roles/%{role}/a.yaml' }, '..'],
    [{ path: 'roles/%{role}%{role}/a.yaml' }, '.'],
    [{ path: 'roles/%{role}/a.yaml' }, 'web/../db'],
    [{ path: 'roles/%{role}/a.yaml' }, '%{other}'],
    [{ datadir: 'data/roles/%{role}', path: 'a.yaml' }, '..'],
    [{ glob: 'roles/%{role}/*.yaml' }, '*'],
    [{ glob: 'roles/%{role}/*.yaml' }, '{web,db}'],
    [{ glob: 'roles/{%{role},all}/*.yaml' }, 'web,db'],
    [{ glob: 'roles/[%{role}]*/*.yaml' }, 'a-z'],
    [{ mapped_paths: ['role', 'one', 'roles/%{one}/a.yaml'] }, ['web', '..']],
  ])('in %j, %j never acts as a path or a pattern', async (level, role) => {
    await expect(pathsFor({ ...files, 'hiera.yaml': version5(level) }, { role })).rejects.toThrow(
      /^hieracrypt\/nodes\/node: hiera\.yaml, level "level 1": .*would act as a path or a pattern/,
    );
  });

  test('one that is left out is noted, and one that is null is not', async () => {
    const hierarchy = version5({ path: '%{facts.os.family}%{role}%{trusted.certname}%{constructor}a.yaml' });
    expect(await grantOf({ ...files, 'hiera.yaml': hierarchy }, { role: null })).toMatchObject({
      files: [{ path: 'data/a.yaml' }],
      lacking: ['os.family', 'clientcert', 'constructor'],
    });
  });

  test('a variable that the main manifest assigns must be in the node file', async () => {
    const site = {
      ...files,
      'environment.conf': 'manifest = entry\n',
      'entry/deep/nodes.pp': "node default { $role = 'web' }",
      'hiera.yaml': version5({ path: 'roles/%{::role}/a.yaml' }),
    };
    await expect(pathsFor(site, { role: null })).rejects.toMatchObject({
      message: expect.stringContaining('$role is assigned in entry/deep/nodes.pp'),
      advice: expect.stringContaining('in the node file'),
    });
    expect(await pathsFor(site, { role: 'web' })).toEqual(['data/roles/web/a.yaml']);
  });

  test("a node file's environment stands for the one being built, as in the gem", async () => {
    const site = {
      ...emptyFiles('data/production.yaml', 'data/test.yaml'),
      'hiera.yaml': version5({ path: '%{environment}.yaml' }),
    };
    expect(await pathsFor(site, { environment: null })).toEqual(['data/production.yaml']);
    expect(await pathsFor(site, { environment: 'test' })).toEqual(['data/test.yaml']);
  });
});

test.each<[string, string[]]>([
  ['$a = 1 $b=2 if $c == 1 and $d =~ /x/ { $e = { $f => 1 } }', ['a', 'b', 'e']],
  ["node /^web'{/ { $a = 1 } node default { [$b, [$c]] = f() }", ['a', 'b', 'c']],
  ['class x ($a = {}) inherits y { $b = 1 if $z { $c = 1 } } $d = 1', ['d']],
  ["define x() { $a = 1 } function y() >> Hash { $b = 1 } class { 'z': } $c = 1", ['c']],
  ['[1].each |$x| { $a = 1 } $b = 4 / 2 $c = 6 / 3', ['b', 'c']],
  ["# $a = 1\n/* $b = 1 */ notice('$c = \\'', \"${f('}\"')} $d = 1\") $e = 1", ['e']],
  ['$a = @("END"/L)\n  it\'s $b = {\n  |- END\n$c = 1', ['a', 'c']],
])('the variables assigned outside classes in %j', (manifest, names) => {
  expect([...assignedVariables(manifest)].sort()).toEqual(names);
});

describe('an empty fact in a glob', () => {
  const site = (variable: string) => ({
    ...emptyFiles('data/by/a/x.yaml', 'data/by/b/x.yaml'),
    'hiera.yaml': version5({ glob: `by/%{${variable}}/**/*.yaml` }),
  });

  test.each(['trusted.certname', 'trusted.hostname', '::clientcert', 'fqdn', 'facts.networking.hostname'])(
    "never gives the other nodes' files for %s",
    async (variable) => {
      for (const value of [undefined, null, ''])
        expect(
          await pathsFor(site(variable), { clientcert: value, fqdn: value, networking: { hostname: value } }),
        ).toEqual([]);
      const facts = { clientcert: 'a', fqdn: 'a', networking: { hostname: 'a' } };
      expect(await pathsFor(site(variable), facts)).toEqual(['data/by/a/x.yaml']);
    },
  );

  test('is read as Hiera reads it where a node may really lack the fact, and is noted even if null', async () => {
    const { files, widening } = await grantOf(site('facts.role'), { role: null });
    expect([files.length, widening]).toEqual([2, ['facts.role']]);
    expect((await grantOf(site('facts.role'), { role: 'a' })).widening).toEqual([]);
  });
});

test('data among the node files, which would reach no node, is refused', async () => {
  const hierarchy = version5({ datadir: 'hieracrypt/data', path: 'common.yaml' });
  await expect(accessOf({ 'hiera.yaml': hierarchy, 'hieracrypt/data/common.yaml': '' })).rejects.toThrow(
    /hieracrypt\/data\/common\.yaml is data for level "level 1"/,
  );
});
