// `npm run test:modules`: Debian's own modules, unmodified, on three nodes that share through MinIO under the ready rules.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { debianModule } from '../../bench/lib/debian-modules.js';
import { packageFile } from '../../src/basics/package-files.js';
import { isError } from '../../src/preview/check/result.js';
import type { CatalogDiff } from '../../src/preview/diff/result.js';
import { READY_RULES } from '../../src/preview/sharing/rule-to-paste.js';
import { sshKey } from '../hieracrypt/keys.js';
import { type Machine, realPuppet } from '../released/machine.js';
import { newSite } from '../released/new-site.js';
import { BIN } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const STEP_MS = 600_000;
const MODULES = {
  ssh: 'saz-ssh',
  haproxy: 'puppetlabs-haproxy',
  concat: 'puppetlabs-concat',
  stdlib: 'puppetlabs-stdlib',
  sshkeys_core: 'puppetlabs-sshkeys-core',
  host_core: 'puppetlabs-host-core',
};
const ADDRESSES = { web1: '192.0.2.11', web2: '192.0.2.12', lb1: '192.0.2.10' };
type Name = keyof typeof ADDRESSES;

/** Naming an instance and its file keeps haproxy's main class, with its package and service, off this machine. */
const SITE = `include ssh::hostkeys, ssh::knownhosts
@@host { $facts['fqdn']: ip => $facts['ipaddress'], host_aliases => $facts['hostname'] }
# A node that collected its own would publish it with the override.
Host <<| title != $facts['fqdn'] |>> { target => "\${facts['home']}/hosts" }
if $facts['role'] == 'web' {
  @@haproxy::balancermember { $facts['fqdn']:
    listening_service => 'www',
    server_names      => $facts['hostname'],
    ipaddresses       => $facts['ipaddress'],
    ports             => '8080',
    options           => $facts['options'],
  }
} else {
  $file = "\${facts['home']}/haproxy.cfg"
  Haproxy::Balancermember { instance => 'test', config_file => $file }
  concat { $file: }
  haproxy::listen { 'www': ipaddress => $facts['ipaddress'], ports => '80', instance => 'test', config_file => $file }
}
`;

/** Puppet sees the node's own folder as /etc/ssh, where Facter finds its key and the module writes known hosts. */
function confinedPuppet() {
  const [folder, PATH] = [scratch(), realPuppet()];
  const inner = `mount --bind "$HOME/ssh" /etc/ssh && PATH="${PATH}" exec puppet "$@"`;
  writeFileSync(join(folder, 'puppet'), `#!/bin/sh\nexec unshare --mount sh -c '${inner}' sh "$@"\n`, {
    mode: 0o755,
  });
  return join(folder, 'puppet');
}

function factsOf(name: Name, home: string, more = {}) {
  const ipaddress = ADDRESSES[name];
  return {
    ...{ role: name.slice(0, -1), hostname: name, fqdn: `${name}.example.com`, home, options: 'check' },
    ...{
      ipaddress,
      interfaces: 'eth0',
      ipaddress_eth0: ipaddress,
      ipaddress6_eth0: `2001:db8::${ipaddress.slice(-2)}`,
    },
    ...more,
  };
}

let site: Awaited<ReturnType<typeof newSite>>;
let workstation: Machine;
const nodes = {} as Record<Name, Machine>;
const keys = {} as Record<Name, string>;

async function apply(name: Name, ...flags: string[]) {
  const { code, stderr } = await nodes[name].run('apply', ...flags);
  if (code !== 0) throw new Error(stderr);
  return stderr;
}

const servers = () => nodes.lb1.read('haproxy.cfg').match(/server .*\S/g);

function knownKey(on: Name, host: string) {
  const args = ['-F', host, '-f', nodes[on].at('ssh/ssh_known_hosts')];
  return execFileSync('ssh-keygen', args, { encoding: 'utf8' }).match(/ssh-ed25519 \S+/g);
}

