// Run by `npm run test:machines`, which makes the chroot. Releases are built out here and applied in there.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { sshKey } from '../hieracrypt/keys.js';
import { runCliJson } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { newKey } from '../support/keys.js';
import { scratch, writeFiles } from '../support/scratch.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const WORK = '/srv/check';

function outside(path: string) {
  if (!process.env.PUPISTRY_CHROOT) throw new Error('Run this with: npm run test:machines');
  return join(process.env.PUPISTRY_CHROOT, path);
}

/** It has no network, and its /proc is mounted only in its own namespace. Its host name is web1. */
function inChroot(...command: string[]) {
  const namespaces = ['--mount', '--net', '--uts', '--pid', '--fork', `--mount-proc=${outside('/proc')}`];
  const named = ['sh', '-c', 'hostname web1 && exec "$@"', 'sh'];
  const env = {
    PATH: '/usr/sbin:/usr/bin:/sbin:/bin',
    HOME: '/root',
    LANG: 'C.UTF-8',
    FACTERLIB: `${WORK}/pupistry/test/support/facter-guard`,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  const args = [...namespaces, 'chroot', outside('/'), ...named, ...command];
  const { status, stdout, stderr } = spawnSync('unshare', args, { env, encoding: 'utf8' });
  return { status, output: stdout + stderr };
}

beforeAll(() => {
  rmSync(outside(WORK), { recursive: true, force: true });
  for (const path of ['package.json', 'bin', 'dist', 'templates', 'test/support/facter-guard']) {
    cpSync(join(ROOT, path), outside(`${WORK}/pupistry/${path}`), { recursive: true, dereference: true });
  }
});

/** A signed store and a node that trusts it, both inside the chroot. */
async function newSite(name: string, control: string) {
  const home = `${WORK}/${name}`;
  const key = await newKey();
  const { file } = testContext({
    general: { store_path: outside(`${home}/store`), trusted_keys: [key.publicKeyFile] },
    build: { puppetcode: control, signing_key_file: key.secretKeyFile },
  });
  const node = {
    general: { app_cache: 'cache', store_path: 'store', trusted_keys: ['key.asc'] },
    agent: { puppetcode: 'environments', require_statement: true, facts: { out: `${home}/out` } },
  };
  mkdirSync(outside(home));
  writeFiles(outside(home), { 'settings.yaml': stringify(node), 'key.asc': readFileSync(key.publicKeyFile) });
  return {
    /** Another node, with a key and a home of its own. */
    enrol(node_name: string) {
      const { file: keyFile, text } = sshKey();
      const own = { node_name, host_key: `${node_name}.key`, puppetcode: `${node_name}-code`, reports: true };
      const agent = { ...node.agent, ...own, facts: { ...node.agent.facts, me: node_name } };
      cpSync(keyFile, outside(`${home}/${node_name}.key`));
      writeFiles(outside(home), { [`${node_name}.yaml`]: stringify({ ...node, agent }) });
      return { [`pupistry/nodes/${node_name}`]: text };
    },
    async releaseAndApply(settings = 'settings') {
      await runCliJson(['build', '--config', file]);
      await runCliJson(['push', '--config', file]);
      return inChroot('node', `${WORK}/pupistry/bin/run.js`, 'apply', '--config', `${home}/${settings}.yaml`);
    },
    written: () => readFileSync(outside(`${home}/out`), 'utf8'),
  };
}

function codeWithOneModule() {
  const greeter = gitRepo({
    'manifests/init.pp': `class greeter (String $common, String $own) {
      file { $facts['out']: content => "\${common}, \${own}" }
    }`,
  });
  return {
    Puppetfile: `mod 'greeter', git: '${greeter.path}', branch: 'master'\n`,
    'environment.conf': 'manifest = start.pp\nmodulepath = site:modules:$basemodulepath\n',
    'start.pp': 'include role\n',
    'site/role/manifests/init.pp': 'class role { include greeter }\n',
  };
}

const HIERA_3 = `---
:backends:
  - yaml
:yaml:
  :datadir: "%{::settings::confdir}/%{::environment}/hieradata"
:hierarchy:
  - "nodes/%{::hostname}"
  - common
`;

const HIERA_5 = `---
version: 5
defaults: { datadir: hieradata, data_hash: yaml_data }
hierarchy:
  - { name: Node, path: "nodes/%{facts.networking.hostname}.yaml" }
  - { name: Common, path: common.yaml }
`;

test('the chroot has Puppet 8', () => {
  expect(inChroot('puppet', '--version')).toEqual({ status: 0, output: expect.stringMatching(/^8\./) });
});

test.each([
  ['hiera3', HIERA_3],
  ['hiera5', HIERA_5],
])("a signed %s site is applied with the node's own data, and again after a change", async (name, hiera) => {
  const control = gitRepo({
    ...codeWithOneModule(),
    'hiera.yaml': hiera,
    'hieradata/common.yaml': 'greeter::common: hello\ngreeter::own: nobody\n',
    'hieradata/nodes/web1.yaml': 'greeter::own: web1\n',
  });
  const site = await newSite(name, control.path);
  expect(await site.releaseAndApply()).toEqual({ status: 0, output: expect.any(String) });
  expect(site.written()).toBe('hello, web1');

  control.commit({ 'hieradata/nodes/web1.yaml': 'greeter::own: changed\n' });
  expect(await site.releaseAndApply()).toEqual({ status: 0, output: expect.any(String) });
  expect(site.written()).toBe('hello, changed');
});

test('the starter control repo applies, and a resource that fails then gives exit code 4', async () => {
  const { directory } = await runCliJson(['init', scratch()]);
  const control = gitRepo({}, directory);
  const site = await newSite('starter', directory);
  expect(await site.releaseAndApply()).toEqual({
    status: 0,
    output: expect.stringContaining('Hello from Pupistry'),
  });

  control.commit({ 'manifests/fail.pp': "exec { '/bin/false': }\n" });
  expect(await site.releaseAndApply()).toEqual({ status: 4, output: expect.stringContaining('/bin/false') });
});

test("one node collects, queries and looks up another's data, and a secret stays behind", async () => {
  const control = gitRepo({
    'pupistry/sharing.yaml': `members: { type: Member, title: '%{node}', allow: { weight: number, key: word } }
inventory: { facts: { me: word }, parameters: { web: { port: port } } }
syslog: { tag: 'svc:syslog', value: ip }`,
    'manifests/site.pp': `class web ($port = 8080) {}
      define member ($weight, $key = undef) {
        $rows = puppetdb_query('resources[parameters.port] { type = "Class" and title = "Web" }')
        $me = puppetdb_query(['from', 'facts', ['=', 'name', 'me']])[0]['value']
        file { $facts['out']: content => "\${title} \${weight} \${me} \${rows[0].values} \${lookup('svc:syslog')}" }
      }
      case $facts['me'] {
        'lb1': { Member <<| tag == 'web' |>> }
        'app1': {
          include web
          @@member { 'app1': weight => 1.0, tag => web }
          pupistry_tag { 'svc:syslog': value => '10.0.0.1'; 'gone': ensure => absent }
          rs_tag { 'svc:other': value => 'x' }
        }
        default: { @@member { 'app2': weight => 2, key => Sensitive('hunter2'), tag => web } }
      }`,
  });
  const site = await newSite('sharing', control.path);
  control.commit({ ...site.enrol('app1'), ...site.enrol('app2'), ...site.enrol('lb1') });
  expect(await site.releaseAndApply('app1')).toEqual({ status: 0, output: expect.any(String) });
  expect((await site.releaseAndApply('app2')).output).toContain('its key is Sensitive');
  expect(await site.releaseAndApply('lb1')).toEqual({ status: 0, output: expect.any(String) });
  expect(site.written()).toBe('app1 1.0 app1 [8080] [10.0.0.1]');
});
