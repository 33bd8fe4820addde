// Run by `npm run test:machines`, which makes the blank systems.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, jest, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { sha256 } from '../../src/basics/digest.js';
import { bootstrapKeys } from '../../src/format/bootstrap-record.js';
import { runCli, runCliJson } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';
import { READ_ONLY, exitOf, minioUsers, runCommand } from './support.js';

jest.setTimeout(900_000);

const NOTE = `it's "$HOME" & é`;
const SITE = `file { '/srv/proof':
  content => "\${facts['note']} on \${facts['networking']['hostname']} by Puppet \${facts['puppetversion'][0]}",
}\n`;

function machine(name: string) {
  if (!process.env.PUPISTRY_MACHINES) throw new Error('Run this with: npm run test:machines');
  const root = join(process.env.PUPISTRY_MACHINES, name);
  const at = (path: string) => join(root, path);
  // It needs the network for apt, so Facter is kept from the metadata service in both of the ways known.
  cpSync(process.env.FACTERLIB!, at('/srv/facter-guard'), { recursive: true });
  writeFiles(root, {
    'etc/facter/facter.conf': 'facts : { blocklist : [ "EC2", "GCE", "az_metadata", "cloud" ] }\n',
  });

  /** As cloud-init would: with no HOME. Its /proc and its processes exist only in its own namespaces. */
  function run(script: string) {
    const namespaces = ['--mount', '--uts', '--pid', '--fork', '--kill-child', `--mount-proc=${at('/proc')}`];
    const env = [
      'PATH=/usr/local/bin:/usr/sbin:/usr/bin',
      'FACTERLIB=/srv/facter-guard',
      'AWS_EC2_METADATA_DISABLED=true',
    ];
    const shell = ['env', '-i', ...env, 'sh', '-c', `hostname ${name} && exec sh`];
    return runCommand(['unshare', ...namespaces, 'chroot', root, ...shell], { input: script });
  }

  /** Every file and link, apart from the records of runs. */
  function snapshot() {
    const skipped = ['./var/log', './var/cache/puppet', '*/.pupistry/*.json'].flatMap((path) => [
      '-path',
      path,
      '-prune',
      '-o',
    ]);
    const args = ['.', ...skipped, '!', '-type', 'd', '-printf', '%p %i %m %s %T@\\n'];
    return execFileSync('find', args, { cwd: root, encoding: 'utf8', maxBuffer: 1 << 28 }).split('\n');
  }

  return { name, at, run, snapshot, read: (path: string) => readFileSync(at(path), 'utf8') };
}

type Machine = ReturnType<typeof machine>;

let machines: Machine[];
let site: Site;
let control: ReturnType<typeof gitRepo>;
let published: { agent: { sha256: string } };
let script: string;

async function onBoth(work: (machine: Machine) => Promise<void>) {
  const results = await Promise.allSettled(machines.map(work));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}

const pupistry = (...args: string[]) => runCliJson([...args, '--config', site.main.file]);

async function release(files: Record<string, string>) {
  control.commit(files);
  await pupistry('build');
  await pupistry('push');
}

beforeAll(async () => {
  machines = ['debian12', 'debian13'].map(machine);
  control = gitRepo({}, (await runCliJson(['init', scratch()])).directory);
  const keys = await minioUsers((await sharedMinio()).endpoint)('node', READ_ONLY);
  site = await newSite('minio', {
    general: { s3_prefix: 'our site/a+b-' },
    build: { puppetcode: control.path },
    agent: { ...keys, puppetcode: '/etc/puppetlabs/code/environments', daemon_minimal: true },
  });
  await release({ 'manifests/proof.pp': SITE });
  published = await pupistry(
    'bootstrap',
    '--publish',
    '--runtime',
    `linux-${process.arch}=${process.execPath}`,
  );
  script = (
    await runCli(['bootstrap', '--template', 'debian', '--fact', `note=${NOTE}`, '--config', site.main.file])
  ).stdout;
});

test('a corrupted agent is refused, and never installed', async () => {
  const key = bootstrapKeys.file(published.agent.sha256);
  const good = await site.read(key);
  await site.store.write(key, Buffer.from(good).fill(0, 5000, 5001));
  try {
    await onBoth(async ({ run, at }) => {
      const result = await run(script);
      expect(exitOf(result, 3)).toBe(3);
      expect(result.output).toContain('its SHA-256 is wrong');
      expect(
        ['/usr/local/lib/pupistry/agent.mjs', '/usr/local/bin/pupistry', '/srv/proof']
          .map(at)
          .filter(existsSync),
      ).toEqual([]);
    });
  } finally {
    await site.store.write(key, good);
  }
});

