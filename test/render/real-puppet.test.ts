import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { build } from '../../src/build/build.js';
import { nodeRenderer } from '../../src/render/on-node.js';
import { workstationRenderer } from '../../src/render/on-workstation.js';
import { render } from '../../src/render/render.js';
import { filesIn } from '../agent/support.js';
import { sshKey } from '../hieracrypt/keys.js';
import { HIERARCHY, contentsBelow, encryptedSite, nodeFile } from '../hieracrypt/support.js';
import { privatePuppet } from '../local/support.js';
import { secretSite } from '../secrets/delivery/support.js';
import { runCli, runCliJson } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';

const GOOD = {
  'first.erb': ["<%= hiera('list') %> <%= hiera(:off, true) %> <%= hiera('hash.a') %>", '["n"] false 1'],
  'merged.erb': ["<%= hiera_array('list').sort!.join %> <%= hiera_hash('hash').keys.sort.join %>", 'cn ab'],
  'changes.erb': [
    "<% hiera('list') << 'x'; hiera('word') << 'x' -%>\n<%= hiera('list') + [hiera('word')] %>",
    '["n", "café"]',
  ],
  'facts.erb': ["<%= hiera('site.racks.1') %> <%= hiera('role') %> <%= @tier %>", 'r2 from-hiera gold'],
  'trusted.erb': ["<%= hiera('trusted.certname') %> <%= hiera('trusted.extensions.pp_role') %>", 'web1 shop'],
  'defaults.erb': ["<%= hiera('no', 'd') %>|<%= hiera('no', nil) %>|<%= hiera_array('site', []) %>", 'd||[]'],
  'variable.erb': ["<%= hiera('by_tier') %> <%= hiera('password') %>", 'yes-gold MARKER-password'],
  'plain.epp': [
    "<%= lookup('password') %> <%= $tier %> <%= hiera_array('list') %>",
    'MARKER-password gold [n, c]',
  ],
};

const BAD = {
  'missing.erb': ["\n<%= hiera('nothing') %>", '2: There is no value for nothing, and no default'],
  'syntax.erb': ['\n\n<%= 1 +* %>', '3: syntax error'],
  'syntax.epp': ['\n<%= $a b ] %>', '2: Syntax error'],
  'missing.epp': [
    "\n<%= lookup('nothing') %>",
    "2: Function lookup() did not find a value for the name 'nothing'",
  ],
  'method.erb': ["<%= hiera('token').nope %>", '1: nope is not defined for String'],
  'name.erb': ['<%= nope %>', '1: nope is not defined'],
  'quoting.erb': ["<%= Integer(hiera('token')) %>", '1: invalid value for Integer(): "***"'],
  'quoting.epp': [
    "<% fail(lookup('token')) %>",
    '1: Evaluation Error: Error while evaluating a Function Call, ***',
  ],
  'hash.erb': ["<%= hiera_hash('token') %>", '1: token is not a hash'],
  'out.erb': ['<% custom_out { |text| text } %>', '1: custom_out is not supported'],
  'mode.erb': ["<% custom_file('x', mode: 644) %>", '1: A mode is written in octal'],
  'owner.erb': ["<% mkdir_p('x', owner: 'no-such-user') %>", '1: This machine has no user no-such-user'],
  'exit.erb': ['<% exit %>', '1: The template calls exit'],
  'deep.erb': ['<% f = -> { f.call }; f.call %>', '1: stack level too deep'],
};

function templates(cases: Record<string, string[]>, directory = scratch()) {
  writeFiles(directory, Object.fromEntries(Object.entries(cases).map(([name, [text]]) => [name, text])));
  return directory;
}

