// Run by `npm run test:machines`: the life of one Debian 12 under a real systemd and cloud-init. Each test goes on from the last.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, jest, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { releasedPath } from '../../scripts/lib/released.js';
import { sha256 } from '../../src/basics/digest.js';
import { bootstrapKeys } from '../../src/format/bootstrap-record.js';
import { runCli, runCliJson } from '../support/cli.js';
import { eyamlKeys } from '../support/encrypted-files.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';
import { cloudMachine } from './machines.js';
import { READ_ONLY, exitOf, fileOf, minioUsers, runCommand } from './support.js';

jest.setTimeout(900_000);

const CORE_TYPES = ['augeas', 'cron', 'host', 'mount', 'sshkeys'];
const PACKAGES = [
  ...['curl', 'ca-certificates', 'puppet-agent', 'hiera-eyaml'],
  ...CORE_TYPES.map((type) => `puppet-module-puppetlabs-${type}-core`),
];
const AGENT = '/usr/local/lib/pupistry/agent.mjs';
const POLLED = 'already applied|applied: ';
const MANIFEST = `file { '/srv/proof':
  content => "\${lookup('release')}: \${facts['role']} on \${facts['networking']['hostname']}, \${lookup('password')}",
}
host { 'proof.example.com': ip => '192.0.2.1', target => '/srv/hosts' }
@augeas { 'unused': }
@cron { 'unused': }
@mount { '/unused': }
@sshkey { 'unused': }
`;
const EYAML_LEVEL = `  - name: eyaml
    lookup_key: eyaml_lookup_key
    path: common.eyaml
    options: { pkcs7_private_key: /srv/private.pem, pkcs7_public_key: /srv/public.pem }
`;

let machine: Awaited<ReturnType<typeof cloudMachine>>;
let site: Site;
let control: ReturnType<typeof gitRepo>;
let todaysAgent: string;
let keyStep: string;

const pupistry = (...args: string[]) => runCliJson([...args, '--config', site.main.file]);

async function release(name: string, data: object = {}) {
  const common = { role: 'base', 'profile::base::greeting': 'Hello', release: name, ...data };
  control.commit({ 'data/common.yaml': stringify(common) });
  await pupistry('build');
  await pupistry('push');
}

const service = (property: string) => machine.run(`systemctl show --value -p ${property} pupistry`);
const installedAgent = () => sha256(readFileSync(machine.at(AGENT)));

/** Waits until the service's present process has logged this, and returns its log. */
async function logged(pattern: string) {
  const log =
    'journalctl -o cat "_SYSTEMD_INVOCATION_ID=$(systemctl show --value -p InvocationID pupistry)" 2>&1';
  const isSettled = '[ -z "$(systemctl show --value -p Job pupistry)" ]';
  await machine.until(`${isSettled} && ${log} | grep -qE '${pattern}'`);
  return machine.run(log);
}

/** Publishes a release that names this agent, and waits until the service has been restarted with it. */
async function upgradeTo(agent: string, name: string, data: object = {}) {
  const before = await service('MainPID');
  await release(name, { 'pupistry::agent_sha256': agent, ...data });
  await machine.until(`systemctl show --value -p MainPID pupistry | grep -qvxE '0|${before}'`);
  await logged(POLLED);
}

/** Leaves Puppet and Node.js, which are slow to install. */
const REMOVE_PUPISTRY = `systemctl disable --now pupistry
rm -r /etc/systemd/system/pupistry.service /etc/pupistry /etc/puppetlabs/code/environments ${AGENT} /usr/local/bin/pupistry
rm -rf /var/cache/pupistry`;

