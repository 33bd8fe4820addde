import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { build } from '../../src/build/build.js';
import { modulesOfCheckout } from '../../src/build/checkout-modules.js';
import { explainAccess } from '../../src/build/hieracrypt/survey.js';
import { formatLock } from '../../src/build/lock/lock-file.js';
import { compose } from '../../src/compose/compose.js';
import { addSubmodule, builder } from '../build/fixture.js';
import { HIERARCHY, contentsBelow, encryptedSite, markersIn } from '../hieracrypt/support.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';

const OUTPUT = 'data/nodes/web1.yaml';
const USES_DB = 'functionalities: {1_db: [db]}\n';

/** Names without an ending are those in pupistry/compose/. */
function inputs(files: Record<string, string>) {
  return Object.fromEntries(
    Object.entries(files).map(([name, text]) => [
      /\.|^Puppetfile$/.test(name) ? name : `pupistry/compose/${name}.yaml`,
      text,
    ]),
  );
}

function checkout(files: Record<string, string>, build = {}) {
  const [root, context] = [scratch(), testContext({ build })];
  const installed = () => modulesOfCheckout(context, root);
  writeFiles(
    root,
    inputs({ 'hiera.yaml': HIERARCHY, 'hosts/web1': USES_DB, 'templates/db': 'a: 1\n', ...files }),
  );
  const text = (path = OUTPUT) => readFileSync(join(root, path), 'utf8');
  const run = async (check = false) =>
    (await compose(context, { root, check, installed })).files.map(({ state }) => state);
  return { root, run, text, logged: context.logged };
}

async function composed(files: Record<string, string>) {
  const { run, text } = checkout(files);
  await run();
  return parse(text(), { version: '1.1' });
}

test('one piece serves twice, with defaults, chains and types', async () => {
  const data = await composed({
    'templates/db': `prefixes: [db_]
required_facts: [db_name]
conf: {"%{::db_name}": {user: "%{::db_user}", ssl: "%{::db_ssl}", url: "%{::db_url}"}}`,
    'defaults/db': `db_name: app
db_user: "%{::db_name}_rw"
db_ssl: {value: 'yes', type: boolean}
db_url: {value: '', type: nilable, comment: Where it is.}`,
    'hosts/web1': 'functionalities: {1_db: [db: one_, db: two_]}',
    'hosts/web1_facts': "{one_name: shop, two_name: wiki, two_ssl: 'no', two_url: x}",
  });
  expect(data).toEqual({
    conf: {
      shop: { user: 'shop_rw', ssl: true, url: null },
      wiki: { user: 'wiki_rw', ssl: false, url: 'x' },
    },
  });
});

test('groups count in the order of their names, and pieces merge deeply', async () => {
  const data = await composed({
    'templates/db': '{classes: [a, b], m: {x: 1, z: [{k: 1, l: 2}]}, s: db, kept: [1]}',
    'templates/web/proxy': '{classes: [b, c], m: {w: 2, z: [{l: 2, k: 1}, 3]}, s: proxy, kept: }',
    'hosts/web1': 'functionalities: {2_web: [web/proxy], 1_db: [db], 3_none: }',
  });
  expect(data).toEqual({
    classes: ['a', 'b', 'c'],
    m: { x: 1, w: 2, z: [{ k: 1, l: 2 }, 3] },
    s: 'proxy',
    kept: [1],
  });
});

test('only a name is renamed, each prefix in its own way, and what is not defined is left to Hiera', async () => {
  const data = await composed({
    'templates/db': `prefixes: [app_, conn_]
a: "%{::app_name} %{facts.conn_host} %{conn_host} %{::my_app_name} %{::app_rack} %{lookup('app_name')}"
b: ["%{::app_on}", "is %{::app_on}", "%{::app_port}", "%{::app_hosts}", "%{::app_hosts.1}", "%{::app_key}"]`,
    'defaults/db': `app_name: app_one
conn_host: "%{::fqdn}"
app_on: {value: 'OFF', type: boolean}
app_port: 0640
app_hosts: [a, "%{::app_name}"]
app_key:`,
    'hosts/web1': 'functionalities: [db: {app_: one_, conn_: c1_}]',
    'hosts/web1_facts': 'one_key: >\n  ENC[PKCS7,MIIB\n  eQ==]\n',
  });
  expect(data).toEqual({
    a: "app_one %{::fqdn} %{::fqdn} %{::my_app_name} %{::one_rack} %{lookup('app_name')}",
    b: [false, 'is OFF', '0640', ['a', 'app_one'], 'app_one', 'ENC[PKCS7,MIIB eQ==]\n'],
  });
});

