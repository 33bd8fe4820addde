import { expect, test } from '@jest/globals';
import { needsOfCheckout } from '../../../src/secrets/needs/checkout.js';
import { ageKey } from '../../hieracrypt/keys.js';
import { HIERARCHY, nodeFile } from '../../hieracrypt/support.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { WITH_LEVEL, token } from './support.js';

const NODE = nodeFile(ageKey(), { clientcert: 'web1.example.com', role: 'web' });
const [OWN, ROLE, COMMON] = ['data/nodes/web1.example.com.yaml', 'data/roles/web.yaml', 'data/common.yaml'];
const byLevel = (name: string) => token(name).replace('trocla_lookup', 'trocla_hierarchy');

async function needsOf(files: Record<string, string | Buffer>, stored: string[] = []) {
  const root = scratch();
  writeFiles(root, { 'hiera.yaml': WITH_LEVEL, 'pupistry/nodes/web1': NODE, ...files });
  const question = {
    environment: 'master',
    publicPatterns: [],
    isStored: (key: string) => stored.includes(key),
  };
  return (await needsOfCheckout(root, question))[0].needs;
}

const named = async (...args: Parameters<typeof needsOf>) =>
  (await needsOf(...args)).map(({ format, key, line }) => `${format} ${key} ${line}`);
const failure = (files: Record<string, string>) =>
  needsOf(files).then(JSON.stringify, (error) => `${error.message}\n${error.advice}`);

test('tokens are found in any value, and not in comments or the files of others', async () => {
  const text = `# old: ${token('plain::comment')}
a: ${token('plain::a::b', 'hiera')} # ${token('plain::comment')}
b: [{deep: ${token('mysql::c', 'alias')}}]
c: |
  user=app
  pass=%{ lookup("trocla_lookup::plain::d") } and %{lookup('"trocla_lookup::plain::e.f"')}
d: "%{literal('%')}{lookup('trocla_lookup::plain::quoted')}"
e: ${token('plain::own')}
trocla_lookup::plain::own: answered
pupistry::secrets:
  - g
  - bcrypt::h
  - {key: "i::j", format: sha1}
  - "root_%{facts.role}"
  - 0123
---
`;
  const expected = [
    'bcrypt h 12',
    'mysql c 3',
    'plain 0123 15',
    'plain a::b 2',
    'plain d 6',
    'plain e.f 6',
    'plain g 11',
    'plain root_web 14',
    'sha1 i::j 13',
  ];
  for (const saved of [text, `\ufeff${text.replaceAll('\n', '\r\n')}`])
    expect(await named({ [COMMON]: saved, 'data/roles/db.yaml': `a: ${token('plain::other')}` })).toEqual(
      expected,
    );
});

test('Hiera 3, with JSON and eyaml', async () => {
  const files = {
    'hiera.yaml':
      ':backends: [eyaml, json, yaml]\n:hierarchy: [pupistry-secrets, "roles/%{::role}", common]\n',
    'hieradata/common.json': `{\n\t"a": ${token('plain::a')}\n}`,
    'hieradata/roles/web.eyaml': `b: ENC[PKCS7,AAAA]\n:c: ${byLevel('plain::c')}`,
  };
  expect(await named(files)).toEqual(['plain hiera/roles/web/c 2', 'plain a 2']);
  expect(await failure({ ...files, 'hiera.yaml': files['hiera.yaml'].replace(', yaml', '') })).toContain(
    'have yaml among its :backends',
  );
});

test('a token that a plain value overrides is not needed, unless Hiera may merge it', async () => {
  const common = { [COMMON]: `a: &a ${token('plain::a')}\nb: [${token('plain::b')}]\n` };
  const keys = async (role: string, more = '') =>
    (await needsOf({ [COMMON]: common[COMMON] + more, [ROLE]: role })).map(({ key }) => key);
  expect(await keys(`a: ${token('mysql::z')}\nb: []`)).toEqual(['z', 'b']);
  expect(await keys('a: [x]')).toEqual(['a', 'b']);
  expect(await keys('other: {a: x}')).toEqual(['a', 'b']);
  expect(await keys('a: x', 'c: *a')).toEqual(['a', 'b']);
  for (const name of ['a', '^.*'])
    expect(await keys('a: x', `lookup_options: {"${name}": {merge: unique}}`)).toEqual(['a', 'b']);
  expect(
    await keys('a: x', 'lookup_options: {"^profile::": {merge: deep}, a: {convert_to: Sensitive}}'),
  ).toEqual(['b']);
});

