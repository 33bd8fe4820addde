// Secrets beyond the build: in local runs and previews with the real Puppet, and in deploy.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { readHostSecrets } from '../../../src/deploy/host-secrets.js';
import { findEnvironment } from '../../../src/format/environment-layout.js';
import { withCommitData } from '../../../src/hieracrypt/commit-data.js';
import { applyLocal } from '../../../src/local/apply.js';
import { check } from '../../../src/preview/check/check.js';
import { diffCatalogs } from '../../../src/preview/diff/diff-catalogs.js';
import { lookup } from '../../../src/preview/lookup.js';
import { push } from '../../../src/release/push.js';
import { addBranch } from '../../build/fixture.js';
import { builtSite, fakeHost } from '../../deploy/support.js';
import { contentsBelow, markersIn } from '../../hieracrypt/support.js';
import { privatePuppet } from '../../local/support.js';
import { testContext } from '../../support/context.js';
import { fakePuppet, fakePuppetProgram } from '../../support/fake-puppet.js';
import { scratch } from '../../support/scratch.js';
import { startSshd } from '../../support/sshd.js';
import { WITH_LEVEL, secretFiles, secretSite, token } from './support.js';

const AWKWARD = [
  '*x',
  '0123',
  'yes',
  '~',
  ':a',
  '1e3',
  ' a: b # c ',
  'one\r\n\ttwo\n\n',
  'é日本🔑\u0085\u2028\u007f\ufeff',
  '"\\\'',
  '100%{',
  'ENC[abcd]\n',
];
const VERSION_3 =
  ':backends: [yaml]\n:yaml:\n  :datadir: data\n:hierarchy: [pupistry-secrets, "roles/%{::role}", common]\n';
const local = { noop: false, force: false, facts: ['role=web'] };

test.each([
  ['5', { 'hiera.yaml': WITH_LEVEL.replace('path: pupistry', 'lookup_key: eyaml_lookup_key, $&') }],
  ['3', { 'hiera.yaml': VERSION_3 }],
])('Puppet reads each value as it was stored, with Hiera %s, and no cache keeps one', async (_, files) => {
  const output = join(scratch(), 'output');
  const values = { ...Object.fromEntries(AWKWARD.map((value, n) => [`k${n}`, value])), 'a.b': 'x%{y}z' };
  const { control, operator } = await secretSite(
    {
      ...files,
      'data/common.yaml': `all: [${AWKWARD.map((_, n) => token(`plain::k${n}`)).join(', ')}, '%{alias(''"trocla_lookup::plain::a.b"'')}']\n`,
      'manifests/site.pp': `file { '${output}': content => (lookup('all') + [lookup('app::password')]).join('|') }`,
    },
    values,
  );
  const context = testContext({
    build: { identity: operator.file },
    agent: { puppet_args: privatePuppet() },
  });
  expect(await applyLocal(context, { ...local, directory: control.path })).toMatchObject({ error: null });
  expect(readFileSync(output, 'utf8').split('|')).toEqual([...Object.values(values), 'MARKER-password']);
  expect(markersIn(contentsBelow(context.directory))).not.toContain('password');
});

test('a local run without the identity does not start Puppet', async () => {
  const { control } = await secretSite();
  const program = fakePuppetProgram(`echo '{"name":"web1","values":{"role":"web"}}'`);
  const puppet = fakePuppet();
  const running = applyLocal(testContext({ agent: { puppet: program.path } }), {
    ...local,
    directory: control.path,
    runPuppet: puppet.run,
  });
  await expect(running).rejects.toThrow('The data needs secrets, but build.identity is not set.');
  expect(puppet.requests).toEqual([]);
});

test('previews give each node its own stand-ins, even with the identity', async () => {
  const { publish, workstation, control, operator } = await secretSite({
    'facts/web1.yaml': 'role: web',
    'facts/db1.yaml': 'role: db',
    'data/common.yaml': `app::password: ${token('plain::unused')}\n`,
    'manifests/site.pp': `node web1 { notify { 'app': message => lookup('app::password') } }
node db1 { notify { 'db': message => lookup('db::hash') } }`,
  });
  await publish();
  const found = await lookup(workstation, { key: 'app::password', node: 'web1', showData: true });
  expect(found.value).toMatch(/^STANDIN\w{9}$/);

  control.commit(await secretFiles(operator, { db: 'MARKER-newer' }));
  await build(workstation);
  const diff = JSON.stringify(await diffCatalogs(workstation, { showData: true }));
  expect(diff).toContain(found.value);
  expect(diff).not.toContain('MARKER');

  // One node lacks a secret that the other has, and the other merges a value that it overrides.
  addBranch(control, 'feature', {
    'manifests/site.pp': `node web1 { lookup('app::password', Array, 'unique') }
node db1 { lookup('trocla_lookup::plain::db') }`,
  });
  await build(workstation);
  const { environments, problems } = await check(workstation);
  expect(environments.map(({ name, passed }) => [name, passed])).toEqual([
    ['feature', false],
    ['master', true],
  ]);
  expect(problems.map(({ message }) => message)).toEqual(
    problems.map(() => expect.stringContaining('gets_no_such_secret')),
  );
  expect(problems.flatMap(({ nodes }) => nodes).sort()).toEqual(['db1', 'web1']);
});