test("Ruby reads a piece's values from the result as it reads them from the piece", async () => {
  const piece = String.raw`base: &base {mode: 0640, quoted: '0640', version: 1.10, big: 123456789012345678901, "7": s}
merged: {<<: *base, mode: 0600}
words: [yes, 'yes', No, y, ~, NULL, '', -1, 1_000, 0x1f, 12:30, 1e3, .5, -.inf, 10.0.0.1, -x, !!str 5]
ports: {443: b, 80: a, true: c, __proto__: d}
odd: ["a: b #c", "\x85\u2028\x7f\0", "é 😀", '"', "- x", "\\"]
block: |
  one
   two
blank:
`;
  const { root, run } = checkout({ 'templates/db': piece });
  await run();
  const script = 'ARGV.each { |file| p YAML.unsafe_load_file(file) }';
  const { stdout } = spawnSync(
    'ruby',
    ['-ryaml', '-e', script, 'pupistry/compose/templates/db.yaml', OUTPUT],
    {
      cwd: root,
      encoding: 'utf8',
    },
  );
  const [expected, actual] = stdout.split('\n');
  expect(expected).toMatch(/"mode" ?=> ?416/);
  expect(actual).toBe(expected);
});

test('--check writes nothing, and a formatter, CRLF or a byte-order mark makes nothing stale', async () => {
  const { root, run, text } = checkout({ 'templates/db': 'a: [x, 1]\n' });
  expect([await run(true), existsSync(join(root, 'data'))]).toEqual([['new'], false]);
  expect([await run(), await run(true)]).toEqual([['new'], ['unchanged']]);
  const formatted = `\ufeff${text().replaceAll('"x"', "'x'").replaceAll('\n', '\r\n')}`;
  writeFiles(root, inputs({ [OUTPUT]: formatted, 'templates/db': '\ufeffa:\r\n- x\r\n- 1\r\n' }));
  expect(await run()).toEqual(['unchanged']);
  writeFiles(root, inputs({ 'templates/db': 'a: [x, "1"]' }));
  expect([await run(true), text()]).toEqual([['changed'], formatted]);
});

test('it warns of values that nothing uses or gives, and gives the lines that the Puppetfile lacks', async () => {
  const { run, logged } = checkout({
    'templates/db':
      'dependencies:\n- stdlib\n- own\n- pg\n- other\nprefixes: db_\na: "%{::db_port} %{::fqdn}"',
    'hosts/web1_facts': 'db_nmae: x',
    modules: `pg: {name: acme/postgres, repo: "https://git.example.com/it's.git", repo_type: git, ref_type: tag, ref_value: 1.10}`,
    Puppetfile: "mod 'puppetlabs-stdlib', '9.0.0'\n",
    'site/own/manifests/init.pp': '',
  });
  await run();
  expect(logged().match(/(?<=pupistry\/compose\/).*/g)).toEqual([
    'hosts/web1_facts.yaml:1: no piece uses db_nmae, so it is in no data file.',
    'templates/db.yaml:7: web1 has no value for db_port, so Hiera will look for a fact.',
    String.raw`templates/db.yaml:4: the environment has no module acme/postgres. Add: mod 'acme/postgres', :git => 'https://git.example.com/it\'s.git', :tag => '1.10'`,
    'templates/db.yaml:5: the environment has no module other.',
  ]);
});