test('options are merged shallowly, from the general to the particular', async () => {
  const needs = await needsOf({
    [COMMON]: `a: [${token('plain::a')}, ${token('pgsql::a')}, ${token('sshkey::public')}]
trocla_options: {length: 10, charset: numeric, pgsql: {length: 11, encode: md5}}
trocla_options::a: {length: 12, pgsql: {username: "%{facts.role}", length: 13}}
trocla_options::public: {sshkey: {trocla_key: pair, render: {pubonly: true}}}
pupistry::secrets: [{key: b, length: 14}]`,
    [OWN]: 'trocla_options: {charset: shellsafe}',
  });
  const charset = 'shellsafe';
  expect(needs.map(({ name, key, options }) => [name, key, options])).toEqual([
    ['trocla_lookup::pgsql::a', 'a', { charset, length: 13, encode: 'md5', username: 'web' }],
    ['trocla_lookup::plain::a', 'a', { charset, length: 12 }],
    ['trocla_lookup::plain::b', 'b', { charset, length: 14 }],
    ['trocla_lookup::sshkey::public', 'pair', { charset, length: 10, render: { pubonly: true } }],
  ]);
});

test("a higher level's options for a format leave a lower one's render in force", async () => {
  const [need] = await needsOf({
    [COMMON]: `a: ${token('sshkey::a')}\ntrocla_options::a: {sshkey: {render: {pubonly: true}, comment: all}}`,
    [OWN]: 'trocla_options::a: {sshkey: {comment: web1}}',
  });
  expect(need.options).toEqual({ comment: 'web1', render: { pubonly: true } });
});

test('a secret is interpolated again when another key looks its key up', async () => {
  const needs = await needsOf({
    [COMMON]: `a: ${token('plain::a', 'alias')}\nb: {c: ${token('plain::b', 'alias')}}\nd: ${token('plain::d', 'alias')}`,
    [OWN]: `url: "db://%{lookup('a')}@%{ hiera(\\"b.c\\") }/%{lookup('dd')}"`,
  });
  expect(needs.map(({ interpolated }) => interpolated)).toEqual([true, true, false]);
});

test('the hierarchy is searched by key, and a new secret goes to the first level or to order_override', async () => {
  const key = async (more: string, ...stored: string[]) =>
    (await needsOf({ [COMMON]: `a: ${byLevel('mysql::k')}\n${more}` }, stored))[0].key;
  const override = 'trocla_options::k: {order_override: "roles/%{::role}"}';
  expect(await key('')).toBe('hiera/nodes/web1.example.com/k');
  expect(await key('', 'hiera/common/k', 'hiera/roles/web/k', 'hiera/roles/db/k')).toBe('hiera/roles/web/k');
  expect(await key(override)).toBe('hiera/roles/web/k');
  expect(await key(override, 'hiera/common/k')).toBe('hiera/common/k');
  // What was made for it is not displaced by what is made later for others.
  expect(await key(override.replace('roles', 'teams'), 'hiera/common/k', 'hiera/teams/web/k')).toBe(
    'hiera/teams/web/k',
  );
});

