// `node scripts/released/make-fixtures.js RELEASE`: has that release run a small site, and keeps what it wrote.
import { spawnSync } from 'node:child_process';
import {
  copyFileSync,
  cpSync,
  existsSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { releasedPath } from '../lib/released.js';
import { ROOT, ScriptError, main, outputOf, say } from '../lib/run.js';

/** Fixed, since the name of a workstation's memory is a digest of its store's path. */
const SITE = '/tmp/pupistry-released';
/** Git is told to find these in the site's folder, so the stored URLs hold wherever that is. */
const GIT_URL = 'https://git.example.invalid/';
const SHIFT = Date.parse('2025-01-01T00:00:00Z') - Date.now();

const NODES = {
  web1: { key: 'test-only-ssh-ed25519', role: 'web' },
  db1: { key: 'test-only-age', role: 'db', agent: { rollback_on_failure: true } },
  legacy1: { key: 'test-only-rsa', role: 'legacy' },
  worker1: { key: 'test-only-age-group', role: 'worker', agent: { hieracrypt_group: 'workers' } },
};

const at = (...path) => join(SITE, ...path);

const env = {
  PATH: `${at('bin')}:${process.env.PATH}`,
  HOME: at('home'),
  LANG: 'C.UTF-8',
  AWS_EC2_METADATA_DISABLED: 'true',
  FACTERLIB: join(ROOT, 'test/support/facter-guard'),
  NODE_OPTIONS: `--require "${join(ROOT, 'scripts/released/earlier-clock.cjs')}"`,
  CLOCK_SHIFT_MS: String(SHIFT),
  GIT_CONFIG_NOSYSTEM: '1',
  GIT_AUTHOR_DATE: '2025-01-01T00:00:00Z',
  GIT_COMMITTER_DATE: '2025-01-01T00:00:00Z',
};

function write(path, content, mode = 0o644) {
  mkdirSync(dirname(at(path)), { recursive: true });
  writeFileSync(at(path), content, { mode });
}

function run(program, args, { cwd = '.', exits = 0 } = {}) {
  const { status, stdout, stderr } = spawnSync(program, args, { cwd: at(cwd), env, encoding: 'utf8' });
  if (status === exits) return stdout;
  throw new ScriptError(`${program} ${args.join(' ')} exited ${status}:\n${stdout}${stderr}`);
}

function pupistry(args, options) {
  say(`pupistry ${args.join(' ')}`);
  return JSON.parse(run(process.execPath, [at('package/bin/run.js'), ...args, '--json'], options));
}

const workstation = (...args) => pupistry([...args, '--config', 'workstation/settings.yaml']);
const node = (name, args, exits) => pupistry([...args, '--config', `nodes/${name}/settings.yaml`], { exits });

function commit(repo, files) {
  for (const [path, content] of Object.entries(files)) write(`git/${repo}/${path}`, content);
  const git = (...args) => run('git', args, { cwd: `git/${repo}` }).trim();
  git('init', '--quiet', '--initial-branch=production');
  git('add', '--all');
  git('commit', '--quiet', '--message', 'Change');
  return git('rev-parse', 'HEAD');
}

function prepare(release) {
  cpSync(releasedPath(release), at('package'), { recursive: true });
  // Stand-ins for the agent and Node.js, which run to megabytes. The store knows them only by digest.
  write('package/dist/agent.mjs', '// pupistry 3.0.0\n// A stand-in for the agent.\n');
  const elf = Buffer.alloc(128);
  elf.write('\x7fELF', 'latin1');
  elf.writeUInt16LE(62, 18);
  write('node-v22.0.0-linux-x64/bin/node', elf, 0o755);
  run('tar', ['-czf', 'node.tar.gz', 'node-v22.0.0-linux-x64']);

  const puppet = outputOf('sh', ['-c', 'command -v puppet']).trim();
  const own = ['confdir', 'codedir', 'vardir', 'logdir', 'rundir', 'publicdir'].map(
    (name) => `--${name} ${at('puppet', name)}`,
  );
  mkdirSync(at('puppet'));
  write('bin/puppet', `#!/bin/sh\nexec ${puppet} "$@" ${own.join(' ')}\n`, 0o755);
  const user = '[user]\nname = Test\nemail = test@example.invalid\n';
  write('home/.gitconfig', `${user}[url "file://${at('git')}/"]\ninsteadOf = ${GIT_URL}\n`);
  mkdirSync(at('store'));
  mkdirSync(at('keys'));
}

function makeKeys() {
  const keygen = (name, ...type) =>
    run('ssh-keygen', ['-q', ...type, '-N', '', '-C', 'test-only', '-f', `keys/${name}`]);
  keygen(NODES.web1.key, '-t', 'ed25519');
  for (const { key } of [NODES.db1, NODES.worker1]) {
    run('age-keygen', ['-o', `keys/${key}`]);
    write(`keys/${key}.pub`, run('age-keygen', ['-y', `keys/${key}`]));
  }
  const rsa = `keys/${NODES.legacy1.key}`;
  keygen(NODES.legacy1.key, '-t', 'rsa', '-b', '2048', '-m', 'PEM');
  const subject = ['-subj', '/CN=test-only', '-days', '2900000'];
  run('openssl', ['req', '-new', '-x509', '-key', rsa, ...subject, '-out', `${rsa}.pub`]);
  const signing = (name) =>
    pupistry([
      'keys',
      'generate',
      '--name',
      `Test-only ${name} key`,
      '--output',
      `keys/test-only-${name}.asc`,
    ]).fingerprint;
  return { pinned: signing('pinned'), listed: signing('listed') };
}

function writeSettings(pinned, signer) {
  const general = (store_path) => ({ store_path, trusted_keys: [pinned], app_cache: 'cache' });
  const build = {
    puppetcode: `${GIT_URL}control`,
    signing_key_file: `../keys/test-only-${signer}.asc`,
    hieracrypt: true,
    require_check: signer === 'listed',
  };
  const settings = { general: { ...general('../store'), fleet_id: 'released' }, build };
  write('workstation/settings.yaml', stringify(settings), 0o600);
  for (const [name, { key, role, agent }] of Object.entries(NODES)) {
    const own = { node_name: name, host_key: `../../keys/${key}`, facts: { role }, ...agent };
    const common = { puppetcode: 'code', environment: 'production', reports: true, report_facts: ['role'] };
    const text = stringify({ general: general('../../store'), agent: { ...common, ...own } });
    write(`nodes/${name}/settings.yaml`, text, 0o600);
  }
}

const manifest = (name, more = '') =>
  `include motd\nnotify { 'release ${name}': message => lookup('secret') }\n${more}`;

function startRepos() {
  commit('motd', { 'manifests/init.pp': 'class motd {}\n', 'files/motd': 'Welcome\n' });
  run('git', ['tag', 'v1.0.0'], { cwd: 'git/motd' });
  const hierarchy = [{ name: 'All', paths: ['roles/%{facts.role}.yaml', 'common.yaml'] }];
  const roles = Object.values(NODES).map(({ role }) => [
    `hieradata/roles/${role}.yaml`,
    `secret: only for ${role}\n`,
  ]);
  commit('control', {
    Puppetfile: `mod 'motd', git: '${GIT_URL}motd', tag: 'v1.0.0'\n`,
    'hiera.yaml': stringify({
      version: 5,
      defaults: { datadir: 'hieradata', data_hash: 'yaml_data' },
      hierarchy,
    }),
    'hieradata/common.yaml': 'shared: for every node\n',
    ...Object.fromEntries(roles),
    'manifests/site.pp': manifest('zero'),
  });
  for (const [name, { key, role, agent }] of Object.entries(NODES)) {
    const who = agent?.hieracrypt_group ? [agent.hieracrypt_group, '--group'] : [name];
    const args = ['hieracrypt', '--add', ...who, '--key', at(`keys/${key}.pub`), '--fact', `role=${role}`];
    pupistry(args, { cwd: 'git/control' });
  }
}

function runSite() {
  const keys = makeKeys();
  const commits = {};
  const versions = {};
  function build(name, files = {}) {
    commits[name] = commit('control', { 'manifests/site.pp': manifest(name), ...files });
    if (name === 'one') run('git', ['branch', 'feature/x'], { cwd: 'git/control' });
    versions[name] = workstation('build').version;
    workstation('check');
  }
  const applyOn = (...names) => names.forEach((name) => node(name, ['apply']));

  writeSettings(keys.pinned, 'pinned');
  startRepos();
  build('one');
  workstation('push', '--message', 'one');
  const publish = ['bootstrap', '--publish', '--runtime'];
  workstation(...publish, 'none');
  cpSync(at('store/bootstrap/record.json'), at('earlier/record.json'));
  applyOn(...Object.keys(NODES));

  workstation('keys', 'add', keys.listed);
  writeSettings(keys.pinned, 'listed');
  const bootstrap = workstation(...publish, 'linux-x64=node.tar.gz');
  build('two', { 'hieradata/roles/web.yaml': 'secret: only for web, changed\n' });
  workstation('push', '--message', 'two');
  cpSync(at('store/channels/latest.json'), at('earlier/latest.json'));
  applyOn(...Object.keys(NODES));
  node('legacy1', ['pin', versions.one]);
  node('worker1', ['disable', 'Disk swap']);
  workstation('rollback', '--message', 'back to one');

  const failing = "if $facts['role'] == 'db' { fail('Not for databases') }\n";
  build('three', { 'manifests/site.pp': manifest('three', failing) });
  workstation('push', '--channel', 'canary', '--message', 'three');
  workstation('promote', 'canary', 'latest', '--message', 'three for all');
  workstation('freeze', 'Canary is resting', '--channel', 'canary');
  build('four');
  workstation('push', '--rollout', '100', '--where', 'role=web', '--message', 'four');
  applyOn('web1', 'legacy1', 'worker1');
  node('db1', ['apply'], 4);

  build('five');
  return { site: SITE, gitUrl: GIT_URL, keys, commits, versions, bootstrap };
}

function keep(made, target) {
  mkdirSync(target, { recursive: true });
  for (const folder of ['store', 'nodes', 'workstation']) {
    // A store's clock is its files' times, so they move with the commands' clock.
    const paths = run('find', [folder, '-depth']).trim().split('\n');
    for (const path of paths.map((name) => at(name))) {
      const time = new Date(lstatSync(path).mtimeMs + SHIFT);
      lutimesSync(path, time, time);
      if (lstatSync(path).isFile() && readFileSync(path).includes(ROOT))
        throw new ScriptError(`${path} names this clone's folder.`);
    }
    // Tarballs, since git keeps neither modes nor times.
    const plain = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
    run('tar', [...plain, '-czf', join(target, `${folder}.tar.gz`), folder]);
  }
  for (const repo of readdirSync(at('git')))
    run('git', ['bundle', 'create', join(target, `${repo}.bundle`), '--all'], { cwd: `git/${repo}` });
  cpSync(at('keys'), join(target, 'keys'), { recursive: true });
  cpSync(at('git/control/hieracrypt'), join(target, 'node-files'), { recursive: true });
  for (const name of readdirSync(at('earlier')))
    copyFileSync(at('earlier', name), join(target, `earlier-${name}`));
  writeFileSync(join(target, 'made.json'), `${JSON.stringify(made, null, 2)}\n`);
}

await main(() => {
  const [release] = process.argv.slice(2);
  if (release === undefined) throw new ScriptError('Name a release of scripts/lib/released.js.');
  const target = join(ROOT, 'test/released', release, 'fixtures');
  if (existsSync(target)) throw new ScriptError(`${target} exists, and fixtures are never made again.`);
  mkdirSync(SITE, { mode: 0o700 });
  try {
    prepare(release);
    keep(runSite(), target);
  } finally {
    rmSync(SITE, { recursive: true, force: true });
  }
});
