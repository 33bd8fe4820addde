import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { findProgram } from '../../src/basics/program.js';
import { onCleanUp, scratch, writeFiles } from './scratch.js';

/** Only root can have other users and sudo. It does so in a mount namespace, and the machine sees none of it. */
export const HAS_USERS = process.getuid!() === 0;
/** Both log in to tcsh. `deployer` has sudo without a password, and `visitor` would need one. */
export const USERS = { deployer: 61001, visitor: 61002 };

const PRIVATE_MOUNTS = `set -e
for file in passwd shadow group sudoers; do mount --bind "$0/etc/$file" "/etc/$file"; done
mount --rbind /var/tmp "$0/var/tmp"
for directory in opt run var; do mount --no-mtab --rbind "$0/$directory" "/$directory"; done
exec "$@"`;

/**
 * A real sshd on loopback, with its own keys. With `config`, ssh takes every host name to it, and reads nothing of
 * the user's. As root, `root`/var and `root`/opt are what its sessions see as /var and /opt.
 */
export async function startSshd() {
  const root = scratch();
  const at = (name: string) => join(root, name);
  chmodSync(root, 0o755);
  for (const key of ['host_key', 'other_key', 'user_key'])
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', at(key)]);
  // Other users may be unable to read the checkout.
  cpSync(process.env.FACTERLIB!, at('facter-guard'), { recursive: true });
  if (HAS_USERS) makeMachine(root);
  const user = HAS_USERS ? 'root' : userInfo().username;
  const { port, log } = await listen(root);
  const publicKey = (name: string) => readFileSync(at(`${name}.pub`), 'utf8');
  writeFiles(root, {
    known_hosts: `known ${publicKey('host_key')}changed ${publicKey('other_key')}`,
    ssh_config: `Host changed-key
  HostKeyAlias changed
Host unknown-key
  HostKeyAlias unknown
Host wrong-login
  IdentityFile ${at('other_key')}
Host jumped
  ProxyJump bastion
Host * !wrong-login
  IdentityFile ${at('user_key')}
Host *
  HostName 127.0.0.1
  Port ${port}
  User ${user}
  HostKeyAlias known
  UserKnownHostsFile ${at('known_hosts')}
  GlobalKnownHostsFile /dev/null
  UpdateHostKeys no
  IdentitiesOnly yes
  IdentityAgent none
  KexAlgorithms curve25519-sha256
`,
  });
  return {
    root,
    port,
    config: at('ssh_config'),
    knownHosts: at('known_hosts'),
    /** sshd and sudo clear the environment, so whatever starts Puppet must put this in FACTERLIB itself. */
    facterGuard: at('facter-guard'),
    logins: () => log().match(/^Accepted publickey/gm)?.length ?? 0,
  };
}

function makeMachine(root: string) {
  const users = Object.entries(USERS);
  const lines = (line: (name: string, id: number) => string) =>
    users.map(([name, id]) => line(name, id)).join('');
  const shell = findProgram('tcsh');
  writeFiles(root, {
    'etc/passwd': `root:x:0:0::${root}/home/root:/bin/sh\nsshd:x:61000:61000::/:/bin/false\n${lines(
      (name, id) => `${name}:x:${id}:${id}::${root}/home/${name}:${shell}\n`,
    )}`,
    'etc/shadow': `root:*:20000::::::\n${lines((name) => `${name}:*:20000::::::\n`)}`,
    'etc/group': `root:x:0:\n${lines((name, id) => `${name}:x:${id}:\n`)}`,
    'etc/sudoers': `Defaults env_reset, use_pty, !fqdn, !syslog, !pam_session, secure_path="/usr/bin:/bin"
deployer ALL=(ALL) NOPASSWD: ALL
visitor ALL=(ALL) ALL
`,
  });
  chmodSync(join(root, 'etc/sudoers'), 0o440);
  for (const directory of ['home/root', 'opt', 'run/sshd', 'var/empty', 'var/lib', 'var/tmp'])
    mkdirSync(join(root, directory), { recursive: true, mode: 0o755 });
  for (const [name, id] of users)
    execFileSync('install', ['-d', '-o', `${id}`, '-g', `${id}`, `${root}/home/${name}`]);
}

/** sshd cannot choose a port, and the one that we find may be taken before it starts. */
async function listen(root: string, attempts = 5): Promise<{ port: number; log: () => string }> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  writeFileSync(
    join(root, 'sshd_config'),
    `ListenAddress 127.0.0.1:${port}
HostKey ${root}/host_key
AuthorizedKeysFile ${root}/user_key.pub
PidFile none
StrictModes no
PasswordAuthentication no
KbdInteractiveAuthentication no
PermitUserRC no
PermitOpen 127.0.0.1:${port}
MaxStartups 100
SetEnv FACTERLIB=${root}/facter-guard
`,
  );
  const program = realpathSync(findProgram('sshd', ['/usr/sbin']) ?? 'sshd');
  // Newer ones shut out an address after a few failed logins, which tests make on purpose.
  const penalties = readFileSync(program).includes('persourcepenalties')
    ? ['-o', 'PerSourcePenalties=no']
    : [];
  const sshd = [program, '-D', '-e', '-f', join(root, 'sshd_config'), ...penalties];
  const [command, ...args] = HAS_USERS
    ? ['unshare', '--mount', 'sh', '-c', PRIVATE_MOUNTS, root, ...sshd]
    : sshd;
  const child = spawn(command!, args, { env: process.env, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  onCleanUp(async () => {
    child.kill();
    await exited;
    child.stderr.destroy();
  });
  let log = '';
  const listening = new Promise((resolve) =>
    child.stderr.on('data', (text) => {
      log += text;
      if (log.includes('Server listening')) resolve(true);
    }),
  );
  if (await Promise.race([listening, once(child, 'close').then(() => false)]))
    return { port, log: () => log };
  if (attempts > 1 && log.includes('Address already in use')) return listen(root, attempts - 1);
  throw new Error(`sshd did not start:\n${log}`);
}