describe('on a node', () => {
  const applied = join(scratch(), 'applied');
  let installing: ReturnType<typeof install> | undefined;
  async function install() {
    const key = sshKey();
    const { publish, node, site } = await encryptedSite({
      'hiera.yaml': `${HIERARCHY}  - {name: tier, path: "tiers/%{::tier}.yaml"}\n`,
      'pupistry/sharing.yaml': '{}\n',
      'manifests/site.pp': `file { '${applied}': content => 'x', noop => false }
pupistry_tag { 'web': value => 'x' }
include broken
$tier = 'gold'`,
      'modules/broken/manifests/init.pp': "class broken { fail('needs other nodes') }",
      'data/tiers/gold.yaml': 'by_tier: yes-gold',
      'data/common.yaml': `{list: c, hash: {b: 2}, role: from-hiera, word: café, token: MARKER-token,
  password: MARKER-password, lookup_options: {password: {convert_to: Sensitive}}}`,
      'data/nodes/web1.yaml': "{list: ['n'], hash: {a: 1}, 'off': false}",
      'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1', role: 'web', tier: 'gold' }),
      'hieracrypt/nodes/db1': nodeFile(sshKey(), { clientcert: 'db1', role: 'db', tier: 'tin' }),
      'hieracrypt/groups/workers': nodeFile(sshKey(), { clientcert: null, role: 'worker', tier: 'tin' }),
    });
    await publish();
    const puppet_args = ['--certname', 'web1', ...privatePuppet()];
    const agent = { node_name: 'web1', host_key: key.file, puppet_args };
    const installer = node('web1', { host_key: key.file });
    await installer.apply();
    const facts = { role: 'web', site: { racks: ['r1', 'r2'] }, trusted: { pp_role: 'shop' } };
    return site.node({ agent: { ...agent, facts, puppetcode: installer.settings.agent.puppetcode } });
  }

  test('the single-file agent fills ERB and EPP from the installed release, and applies nothing', async () => {
    const { file } = await (installing ??= install());
    const [directory, out] = [templates(GOOD), scratch()];
    const { username } = userInfo();
    writeFiles(directory, {
      'own.erb': `<% mkdir_p '/etc/a', mode: 0750; custom_file '/etc/a/b', owner: '${username}', mode: '0640' %>b`,
    });
    const args = [packageFile('dist/agent.mjs'), 'render', directory, '-r', '--out', out, '--config', file];
    const { status, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8', env: process.env });
    expect([status, stderr]).toEqual([
      0,
      expect.stringMatching(/^.*A class fails here.*needs other nodes.*\n$/),
    ]);
    const expected = Object.entries(GOOD).map(([name, [, text]]) => [name.slice(0, -4), text]);
    expect(filesIn(out)).toEqual({ ...Object.fromEntries(expected), 'etc/a/b': 'b' });
    const modes = ['first', 'etc/a', 'etc/a/b'].map((name) => statSync(join(out, name)).mode & 0o777);
    expect([modes, existsSync(applied)]).toEqual([[0o600, 0o750, 0o640], false]);
  });

  test('each bad template is named with its line, no value is quoted, and nothing is written', async () => {
    const node = await (installing ??= install());
    const directory = templates({ ...BAD, 'good.erb': ['good'] });
    const before = readdirSync(directory);
    const drifted = nodeRenderer(node, { facts: ['role=db'] });
    const failure = await render(node, drifted, { paths: [directory], recurse: true }).catch(
      (error) => error,
    );
    for (const [name, [, message]] of Object.entries(BAD))
      expect(failure.message).toContain(`${directory}/${name}:${message}`);
    expect(failure.message + node.logged()).not.toContain('MARKER');
    expect(node.logged()).toContain('Hiera may lack files: role is "db", not "web"');
    expect([failure.exitCode, readdirSync(directory)]).toEqual([4, before]);
    const elsewhere = nodeRenderer(node, { environment: 'other' });
    await expect(render(node, elsewhere, { paths: [directory], recurse: true })).rejects.toThrow(
      'not installed',
    );
  });
});

test('a node whose runs are given a fact by a flag must be given it here too', async () => {
  const { publish, node } = await encryptedSite();
  await publish();
  const web1 = node('web1');
  await web1.apply({ facts: ['role=web'] });
  const rendering = nodeRenderer(web1, {})({ templates: [], findsOwners: true });
  await expect(rendering).rejects.toThrow('are given facts on the command line: role.');
});

