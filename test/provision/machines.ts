// The blank systems that `npm run test:machines` makes, entered by chroot or booted in a container.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';
import { runCommand } from './support.js';

const GUARDS = ['FACTERLIB=/srv/facter-guard', 'AWS_EC2_METADATA_DISABLED=true'];
/** As cloud-init's: it has no HOME. */
const ENVIRONMENT = ['env', '-i', 'PATH=/usr/local/bin:/usr/sbin:/usr/bin', ...GUARDS];
const PATIENCE_SECONDS = 400;

export function blankMachine(name: string) {
  if (!process.env.PUPISTRY_MACHINES) throw new Error('Run this with: npm run test:machines');
  const root = join(process.env.PUPISTRY_MACHINES, name);
  const at = (path: string) => join(root, path);
  // A chroot has the network, so Facter is kept from the metadata service in both of the ways known.
  cpSync(process.env.FACTERLIB!, at('/srv/facter-guard'), { recursive: true });
  writeFiles(root, {
    'etc/facter/facter.conf': 'facts : { blocklist : [ "EC2", "GCE", "az_metadata", "cloud" ] }\n',
    // debootstrap writes none, and Puppet's host type needs one.
    'etc/hosts': '127.0.0.1 localhost\n',
  });

  /** Its /proc and its processes exist only in its own namespaces. */
  function inChroot(script: string) {
    const namespaces = ['--mount', '--uts', '--pid', '--fork', '--kill-child', `--mount-proc=${at('/proc')}`];
    const shell = [...ENVIRONMENT, 'sh', '-c', `hostname ${name} && exec sh`];
    return runCommand(['unshare', ...namespaces, 'chroot', root, ...shell], { input: script });
  }

  return { root, at, inChroot, read: (path: string) => readFileSync(at(path), 'utf8') };
}

const CLOUD_CONFIG = `datasource_list: [ NoCloud ]
network: { config: disabled }
apt: { preserve_sources_list: true }
growpart: { mode: 'off' }
resize_rootfs: false
locale: false
`;

/** The container's one way out: the store's port on its own loopback leads, through a socket file, to ours. */
async function storeUnits(endpoint: string, folder: string) {
  const port = Number(new URL(endpoint).port);
  const server = createServer((inside) =>
    pipeline(inside, connect(port, '127.0.0.1'), inside, () => undefined),
  );
  await once(server.listen(join(folder, 'socket')), 'listening');
  onCleanUp(() => server.close());
  return {
    'etc/systemd/system/store.socket': `[Socket]\nListenStream=127.0.0.1:${port}\n[Install]\nWantedBy=sockets.target\n`,
    'etc/systemd/system/store.service':
      '[Service]\nExecStart=/lib/systemd/systemd-socket-proxyd /srv/store/socket\n',
  };
}

/**
 * Gives a blank system what a cloud's image has: systemd and cloud-init. It boots with only a loopback, so the
 * `packages` that it will want are left in apt's cache, not installed.
 */
export async function cloudMachine(name: string, endpoint: string, packages: string[]) {
  const { root, at, read, inChroot } = blankMachine(name);
  const sockets = scratch();
  writeFiles(root, {
    ...(await storeUnits(endpoint, sockets)),
    'etc/cloud/cloud.cfg.d/99_test.cfg': CLOUD_CONFIG,
    'etc/systemd/system.conf.d/guards.conf': `[Manager]\nDefaultEnvironment=${GUARDS.join(' ')}\n`,
  });
  const prepared = await inChroot(`set -e
    export DEBIAN_FRONTEND=noninteractive
    apt-get -q update
    apt-get -qy --no-install-recommends install systemd-sysv cloud-init
    apt-get -qy --no-install-recommends --download-only install ${packages.join(' ')}
    systemctl enable store.socket
    systemctl mask apt-daily.timer apt-daily-upgrade.timer
    echo 'Acquire::Retries 0;' >/etc/apt/apt.conf.d/99offline`);
  if (prepared.code !== 0) throw new Error(prepared.output);
  rmSync(at('/usr/sbin/policy-rc.d'));

  let running: { init: string; ended: Promise<unknown> } | undefined;

  function attempt(script: string) {
    if (running === undefined) throw new Error(`${name} is not running.`);
    return runCommand(['nsenter', '--target', running.init, '--all', ...ENVIRONMENT, 'sh'], {
      input: script,
    });
  }

  /** What a script prints. It must succeed. */
  async function run(script: string) {
    const { code, stdout, output } = await attempt(`set -e\n${script}`);
    if (code === 0) return stdout.trim();
    const logs = await attempt('tail -n 40 /var/log/cloud-init-output.log; journalctl -n 60 -u pupistry');
    throw new Error(`${script.slice(0, 300)}\nexited ${code}:\n${output}\n${logs.output}`);
  }

  const until = (condition: string) =>
    run(`timeout ${PATIENCE_SECONDS} sh <<'END'\nuntil ${condition}; do sleep 1; done\nEND`);

  /** Returns when cloud-init has ended. With user data, this is a new instance of that host name. */
  async function boot(instance?: { hostName: string; userData: string }) {
    if (instance !== undefined) {
      writeFiles(at('/var/lib/cloud/seed/nocloud'), {
        'meta-data': `instance-id: ${instance.hostName}\nlocal-hostname: ${instance.hostName}\n`,
        'user-data': instance.userData,
      });
    }
    // The host need not run systemd itself.
    const options = ['--register=no', '--keep-unit', '--link-journal=no', '--console=read-only'];
    const places = [`--directory=${root}`, `--bind=${sockets}:/srv/store`];
    const child = spawn(
      'unshare',
      ['--mount', 'systemd-nspawn', '--boot', '--private-network', ...options, ...places],
      { env: process.env, stdio: ['ignore', 'pipe', 'pipe'] },
    );
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    const ended = once(child, 'close');
    onCleanUp(() => child.kill('SIGKILL') && ended);
    while (!output.includes('Reached target')) {
      if (child.exitCode !== null || child.signalCode !== null)
        throw new Error(`${name} did not boot:\n${output}`);
      await sleep(100);
    }
    running = { init: readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim(), ended };
    await until('systemctl -q is-active cloud-init.target');
  }

  async function shutDown() {
    // The shutdown may end this very command.
    await attempt('systemctl --no-block start poweroff.target');
    await running?.ended;
    running = undefined;
  }

  return { at, read, run, until, boot, shutDown };
}