beforeAll(async () => {
  site = await newSite('minio', process.env.PATH);
  workstation = site.workstation(BIN);
  const files: Record<string, string | Buffer | null> = { Puppetfile: null, 'manifests/site.pp': SITE };
  for (const [name, folder] of Object.entries(MODULES))
    for (const { path, chunks } of await debianModule(folder))
      files[`modules/${name}/${path}`] = Buffer.concat(chunks);
  const rules = packageFile(READY_RULES);
  files['pupistry/sharing.yaml'] = readdirSync(rules)
    .map((name) => readFileSync(join(rules, name), 'utf8'))
    .join('');

  const puppet = confinedPuppet();
  for (const name of Object.keys(ADDRESSES) as Name[]) {
    const node = (nodes[name] = site.node(name === 'lb1' ? packageFile('dist/agent.mjs') : BIN, name));
    const { file, text } = sshKey();
    const host_key = node.at('ssh/ssh_host_ed25519_key');
    mkdirSync(node.at('ssh'));
    for (const ending of ['', '.pub']) cpSync(file + ending, host_key + ending);
    keys[name] = text.split(' ').slice(0, 2).join(' ');
    const [clientcert, facts] = [`${name}.example.com`, factsOf(name, node.at())];
    node.set({ agent: { puppet, host_key, facts, puppet_args: ['--certname', clientcert] } });
    files[`pupistry/nodes/${name}`] = `${text}${JSON.stringify({ clientcert })}\n`;
    const previewed = { ...facts, clientcert, osfamily: 'Debian', sshed25519key: text.split(' ')[1] };
    // Only the load balancer is previewed, so whatever it collects is the fleet's.
    if (name === 'lb1') files['facts/lb1.json'] = JSON.stringify(previewed);
  }
  site.control.commit(files);
  const built = await workstation.run('build');
  expect(built).toMatchObject({ code: 0, stderr: expect.not.stringContaining('sharing.yaml') });
  await workstation.json('push');
}, STEP_MS);

test(
  "the load balancer gets its members, and every node the others' keys and addresses",
  async () => {
    for (const name of ['web1', 'web2', 'lb1'] as const) {
      const notices = (await apply(name)).match(/Sharing[ :].*/g) ?? [];
      expect(notices.filter((notice) => !notice.includes('published'))).toEqual([]);
    }
    expect(servers()).toEqual(['server web1 192.0.2.11:8080 check', 'server web2 192.0.2.12:8080 check']);
    await apply('web1', '--minimal');
    for (const on of ['web1', 'lb1'] as const) {
      for (const [name, address] of Object.entries(ADDRESSES) as [Name, string][]) {
        for (const host of [name, `${name}.example.com`, address])
          expect(knownKey(on, host)).toEqual([keys[name]]);
        if (name !== on)
          expect(nodes[on].read('hosts')).toContain(`${address}\t${name}.example.com\t${name}`);
      }
    }
  },
  STEP_MS,
);

test(
  'check and diff collect from the live fleet when asked',
  async () => {
    site.control.commit({
      'manifests/site.pp': `${SITE}notify { 'needs': require => Host['web2.example.com'] }`,
    });
    await workstation.json('build');
    const live = JSON.parse(
      (await workstation.run('check', '--collect-from', 'production', '--json')).stdout,
    );
    expect(live.problems.filter(isError)).toEqual([]);
    expect(live.missingRules).toBeUndefined();
    expect(await workstation.run('check')).toMatchObject({
      code: 4,
      stdout: expect.stringContaining('web2.example.com'),
    });

    site.control.commit({ 'manifests/site.pp': SITE, 'pupistry/nodes/web2': null });
    await workstation.json('build');
    const diff: CatalogDiff = await workstation.json('diff', '--catalog', '--collect-from', 'production');
    const changes = diff.groups.flatMap(({ resources }) =>
      resources.map(({ status, type, title }) => `${status} ${type}[${title}]`),
    );
    expect(changes).toContain('removed Haproxy::Balancermember[web2.example.com]');
    expect(changes).toContain('removed Sshkey[web2.example.com_ed25519]');
    expect(changes.filter((change) => !change.includes('web2'))).toEqual([]);
  },
  STEP_MS,
);

test(
  "a sender cannot add a line to haproxy.cfg, nor a key for another's name",
  async () => {
    const forged = { options: 'check\n  server evil 203.0.113.1:80', hostname: 'web1' };
    nodes.web2.set({ agent: { facts: factsOf('web2', nodes.web2.at(), forged) } });
    expect((await nodes.web2.run('apply')).stderr).toMatch(/its host_aliases is not/);
    await apply('lb1', '--minimal');
    // What web2 sent before stands.
    expect(servers()).toEqual(['server web1 192.0.2.11:8080 check', 'server web2 192.0.2.12:8080 check']);
    expect(knownKey('lb1', 'web1')).toEqual([keys.web1]);
  },
  STEP_MS,
);