test('on a workstation, text that rests on a stand-in is only a preview', async () => {
  const control = gitRepo({
    'hiera.yaml': `version: 5
hierarchy:
  - {name: eyaml, lookup_key: eyaml_lookup_key, path: common.eyaml}
  - {name: Connect, data_hash: pupistry::connect, path: '%{trusted.extensions.pp_role}.config'}`,
    'manifests/site.pp': '',
    'data/common.eyaml': 'password: ENC[PKCS7,MIIBeQ==]',
    'data/shop.config': 'port = 80',
    'pupistry/stand-ins.yaml': 'data: {token: made-up}',
    'facts/web1.yaml': '{clientcert: web1, trusted: {pp_role: shop}}',
  });
  const context = testContext({ build: { puppetcode: control.path } });
  await build(context, {});
  const renderer = workstationRenderer(context, { node: 'web1', showData: true });
  const [site, out] = [templates({ 'site.erb': ["<%= hiera('token') %>"] }), scratch()];
  await expect(render(context, renderer, { paths: [site], recurse: true, node: 'web1' })).rejects.toThrow(
    /^Stand-ins may .*site.erb/,
  );
  expect(readdirSync(site)).toEqual(['site.erb']);

  control.commit({ 'manifests/site.pp': "$password = lookup('password')" });
  await build(context, {});
  const others = templates({
    'encoded.erb': ["<%= [@password].pack('m0') %>"],
    'real.erb': ["<%= hiera('port') %> <%= hiera('trusted.extensions.pp_role') %>"],
  });
  const { standIns } = await render(context, renderer, { paths: [others], recurse: true, node: 'web1', out });
  expect(standIns).toContain(join(others, 'encoded.erb'));
  expect(filesIn(out).real).toBe('80 shop');
});

test('so is all text of an environment with secrets, since a stand-in may bear no mark', async () => {
  const made = await secretSite({ 'facts/web1.yaml': '{clientcert: web1, role: web}' });
  const context = made.colleague();
  await context.build();
  const renderer = workstationRenderer(context, { node: 'web1', showData: true });
  const answer = await renderer({ templates: [{ name: 'a.erb', source: '0' }], findsOwners: false });
  expect(answer.templates).toMatchObject([{ hasStandIns: true }]);
});

test('examples/composed-and-rendered goes through check, diff --catalog, apply and render, under HieraCrypt', async () => {
  const [directory, target, key] = [scratch(), join(scratch(), 'target'), sshKey()];
  cpSync(packageFile('examples/composed-and-rendered'), directory, { recursive: true });
  const control = gitRepo({ 'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1' }) }, directory);
  const site = await newSite();
  const workstation = site.workstation({ build: { puppetcode: directory, hieracrypt: true } });
  const config = ['--config', workstation.file];
  const run = (...args: string[]) => runCli([...args, ...config], { cwd: directory });
  const succeed = (...args: string[]) => runCliJson([...args, ...config], { cwd: directory });
  for (const command of ['build', 'push']) await succeed(command);

  const values = 'pupistry/compose/hosts/web1_facts.yaml';
  writeFiles(directory, { [values]: readFileSync(join(directory, values), 'utf8').replace("'no'", "'yes'") });
  expect(await run('compose', '--check')).toMatchObject({
    code: 1,
    stdout: 'changed    data/nodes/web1.yaml\n',
  });
  await succeed('compose');
  control.commit({});
  await succeed('build');
  expect(await succeed('check')).toMatchObject({
    problems: [],
    environments: [{ nodes: [{ name: 'web1', passed: true }] }],
  });
  expect((await run('diff', '--catalog', '--show-data')).stdout).toContain('postgres+tls://wiki_rw@');
  const preview = scratch();
  expect(await succeed('render', 'templates', '-r', '--node', 'web1', '--out', preview)).toMatchObject({
    masked: true,
    standIns: [],
  });
  expect(filesIn(preview).pgpass).toBe('localhost:5432:***:***:***\n'.repeat(2));
  await succeed(
    'render',
    'templates/pgpass.erb',
    '--node',
    'web1',
    '--out',
    preview,
    '--show-data',
    '--force',
  );
  await succeed('push');
  expect(String(contentsBelow(workstation.settings.general.store_path!))).not.toContain('example-password');

  const puppet_args = ['--certname', 'web1', ...privatePuppet()];
  const node = site.node({
    agent: { node_name: 'web1', host_key: key.file, facts: { target }, puppet_args },
  });
  await runCliJson(['apply', '--config', node.file]);
  const installed = join(node.settings.agent.puppetcode, 'master/templates');
  const out = scratch();
  await runCliJson(['render', installed, '--recurse', '--out', out, '--config', node.file]);
  expect(filesIn(target)).toEqual({
    'orders.url': 'postgres+tls://orders_rw@localhost/orders\n',
    'wiki.url': 'postgres+tls://wiki_rw@localhost/wiki\n',
  });
  const pgpass =
    'localhost:5432:orders:orders_rw:example-password-1\nlocalhost:5432:wiki:wiki_rw:example-password-2\n';
  expect(filesIn(out)).toEqual({
    pgpass,
    [`${target.slice(1)}/backup.conf`]: 'host = web1\ndatabases = orders wiki\n',
  });
  expect(filesIn(preview).pgpass).toBe(pgpass);
}, 600_000);