beforeAll(async () => {
  const { endpoint } = await sharedMinio();
  machine = await cloudMachine('debian12', endpoint, PACKAGES);
  const keys = await minioUsers(endpoint)('node', READ_ONLY);
  const { directory } = await runCliJson(['init', scratch()]);
  const eyaml = eyamlKeys();
  writeFiles(directory, {
    // Without $basemodulepath, where Debian keeps the core types.
    'environment.conf': 'modulepath = site-modules\n',
    'hiera.yaml': readFileSync(join(directory, 'hiera.yaml'), 'utf8') + EYAML_LEVEL,
    'data/common.eyaml': `password: ${eyaml.value('opened')}\n`,
    'manifests/proof.pp': MANIFEST,
  });
  control = gitRepo({}, directory);
  const write = (from: string, to: string) => `echo '${readFileSync(from, 'utf8')}' >/srv/${to}.pem\n`;
  keyStep = fileOf(write(eyaml.privateKey, 'private') + write(eyaml.publicKey, 'public'));
  site = await newSite('minio', {
    build: { puppetcode: directory },
    agent: {
      ...keys,
      puppetcode: '/etc/puppetlabs/code/environments',
      daemon_minimal: true,
      daemon_frequency: 2,
    },
  });
  await release('first');
  const runtime = `linux-${process.arch}=${process.execPath}`;
  todaysAgent = (await pupistry('bootstrap', '--publish', '--runtime', runtime)).agent.sha256;
});

test('user data configures a blank machine, with eyaml and the core types', async () => {
  const args = ['bootstrap', '--template', 'debian', '--before-apply', keyStep, '--config', site.main.file];
  const { stdout, stderr } = await runCli(args);
  expect(stderr).toContain('compressed');
  expect(['/usr/bin/puppet', '/usr/bin/curl', '/usr/bin/ruby'].map(machine.at).filter(existsSync)).toEqual(
    [],
  );
  await machine.boot({ hostName: 'web1', userData: stdout.replace('\n', '\nset -- --fact role=web\n') });

  expect(await machine.run('ls /sys/class/net')).toBe('lo');
  expect(machine.read('/var/log/cloud-init-output.log')).toMatch(/To enrol this node[^]*pupistry: Done\./);
  expect(JSON.parse(machine.read('/var/lib/cloud/data/result.json')).v1).toEqual({
    datasource: expect.stringMatching(/^DataSourceNoCloud /),
    errors: [],
  });
  expect(machine.read('/srv/proof')).toBe('first: web on web1, opened');
  expect(machine.read('/srv/hosts')).toMatch(/^192.0.2.1\s+proof.example.com/m);
  expect(statSync(machine.at('/etc/pupistry/settings.yaml')).mode & 0o777).toBe(0o600);
  // Debian 12's own Node.js is too old.
  expect(existsSync(machine.at('/usr/local/lib/pupistry/node'))).toBe(true);
  await logged(POLLED);
  expect(await machine.run('systemd-analyze verify --recursive-errors=no pupistry.service 2>&1')).toBe('');
});

test('the service restarts and reloads, even when one follows the other at once', async () => {
  const before = await service('MainPID');
  const started = await machine.run(`systemctl restart pupistry
    systemctl show --value -p MainPID pupistry
    systemctl reload pupistry`);
  await logged('Reloaded /etc/pupistry/settings.yaml');
  expect(started).not.toBe(before);
  expect([await service('MainPID'), await service('NRestarts')]).toEqual([started, '0']);
});

test('it takes a release that upgrades the agent and changes its settings', async () => {
  const agent = (await site.read(bootstrapKeys.file(todaysAgent))).toString();
  const newer = Buffer.from(agent.replace(/.*/, '// pupistry 99.0.0'));
  await site.store.write(bootstrapKeys.file(sha256(newer)), newer);
  await upgradeTo(sha256(newer), 'second', { 'pupistry::settings': { agent: { keep_releases: 5 } } });

  expect(machine.read('/srv/proof')).toBe('second: web on web1, opened');
  expect(await machine.run('pupistry --version')).toContain('99.0.0');
  expect(parse(machine.read('/etc/pupistry/settings.yaml')).agent).toMatchObject({
    keep_releases: 5,
    facts: { role: 'web' },
  });
  expect(await machine.run('journalctl -o cat -u pupistry')).toMatch(/applied: \d changed, 0 failed/);
  expect(await service('NRestarts')).toBe('0');
});

