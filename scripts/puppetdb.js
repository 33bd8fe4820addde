// `npm run test:puppetdb`: compares queries and collections with those of Debian's PuppetDB.
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ensureLibraries } from './lib/libraries.js';
import { TOOLS, ensurePrograms, installPackages } from './lib/programs.js';
import { ScriptError, main, outputOf, run, say, succeeds } from './lib/run.js';

const UNPACKED = join(TOOLS, 'puppetdb');
/** Installed, the first would start a service, and the second would change every other run of Puppet. */
const PACKAGES = ['puppetdb', 'puppet-terminus-puppetdb'];

/** The server's jar names them by their paths, so they have to be installed. */
function missingJavaLibraries() {
  const needed = outputOf('apt-cache', ['depends', 'puppetdb']).match(/(?<=Depends: )lib\S+/g);
  if (needed === null) throw new ScriptError('apt knows no puppetdb package. Debian 12 has one.');
  const isInstalled = (name) =>
    outputOf('dpkg-query', ['--show', '-f=${db:Status-Status}', name]) === 'installed';
  return needed.filter((name) => !isInstalled(name));
}

function unpack() {
  say(`Unpacking Debian's ${PACKAGES.join(' and ')} into .tools/.`);
  mkdirSync(TOOLS, { recursive: true });
  const cwd = mkdtempSync(`${UNPACKED}-`);
  try {
    run('apt-get', ['download', '-qq', ...PACKAGES], { cwd });
    for (const file of readdirSync(cwd)) run('dpkg', ['-x', file, 'root'], { cwd });
    renameSync(join(cwd, 'root'), UNPACKED);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

await main(() => {
  if (process.platform !== 'linux' || process.getuid() !== 0)
    throw new ScriptError('This check has a network namespace of its own, so it needs Linux and root.');
  ensureLibraries();
  ensurePrograms(['puppet', 'openssl', 'unshare', 'busybox', 'java', 'initdb', 'postgres', 'psql']);
  if (outputOf('apt-cache', ['show', 'puppetdb']) === '') succeeds('apt-get', ['-qq', 'update']);
  installPackages(missingJavaLibraries());
  const missing = missingJavaLibraries();
  if (missing.length > 0) throw new ScriptError(`apt did not install: ${missing.join(', ')}`);
  if (!existsSync(UNPACKED)) unpack();
  const jest = ['npm', 'run', '--silent', 'jest', '--', '--testMatch', '**/query/*.check.ts'];
  const onLoopback = ['--net', 'sh', '-c', 'busybox ip link set lo up && exec "$@"', 'sh'];
  run('unshare', [...onLoopback, ...jest, ...process.argv.slice(2)], {
    env: { ...process.env, PUPISTRY_PUPPETDB: UNPACKED },
  });
});
