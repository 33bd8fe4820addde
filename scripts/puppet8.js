// `npm run test:puppet8`: runs test/puppet8 against the Puppet of Debian 13, in a chroot kept in .tools/.
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ensureLibraries } from './lib/libraries.js';
import { TOOLS, ensurePrograms } from './lib/programs.js';
import { ScriptError, main, outputOf, run, say } from './lib/run.js';

const CHROOT = join(TOOLS, 'debian13');

/** The mirror that apt uses for Debian itself. With none, debootstrap takes its own default. */
function aptMirror() {
  const filter = ['Origin: Debian', 'Label: Debian', 'Created-By: Packages'];
  const uris = outputOf('apt-get', ['indextargets', '--format', '$(REPO_URI)', ...filter]).split('\n');
  return uris.filter((uri) => /^https?:/.test(uri)).slice(0, 1);
}

function aptProxy() {
  const proxy = /^P='(http.+)'$/m.exec(outputOf('apt-config', ['shell', 'P', 'Acquire::http::Proxy']));
  return proxy ? { http_proxy: proxy[1] } : {};
}

function makeChroot() {
  say(
    'Installing Debian 13 with Puppet 8 and Node.js into .tools/debian13, with debootstrap (about 450 MB).',
  );
  const unfinished = `${CHROOT}.unfinished`;
  rmSync(unfinished, { recursive: true, force: true });
  mkdirSync(unfinished, { recursive: true });
  const options = ['--variant=minbase', '--include=puppet-agent,nodejs'];
  // What debootstrap mounts stays in a namespace of its own, so no later clean-up can delete through it.
  run('unshare', ['--mount', 'debootstrap', ...options, 'trixie', unfinished, ...aptMirror()], {
    env: { ...aptProxy(), ...process.env },
    stdio: ['ignore', 2, 2],
  });
  renameSync(unfinished, CHROOT);
}

await main(() => {
  if (process.platform !== 'linux' || process.getuid() !== 0) {
    throw new ScriptError('The Puppet 8 check uses a chroot, so it needs Linux and root.');
  }
  ensureLibraries();
  ensurePrograms(['git', 'flock', 'debootstrap', 'unshare']);
  if (!existsSync(CHROOT)) makeChroot();
  run('npm', ['run', '--silent', 'jest', '--', '--testMatch', '**/puppet8/*.check.ts'], {
    env: { ...process.env, PUPISTRY_CHROOT: CHROOT },
  });
});