test('after a reboot the service follows the channel, and the machine is not bootstrapped again', async () => {
  const log = machine.read('/var/log/pupistry-bootstrap.log');
  await machine.shutDown();
  await machine.boot();
  expect(await logged(POLLED)).toMatch(/^The daemon started .*\nRelease \w+ \(master\) already applied/);
  expect(await machine.run('pupistry --version')).toContain('99.0.0');
  expect(machine.read('/var/log/pupistry-bootstrap.log')).toBe(log);
});

test("a node that a8ac3b8 bootstrapped upgrades itself to today's agent", async () => {
  const old = releasedPath('a8ac3b8');
  const command = [
    process.execPath,
    join(old, 'bin/run.js'),
    'bootstrap',
    '--config',
    site.workstation().file,
  ];
  const env = { HOME: scratch() };
  expect(exitOf(await runCommand([...command, '--publish'], { env }))).toBe(0);
  const printed = await runCommand([...command, '--template', 'debian', '--fact', 'role=old'], { env });
  expect(exitOf(printed)).toBe(0);
  await machine.run(REMOVE_PUPISTRY);
  await release('third');
  await machine.run(printed.stdout);
  expect(installedAgent()).toBe(sha256(readFileSync(join(old, 'dist/agent.mjs'))));
  await logged(POLLED);

  await pupistry('bootstrap', '--publish');
  await upgradeTo(todaysAgent, 'fourth');
  expect(installedAgent()).toBe(todaysAgent);
  expect(machine.read('/srv/proof')).toBe('fourth: old on web1, opened');
  expect(await service('NRestarts')).toBe('0');
});

test("Packer's commands run Puppet as packer, and leave the code but nothing of the machine", async () => {
  const file = join(scratch(), 'image.json');
  const args = ['packer', '--template', 'aws_debian', '--file', file, '--config', site.main.file];
  expect(await runCli(args)).toMatchObject({ code: 0 });
  const { inline } = JSON.parse(readFileSync(file, 'utf8')).provisioners[0];
  writeFiles(machine.at('/'), { 'etc/ssh/ssh_host_ed25519_key': 'secret' });
  await machine.run(REMOVE_PUPISTRY);
  await machine.run([...inline, ''].join('\n'));

  expect(machine.read('/srv/proof')).toBe('fourth:  on packer, opened');
  expect(await service('ActiveState')).toBe('inactive');
  expect(await machine.run('cat /etc/puppetlabs/code/environments/master/manifests/proof.pp')).toBe(
    MANIFEST.trim(),
  );
  expect(existsSync(machine.at('/etc/ssh/ssh_host_ed25519_key'))).toBe(false);
  const places = '/etc/pupistry /etc/puppet /etc/puppetlabs /var/cache/puppet /var/lib/puppet /var/log/pup*';
  expect(await machine.run(`grep -rlsw -e packer -e web1 --exclude-dir=releases ${places} || :`)).toBe('');
});

test('the image waits for its user data, and has its role in its first run', async () => {
  const id = await machine.run('journalctl -n 1 -o cat --output-fields=_MACHINE_ID');
  await machine.shutDown();
  const userData = `#!/bin/sh
systemctl is-active pupistry >/srv/during-user-data
mkdir -p /etc/facter/facts.d
echo role=db >/etc/facter/facts.d/role.txt
`;
  await machine.boot({ hostName: 'db1', userData });
  await logged('applied: ');
  expect(machine.read('/srv/during-user-data')).toBe('inactive\n');
  expect(machine.read('/srv/proof')).toBe('fourth: db on db1, opened');
  expect(await machine.run('cat /etc/machine-id')).not.toBe(id);
  expect(await machine.run('journalctl -b -o cat')).not.toContain('ordering cycle');
  await machine.shutDown();
});