test("with the right one, real Puppet writes the manifest's file", async () => {
  await onBoth(async ({ name, run, read, at }) => {
    expect(exitOf(await run(script))).toBe(0);
    expect(read('/srv/proof')).toBe(`${NOTE} on ${name} by Puppet ${name === 'debian12' ? 7 : 8}`);
    expect(statSync(at('/etc/pupistry/settings.yaml')).mode & 0o777).toBe(0o600);
    // Only Debian 12 lacks a Node.js that is new enough.
    expect(existsSync(at('/usr/local/lib/pupistry/node'))).toBe(name === 'debian12');
    expect(existsSync(at('/usr/bin/npm'))).toBe(false);
  });
});

test('it has eyaml, and the core types whatever the modulepath is', async () => {
  await onBoth(async ({ run, read }) => {
    const manifest = `host { 'proof.example.com': ip => '192.0.2.1', target => '/srv/hosts' }`;
    const apply = `puppet apply --vardir /srv/var --reports none --modulepath /srv/none -e "${manifest}"`;
    expect(exitOf(await run(`ruby -e "require 'hiera/backend/eyaml/parser/parser'" && ${apply}`))).toBe(0);
    expect(read('/srv/hosts')).toMatch(/^192.0.2.1\s+proof.example.com/m);
  });
});

test('a second run changes nothing', async () => {
  await onBoth(async ({ run, snapshot }) => {
    const before = new Set(snapshot());
    expect(exitOf(await run(script))).toBe(0);
    const after = snapshot();
    expect(after.filter((line) => !before.has(line))).toEqual([]);
    expect(after.length).toBe(before.size);
  });
});

test('systemd accepts the unit as installed', async () => {
  const unit = machines[0].at('/etc/systemd/system/pupistry.service');
  expect(await runCommand(['systemd-analyze', 'verify', '--recursive-errors=no', unit])).toMatchObject({
    code: 0,
    output: '',
  });
});

test("the service's command picks up a release that upgrades the agent and changes its settings", async () => {
  const agent = (await site.read(bootstrapKeys.file(published.agent.sha256))).toString();
  const newer = Buffer.from(agent.replace(/.*/, '// pupistry 99.0.0'));
  await site.store.write(bootstrapKeys.file(sha256(newer)), newer);
  const data = {
    'pupistry::agent_sha256': sha256(newer),
    'pupistry::settings': { agent: { keep_releases: 5 } },
  };
  await release({
    'data/common.yaml': stringify({ role: 'base', 'profile::base::greeting': 'Hello', ...data }),
    'manifests/next.pp': "file { '/srv/next': content => 'next', require => Class['pupistry'] }\n",
  });
  await onBoth(async ({ run, read }) => {
    const command = /^ExecStart=(.*)/m.exec(read('/etc/systemd/system/pupistry.service'))![1];
    const wait = 'for n in $(seq 1500); do [ -e /srv/next ] || sleep 0.2; done';
    const result = await run(`${command} & ${wait}; kill $!; wait $! && pupistry --version`);
    expect(exitOf(result)).toBe(0);
    expect(result.output).toMatch(/applied: 3 changed, 0 failed[^]*pupistry 99.0.0/);
    expect(parse(read('/etc/pupistry/settings.yaml')).agent).toMatchObject({
      keep_releases: 5,
      facts: { note: NOTE },
    });
  });
});

test("Packer's commands run Puppet as packer, and leave the code but nothing of the machine", async () => {
  const { run, read, at } = machines[0];
  writeFiles(at('/'), { 'etc/ssh/ssh_host_ed25519_key': 'secret' });
  const file = join(scratch(), 'image.json');
  await runCli([
    'packer',
    '--template',
    'aws_debian',
    '--fact',
    'note=baked',
    '--file',
    file,
    '--config',
    site.main.file,
  ]);
  const { inline } = JSON.parse(readFileSync(file, 'utf8')).provisioners[0];
  expect(exitOf(await run(['set -e', ...inline, ''].join('\n')))).toBe(0);
  expect(read('/srv/proof')).toBe('baked on packer by Puppet 7');
  expect(read('/etc/puppetlabs/code/environments/master/manifests/proof.pp')).toBe(SITE);
  expect(existsSync(at('/etc/ssh/ssh_host_ed25519_key'))).toBe(false);
  const places = '/etc/pupistry /etc/puppet /etc/puppetlabs /var/cache/puppet /var/lib/puppet /var/log/pup*';
  expect((await run(`grep -rlsw -e packer -e debian12 --exclude-dir=releases ${places}`)).output).toBe('');
});