test('deploy sends a host its own secrets, and nothing without the identity or from another branch', async () => {
  const sshd = await startSshd();
  const { control, operator, publish, delivered } = await secretSite();
  await publish();
  addBranch(control, 'feature');
  const settings = { hieracrypt: true, secret_branches: ['master'] };
  const host = (name: string, role: string, own = {}) => {
    const made = fakeHost(sshd, 'exit 0', { node_name: name, ...own });
    made.write('real-facts', JSON.stringify({ name, values: { role } }));
    return made;
  };
  const site = await builtSite(sshd, control, { build: { ...settings, identity: operator.file } });
  const hosts = {
    web1: host('web1', 'web'),
    db1: host('db1', 'db'),
    trial: host('web1', 'web', { environment: 'feature' }),
  };
  const { of, logged } = await site.deployTo(hosts);
  expect(hosts.web1.read('copy/code/master/data/pupistry-secrets.yaml')).toContain('MARKER-password');
  expect(hosts.db1.read('copy/code/master/data/pupistry-secrets.yaml')).toContain(
    (await delivered('db1'))['trocla_lookup::mysql::db'],
  );
  expect(markersIn(contentsBelow(hosts.db1.at('copy')))).toEqual(['common', 'db1']);
  expect([of.trial.error, hosts.trial.has('copy')]).toEqual([
    expect.stringContaining('gives none to environment feature'),
    false,
  ]);
  expect(markersIn(logged + contentsBelow(site.directory))).not.toContain('password');

  const web1 = host('web1', 'web');
  const refused = await (await builtSite(sshd, control, { build: settings })).deployTo({ web1 });
  expect([refused.of.web1.error, web1.has('copy')]).toEqual([
    expect.stringContaining('build.identity is not set'),
    false,
  ]);
});

test('an eyaml file is decrypted for its readers alone, and only where the settings say so', async () => {
  const directory = scratch();
  const eyaml = (...args: string[]) =>
    execFileSync('eyaml', args, {
      cwd: directory,
      encoding: 'utf8',
      stdio: 'pipe',
      env: { ...process.env, HOME: directory },
    });
  eyaml('createkeys');
  const sealed = (text: string) => eyaml('encrypt', '--output', 'string', '--string', text).trim();
  const file = `a: ${sealed('MARKER-eyaml')}\nb: ${token('plain::db')}\n`;
  const { colleague, control, node, publish, workstation } = await secretSite({
    'data/nodes/db1.yaml': file,
  });
  const decrypt = { eyaml: join(directory, 'keys/private_key.pkcs7.pem') };
  const held = async () => {
    const db1 = node('db1');
    await db1.apply();
    return db1.installed();
  };
  await publish();
  expect(await held()).toEqual(['common', 'password']);
  expect(workstation.logged()).toContain('no Hiera backend decrypts data/nodes/db1.yaml');

  // The same commit is live, and in this cache, with the file as it is committed.
  const one = colleague({ decrypt }, { warm: true });
  const { version } = await one.build();
  await push(one, { channel: 'latest' });
  expect(await held()).toEqual(['common', 'eyaml', 'password']);
  expect(one.logged()).not.toContain('no Hiera backend');
  expect(markersIn(contentsBelow(one.settings.general.app_cache))).not.toContain('eyaml');
  expect((await colleague({ decrypt }).build()).version).toBe(version);
  expect((await colleague({ decrypt: { eyaml: '/nonexistent' }, identity: null }).build()).standIns).toBe(
    true,
  );
  expect(await colleague({ decrypt, hieracrypt_public: ['data/nodes'] }).failure()).toContain(
    'db1.yaml is public, so it cannot be decrypted',
  );

  async function deployed(builder: typeof one) {
    await builder.build({ from: control.path, environments: ['master'] });
    const layout = findEnvironment((await builder.last()).index, 'master')!;
    return withCommitData(one, async (open) => {
      const commit = (await open(layout))!;
      const grants = (await commit.access()).grants.filter(({ name }) => name === 'workers');
      const filesOf = await readHostSecrets(one, { layout, commit, grants, standIns: false });
      return String(filesOf(grants[0]).get('data/roles/worker.yaml'));
    });
  }
  control.commit({ 'data/roles/worker.yaml': `a: ${sealed('x')}` });
  expect(await deployed(one)).toBe('a: "x"');
  // A build with nothing to decrypt for the workers does not ask whether the tree is on the branch that it names.
  addBranch(control, 'feature');
  control.git('checkout', '--quiet', '--detach', 'feature');
  await expect(deployed(colleague({}, { warm: true }))).rejects.toThrow('gives none to environment master');
  control.git('checkout', '--quiet', 'master');

  await one.build();
  expect(one.logged()).toContain('whose data needs secrets: @workers, db1, web1.');
  control.commit({ 'data/roles/worker.yaml': `a: ${sealed(JSON.parse(token('plain::unused')))}` });
  expect(await one.failure()).toContain('worker.yaml:1: a: it names a secret inside an encrypted value');
  control.commit({ 'data/roles/worker.yaml': `a: ${sealed(JSON.parse(token('plain::MARKER.dot')))}` });
  expect(await one.failure()).toMatch(/^(?![^]*MARKER)[^]*worker.yaml: once decrypted, it has a token/);
});
