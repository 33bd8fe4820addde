// `npm run test:machines`: boots a blank Debian 12, bootstraps a blank Debian 13 in a chroot, and checks Puppet 8 there.
// The blank systems are made once and kept in .tools/. Each run works on copies.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ensureLibraries } from './lib/libraries.js';
import { TOOLS, ensurePrograms } from './lib/programs.js';
import { ScriptError, main, outputOf, run, say } from './lib/run.js';

const RELEASES = { debian12: 'bookworm', debian13: 'trixie' };
const MACHINES = join(TOOLS, 'machines');
/** A machine that is thrown away needs neither syncs nor manuals. */
const QUICK_DPKG = ['force-unsafe-io', 'path-exclude=/usr/share/doc/*', 'path-exclude=/usr/share/locale/*'];

/** The mirror that apt uses for Debian itself. With none, debootstrap takes its own default. */
function aptMirror() {
  const filter = ['Origin: Debian', 'Label: Debian', 'Created-By: Packages'];
  const uris = outputOf('apt-get', ['indextargets', '--format', '$(REPO_URI)', ...filter]).split('\n');
  return uris.filter((uri) => /^https?:/.test(uri)).slice(0, 1);
}

function aptProxy() {
  return (
    /^P='(http.+)'$/m.exec(outputOf('apt-config', ['shell', 'P', 'Acquire::http::Proxy']))?.[1] ??
    process.env.http_proxy
  );
}

async function makeBlank(suite, directory) {
  say(`Installing a blank Debian ${suite} into .tools/, with debootstrap (about 200 MB).`);
  const unfinished = `${directory}.unfinished`;
  rmSync(unfinished, { recursive: true, force: true });
  mkdirSync(join(unfinished, 'etc/dpkg/dpkg.cfg.d'), { recursive: true });
  writeFileSync(join(unfinished, 'etc/dpkg/dpkg.cfg.d/quick'), `${QUICK_DPKG.join('\n')}\n`);
  const proxy = aptProxy();
  // What debootstrap mounts stays in a namespace of its own, so no later clean-up can delete through it.
  const args = ['--mount', 'debootstrap', '--variant=minbase', suite, unfinished, ...aptMirror()];
  const child = spawn('unshare', args, {
    env: { ...process.env, http_proxy: proxy },
    stdio: ['ignore', 'pipe', 2],
  });
  const output = [];
  child.stdout.on('data', (chunk) => output.push(chunk));
  const [status] = await once(child, 'close');
  if (status !== 0) throw new ScriptError(`${Buffer.concat(output)}debootstrap failed for ${suite}.`);
  const apt = ['Acquire::Languages "none";', ...(proxy ? [`Acquire::http::Proxy "${proxy}";`] : [])];
  writeFileSync(join(unfinished, 'etc/apt/apt.conf.d/90test'), `${apt.join('\n')}\n`);
  writeFileSync(join(unfinished, 'usr/sbin/policy-rc.d'), '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  renameSync(unfinished, directory);
}

async function freshMachine([name, suite]) {
  const blank = join(TOOLS, `blank-${name}`);
  if (!existsSync(blank)) await makeBlank(suite, blank);
  run('cp', ['--archive', blank, join(MACHINES, name)]);
}

function check(files, env) {
  run('npm', ['run', '--silent', 'jest', '--', '--testMatch', files], { env: { ...process.env, ...env } });
}

await main(async () => {
  if (process.platform !== 'linux' || process.getuid() !== 0) {
    throw new ScriptError('These checks use chroots and a container, so they need Linux and root.');
  }
  ensureLibraries();
  ensurePrograms([
    'git',
    'flock',
    'minio',
    'mc',
    'eyaml',
    'debootstrap',
    'unshare',
    'nsenter',
    'systemd-nspawn',
  ]);
  rmSync(MACHINES, { recursive: true, force: true });
  mkdirSync(MACHINES, { recursive: true });
  const made = await Promise.allSettled(Object.entries(RELEASES).map(freshMachine));
  for (const result of made) if (result.status === 'rejected') throw result.reason;
  check('**/provision/*.check.ts', { PUPISTRY_MACHINES: MACHINES });
  check('**/puppet8/*.check.ts', { PUPISTRY_CHROOT: join(MACHINES, 'debian13') });
  rmSync(MACHINES, { recursive: true });
});
