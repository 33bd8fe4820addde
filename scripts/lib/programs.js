import { accessSync, constants, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT, ScriptError, outputOf, say, succeeds } from './run.js';

/**
 * Every program that the tests or the demo start, with its Debian and conda-forge packages.
 * `says` is what its --version must print, where another program goes by the same name.
 * `macos` says where a Mac gets one that conda-forge lacks.
 * `offPath` names a program that tests find in .tools/, since on PATH it would hide the one that runs them.
 */
export const PROGRAMS = {
  git: { apt: 'git', conda: 'git' },
  'git-lfs': { apt: 'git-lfs', conda: 'git-lfs' },
  gpg: { apt: 'gnupg', conda: 'gnupg' },
  'gpg-agent': { apt: 'gnupg', conda: 'gnupg' },
  tar: { apt: 'tar', conda: 'tar', says: 'GNU tar' },
  flock: { apt: 'util-linux', conda: 'util-linux' },
  openssl: { apt: 'openssl', conda: 'openssl' },
  age: { apt: 'age', conda: 'age' },
  'age-keygen': { apt: 'age', conda: 'age' },
  'ssh-keygen': { apt: 'openssh-client', conda: 'openssh' },
  ssh: { apt: 'openssh-client', conda: 'openssh' },
  // Debian's would start a service.
  sshd: { conda: 'openssh' },
  sudo: { apt: 'sudo' },
  setfacl: { apt: 'acl' },
  busybox: { apt: 'busybox' },
  tcsh: { apt: 'tcsh' },
  unshare: { apt: 'util-linux' },
  puppet: { apt: 'puppet-agent', macos: "OpenVox's openvox-agent package for macOS" },
  r10k: { apt: 'r10k' },
  'librarian-puppet': { apt: 'librarian-puppet' },
  eyaml: { apt: 'hiera-eyaml' },
  sops: { conda: 'go-sops' },
  ruby: { apt: 'ruby' },
  perl: { apt: 'perl-base' },
  trocla: { apt: 'trocla' },
  argon2: { apt: 'argon2' },
  wg: { apt: 'wireguard-tools' },
  script: { apt: 'bsdutils' },
  svn: { apt: 'subversion', conda: 'subversion' },
  svnadmin: { apt: 'subversion', conda: 'subversion' },
  svnserve: { apt: 'subversion', conda: 'subversion' },
  minio: { conda: 'minio-server' },
  weed: { conda: 'seaweedfs' },
  'Node.js 22': { conda: 'nodejs=22', offPath: 'node' },
  'Node.js 24': { conda: 'nodejs=24', offPath: 'node' },
  'systemd-analyze': { apt: 'systemd' },
  zsh: { apt: 'zsh', conda: 'zsh' },
  fish: { apt: 'fish', conda: 'fish' },
  shellcheck: { apt: 'shellcheck', conda: 'shellcheck' },
  chromium: { apt: 'chromium' },
  mc: { conda: 'minio-client', says: 'MinIO' },
  actionlint: { conda: 'actionlint' },
  packer: { conda: 'packer' },
  tofu: { conda: 'opentofu' },
  'cfn-lint': { conda: 'cfn-lint' },
  curl: { apt: 'curl', conda: 'curl' },
  // Those of RHEL 9 and Ubuntu 22.04.
  'curl 7.76': { conda: 'curl=7.76.1', offPath: 'curl' },
  'curl 7.81': { conda: 'curl=7.81.0', offPath: 'curl' },
  gzip: { apt: 'gzip', conda: 'gzip' },
  xz: { apt: 'xz-utils', conda: 'xz' },
  g10k: { apt: 'g10k', onlyFor: 'bench' },
  time: { apt: 'time', conda: 'time', onlyFor: 'bench' },
  debootstrap: { apt: 'debootstrap', onlyFor: 'machines' },
  nsenter: { apt: 'util-linux', onlyFor: 'machines' },
  'systemd-nspawn': { apt: 'systemd-container', onlyFor: 'machines' },
  java: { apt: 'default-jre-headless', onlyFor: 'puppetdb' },
  // Debian's would start a service.
  initdb: { conda: 'postgresql=15' },
  postgres: { conda: 'postgresql=15' },
  psql: { conda: 'postgresql=15' },
};