test.each([
  [{}, ['other.']],
  [{ puppetfile: false }, ['ranged.', 'stdlib.', 'other.']],
])('a split Puppetfile and a lock count as a build counts them: %j', async (settings, lacking) => {
  const entry = { type: 'forge', source: 'acme-stdlib', version: '1.0.0', sha256: 'a'.repeat(64) } as const;
  const { run, logged } = checkout(
    {
      'templates/db': 'dependencies: [ranged, stdlib, other]',
      Puppetfile: "instance_eval(File.read(File.join(__dir__, 'more.rb')))\n",
      'more.rb': "mod 'acme-ranged', '>= 1.0.0'\n",
      'pupistry.lock': formatLock({
        dependencies: true,
        exclusions: [],
        modules: [{ name: 'stdlib', entry }],
      }),
    },
    settings,
  );
  await run();
  expect(logged().match(/(?<=has no module ).*|not checked/g)).toEqual(lacking);
});

const chain = (length: number, value: (next: string) => string) =>
  Array.from({ length }, (_, n) => `v${n}: ${value(`%{::v${n + 1}}`)}\n`).join('') + `v${length}: x\n`;
const output = (path: string) => ({ 'hosts/web1': `${USES_DB}output: ${path}\n` });
const made = (format: number) => `# Made by "pupistry compose" (format ${format}) from x. Do not edit.\n{}\n`;

test.each([
  [{ 'templates/db': 'a: 1\nb: [SECRET\n' }, /templates\/db.yaml:\d: this is not valid YAML/],
  [{ 'templates/db': '- a\n' }, 'templates/db.yaml:1: this file must be a map'],
  [{ 'defaults/db': 'a: 1\nb:\n' }, 'defaults/db.yaml:2: web1 has no value for b.'],
  [{ 'templates/db': 'a: 1\nrequired_facts: [c]\n' }, 'templates/db.yaml:2: web1 has no value for c.'],
  [
    { 'defaults/db': 'a: "%{::b}"\nb: "x%{::a}"\n' },
    'db.yaml:2: these values refer to each other: a -> b -> a.',
  ],
  [
    { 'defaults/db': 'a: {type: boolean}', 'hosts/web1_facts': '\na: SECRETf' },
    'facts.yaml:2: a is not a boolean',
  ],
  [{ 'defaults/db': 'a:\n  value: 1\n  type: bool\n' }, 'db.yaml:3: the type of a must be'],
  [{ 'defaults/db': 'a:\n  value: 1\n  tpye: boolean\n' }, 'db.yaml:3: a may have value, type and comment'],
  [{ 'defaults/db': 'a: [SECRET]\nb: "x%{::a}"' }, 'db.yaml:2: a, which is used inside text, must be text'],
  [{ 'defaults/db': 'k: a', 'templates/db': 'a: 1\n"%{::k}": 2' }, 'db.yaml:2: with its values filled in'],
  [{ 'defaults/db': chain(40, (next) => `"${next}"`) }, 'db.yaml:32: a chain of references may be 32'],
  [{ 'defaults/db': chain(30, (next) => `"${next.repeat(9)}"`) }, /db.yaml:\d+: the result is too large/],
  [{ 'defaults/db': chain(30, (next) => `["${next}", "${next}"]`) }, /db.yaml:\d+: the result is too large/],
  [
    { 'hosts/web1': 'functionalities:\n  a:\n  - bd\n' },
    'web1.yaml:3: there is no pupistry/compose/templates/bd',
  ],
  [{ 'hosts/web1': 'functionalities: [../../../hiera]' }, 'web1.yaml:1: there is no'],
  [{ 'hosts/web1': 'functionalities: [db: one_]' }, 'web1.yaml:1: db has no prefixes'],
  [{ 'hosts/web1': 'functionalities: [db: {x_: y_}]' }, 'web1.yaml:1: db has no prefix x_'],
  [{ 'hosts/web1': '\nfunctionalites: [db]' }, "web1.yaml:2: a host's file has functionalities and output"],
  [output('../outside.yaml'), 'web1.yaml:2: ../outside.yaml is not a path inside the environment'],
  [output('/tmp/x.yaml'), 'web1.yaml:2: /tmp/x.yaml is not a path inside the environment'],
  [output('other/web1.yaml'), 'web1.yaml:2: no level of hiera.yaml reads other/web1.yaml'],
  [output('data/nodes/a.yaml'), 'hosts/a.yaml makes data/nodes/a.yaml too'],
  [{ 'hosts/web2_facts': 'a: 1' }, 'web2_facts.yaml belongs to no host'],
  [{ 'host/web2': USES_DB }, 'host/web2.yaml would not be read'],
  [{ [OUTPUT]: 'mine: 1\n' }, 'web1.yaml was not made by "pupistry compose"'],
  [{ [OUTPUT]: made(2) }, 'web1.yaml has format 2'],
  [{ 'data/nodes/gone.yaml': made(1) }, 'gone.yaml was made by "pupistry compose", and no host makes it now'],
])('bad input %#: it says where, quotes no value and writes nothing', async (files, message) => {
  const { root, run } = checkout({ 'hosts/a': 'functionalities: []', ...files });
  const failure = run();
  await expect(failure).rejects.toThrow(message);
  await expect(failure).rejects.not.toThrow('SECRET');
  expect(existsSync(join(root, 'data/nodes/a.yaml'))).toBe(false);
});