test.each([
  [
    token('plain::a.b'),
    `a dot divides a key unless it is quoted.\nWrite it as "%{lookup('\\"trocla_lookup::plain::a.b\\"')}".`,
  ],
  [token('plain::%{facts.role}'), 'one interpolation cannot hold another'],
  ['"%{lookup(trocla_lookup::plain::a)}"', 'plain quotes right inside the brackets'],
  ['"%{lookup(‘trocla_lookup::plain::a’)}"', 'plain quotes right inside the brackets'],
  ['"%{trocla_lookup::plain::a}"', 'it needs lookup, hiera or alias'],
  [token('plain::a').replace('%', '$'), 'it is not between "%{" and "}"'],
  [token('plain::a').replace('}', ''), 'it is not between "%{" and "}"'],
  [token('plain::a', 'alias').replace('%', 'x%'), 'an alias must be the whole value'],
  [token('a'), 'is not of the form trocla_lookup::FORMAT::KEY'],
  [token('plain::a').replace('trocla', 'Trocla'), 'is not of the form trocla_lookup::FORMAT::KEY'],
  [token('plain::a').replace('_', '-'), 'is not of the form trocla_lookup::FORMAT::KEY'],
  ...['trocla_lokup', 'trocla', 'torcla_lookup'].map((slip) => [
    token('plain::a', 'alias').replace('trocla_lookup', slip),
    'Did you mean "trocla_lookup::plain::a"?',
  ]),
  [token('mysql::a').replace('lookup::', 'heirarchy::'), 'Did you mean "trocla_hierarchy::mysql::a"?'],
  [token('plian::a'), 'there is no format "plian"'],
])('%s is refused', async (value, reason) => {
  const message = await failure({ [ROLE]: `a: b\nkey: ${value}\n` });
  expect(message).toContain('data/roles/web.yaml:2: key: ');
  expect(message).toContain(reason);
});

test("keys that only look like tokens are the site's own", async () => {
  const names = ['trocla::plain::own', 'trocla::config::keysize', 'vault_lookup::plain::a'];
  const files = {
    [ROLE]: `a: "${names.map((name) => `%{lookup('${name}')}`).join()}"\ntomcat_options: {a: b}`,
    [COMMON]: 'trocla::plain::own: x',
  };
  expect(await needsOf(files)).toEqual([]);
});

test('a fault in options, grants or hiera.yaml names its own place', async () => {
  const asking = { [ROLE]: `key: ${token('sshkey::a')}` };
  const cases = {
    'trocla_options:\n  charset: nope':
      'common.yaml:1: trocla_options: for secret a: there is no character set "nope"',
    'trocla_options::a: {passphrase: "ENC[PKCS7,MIIB]"}':
      'trocla_options::a: the option passphrase is encrypted',
    'trocla_options::a: {rendr: {pubonly: true}}': 'there is no option or format "rendr"',
    'trocla_options::a: {sshkey: {renders: {pubonly: true}}}': 'Did you mean "render"?',
    'trocla_options::a: {ssh_key: {render: {pubonly: true}}}': 'Did you mean "sshkey"?',
    'trocla_options::a:\n  render:\n  pubonly: true':
      'trocla_options::a: for secret a: the option "pubonly" must be inside "render"',
    'trocla_options: {backup: {sshkey: {render: {pubonly: true}}}}': 'would be passed over',
    'trocla_options::a: {output: {pubonly: true}}': 'would be passed over',
    'torcla_options::a: {render: {pubonly: true}}': 'Did you mean "trocla_options::a"?',
    'trocla_options: {backup: {render: {pubonly: true}}}': 'the render in "backup" would be passed over',
    'pupistry::secrets: [{key: b, format: sshkey, sshkey: {render: {pubonly: true}}}]':
      'would be passed over',
    'trocla_option::a: {render: {pubonly: true}}': 'Did you mean "trocla_options::a"?',
    'trocla_options:a: {render: {pubonly: true}}': 'Did you mean "trocla_options::a"?',
    'trocla_options::a: {bit: 4096}': 'Did you mean "bits"?',
    'trocla_options: 32': 'common.yaml:1: trocla_options: it must be a map',
    'trocla_options: {order_override: "%{::site}"}': 'common.yaml:1: trocla_options: %{::site} is not known',
    'pupistry::secrets: a': 'common.yaml:1: pupistry::secrets: it must be a list',
    'pupistry::secrets: [{format: plain}]': 'one of its items names no secret',
    'pupistry::secrets: [{key: a, format: sshkey, render: {pubonly: true}}]':
      'with other options than data/roles/web.yaml:1: key does',
    "a: b\nb: %{lookup('trocla_lookup::plain::a')}": 'common.yaml:2: this is not valid YAML',
  };
  for (const [text, message] of Object.entries(cases))
    expect(await failure({ ...asking, [COMMON]: text })).toContain(message);
  for (const hierarchy of [HIERARCHY, WITH_LEVEL.replace('path: pup', 'data_hash: json_data, $&')])
    expect(await failure({ ...asking, 'hiera.yaml': hierarchy })).toContain(
      'web.yaml:1: key: it names secret a, but no level',
    );
});