export const TEST_PROGRAMS = Object.keys(PROGRAMS).filter((name) => PROGRAMS[name].onlyFor === undefined);

export const TOOLS = join(ROOT, '.tools');
const condaPrefix = (name) => join(TOOLS, 'conda', name.replace('=', '-'));

function isOnPath(program) {
  return process.env.PATH.split(delimiter).some((directory) => {
    try {
      accessSync(join(directory, program), constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

function isPresent(program) {
  const { says, conda, offPath } = PROGRAMS[program];
  if (offPath !== undefined) return existsSync(join(condaPrefix(conda), 'bin', offPath));
  return isOnPath(program) && (says === undefined || outputOf(program, ['--version']).includes(says));
}

function packagesOf(programs, source) {
  return [...new Set(programs.map((program) => PROGRAMS[program][source]).filter(Boolean))];
}

/** The command that runs another as root: none for root itself, and undefined where there is no way. */
function asRoot() {
  if (process.getuid() === 0) return [];
  if (!isOnPath('sudo')) return undefined;
  return process.stdin.isTTY ? ['sudo'] : ['sudo', '--non-interactive'];
}

/** With apt, where that can be done. The caller checks the result. */
export function installPackages(packages) {
  if (packages.length === 0 || !isOnPath('apt-get') || asRoot() === undefined) return;
  say(`Installing with ${[...asRoot().slice(0, 1), 'apt-get'].join(' ')}: ${packages.join(', ')}`);
  const [command, ...start] = [...asRoot(), 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq'];
  // One broken source fails the update, and yet the others may have all that we need.
  succeeds(command, [...start, 'update']);
  const install = [
    '-o',
    'DPkg::Lock::Timeout=300',
    'install',
    '--yes',
    '--no-remove',
    '--no-install-recommends',
  ];
  succeeds(command, [...start, ...install, ...packages]);
}

function installWithMicromamba(programs) {
  if (!isOnPath('micromamba')) return;
  for (const name of packagesOf(programs, 'conda')) {
    say(`Installing with micromamba, from conda-forge into .tools/: ${name}`);
    const options = ['--yes', '--quiet', '--override-channels', '--channel', 'conda-forge'];
    const places = ['--root-prefix', join(TOOLS, 'micromamba'), '--prefix', condaPrefix(name)];
    succeeds('micromamba', ['create', ...options, ...places, name]);
  }
}

function describe(program) {
  const { apt, conda, macos, says } = PROGRAMS[program];
  if (process.platform === 'darwin' && macos !== undefined) return `  ${program}: ${macos}`;
  const sources = [apt && `Debian's ${apt}`, conda && `conda-forge's ${conda}`].filter(Boolean);
  return `  ${says ?? program}: ${sources.join(' or ')}`;
}

/** Puts these programs on the PATH of this process, installing those that the machine lacks. */
export function ensurePrograms(programs) {
  process.env.PATH = [process.env.PATH, '/usr/sbin', '/opt/puppetlabs/bin'].join(delimiter);
  const missing = () => programs.filter((program) => !isPresent(program));
  const forPath = missing().filter((program) => PROGRAMS[program].offPath === undefined);
  const fromTools = packagesOf(forPath, 'conda').map((name) => join(condaPrefix(name), 'bin'));
  process.env.PATH = [...fromTools, process.env.PATH].join(delimiter);
  installPackages(packagesOf(missing(), 'apt'));
  installWithMicromamba(missing());
  if (missing().length === 0) return;
  const advice =
    process.platform === 'darwin'
      ? 'Install them, and try again.'
      : 'Install them, or make apt-get (as root or with sudo) and micromamba available, and try again.';
  throw new ScriptError(['These programs are missing:', ...missing().map(describe), advice].join('\n'));
}