test('it neither reads nor writes through a symlink', async () => {
  const { root, run } = checkout({});
  const elsewhere = scratch();
  mkdirSync(join(root, 'data'));
  symlinkSync(elsewhere, join(root, 'data/nodes'));
  await expect(run()).rejects.toThrow('data/nodes is a symlink');
  rmSync(join(root, 'data/nodes'));
  symlinkSync('../../../hiera.yaml', join(root, 'pupistry/compose/templates/linked.yaml'));
  await expect(run()).rejects.toThrow('linked.yaml is not a plain file');
  expect(contentsBelow(elsewhere)).toHaveLength(0);
});

test("build refuses a stale result, and under HieraCrypt a node gets its role's result and no input", async () => {
  const { control, workstation, publish, node, store } = await encryptedSite(
    inputs({
      'templates/db': 'markers: ["%{::marker}"]',
      'defaults/db': 'marker: MARKER-default',
      'hosts/app': `${USES_DB}output: data/roles/app.yaml`,
      'hosts/app_facts': 'marker: MARKER-app',
    }),
  );
  await expect(build(workstation, {})).rejects.toThrow('Composed data is out of date: data/roles/app.yaml.');
  await compose(workstation, { root: control.path, installed: async () => [] });
  const enrolled = readFileSync(join(control.path, 'hieracrypt/nodes/web1'), 'utf8');
  control.commit({ 'hieracrypt/nodes/web1': enrolled.replace('"web"', '"app"') });
  await publish();
  expect(markersIn(contentsBelow(store))).toEqual([]);
  const web1 = node('web1', {}, { role: 'app' });
  await web1.apply();
  expect([web1.held(), existsSync(web1.at('master/pupistry'))]).toEqual([['app', 'common', 'web1'], false]);
  const { files } = await explainAccess(workstation, 'pupistry/compose/hosts/app_facts.yaml');
  expect(files).toMatchObject([{ public: false, nodes: [] }]);

  control.commit(inputs({ 'hosts/app_facts': 'marker: other' }));
  await expect(build(workstation, {})).rejects.toThrow('out of date');
});

test('pieces in a submodule need build.submodules, and HieraCrypt withholds them', async () => {
  const pieces = gitRepo({ 'db.yaml': 'a: 1\n', 'unused.yaml': 'b: MARKER-piece\n' });
  const { control, workstation, publish, store } = await encryptedSite(
    inputs({ 'hosts/app': USES_DB, 'data/nodes/app.yaml': made(1).replace('{}', 'a: 1') }),
    { submodules: true },
  );
  addSubmodule(control, 'pupistry/compose/templates', pieces.path, pieces);
  expect(await builder(control).failure()).toMatch(/templates is a submodule.*Set build.submodules/s);
  await publish();
  expect(markersIn(contentsBelow(store))).toEqual([]);
  const { files } = await explainAccess(workstation, 'pupistry/compose/templates/unused.yaml');
  expect(files).toMatchObject([{ public: false, nodes: [] }]);
});
