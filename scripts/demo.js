// `npm run demo`: two nodes that share an address and a password, and then a bad release, all inside one scratch folder.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { ensureLibraries } from './lib/libraries.js';
import { ensurePrograms } from './lib/programs.js';
import { ROOT, ScriptError, main, run } from './lib/run.js';

const USAGE = `Usage: npm run demo -- [--keep]
  --keep  Leave the scratch folder in place, to look around in.`;
const COMMAND = join(ROOT, 'bin/run.js');

const ADDRESS = '10.0.0.5';
const NODES = { db1: 'db', app1: 'app' };

/** A module in a repository of its own. Each node writes below a folder that stands for its /etc. */
const SHOP_MODULE = {
  'manifests/db.pp': `class shop::db (String $password) {
  file { "\${facts['etc']}/password": content => Sensitive($password) }
  @@shop::database { $trusted['certname']: address => '${ADDRESS}' }
}
`,
  'manifests/app.pp': `class shop::app (String $password) {
  file { "\${facts['etc']}/password": content => Sensitive($password) }
  Shop::Database <<| |>>
}
`,
  'manifests/database.pp': `define shop::database (String $address) {
  file { "\${facts['etc']}/database": content => $address }
}
`,
};
const RULES = `database:
  type: Shop::Database
  from: { role: db }
  to: { role: app }
  title: '%{node}'
  allow: { address: ip }
`;
const PUPPET_DIRECTORIES = ['confdir', 'codedir', 'vardir', 'logdir', 'rundir', 'ssldir', 'publicdir'];

const ENVIRONMENT = {
  // Neither the user's git hooks nor their signing key has any part in the demo's commits.
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_AUTHOR_NAME: 'Demo',
  GIT_AUTHOR_EMAIL: 'demo@example.invalid',
  GIT_COMMITTER_NAME: 'Demo',
  GIT_COMMITTER_EMAIL: 'demo@example.invalid',
  // Facter would otherwise ask a cloud's metadata service about this machine.
  FACTERLIB: join(ROOT, 'test/support/facter-guard'),
  AWS_EC2_METADATA_DISABLED: 'true',
};

class Demo {
  constructor(folder) {
    this.folder = folder;
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('GIT_'));
    this.options = { cwd: folder, env: { ...Object.fromEntries(inherited), ...ENVIRONMENT } };
  }

  path(name) {
    return join(this.folder, name);
  }

  write(name, text) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), text, { mode: 0o600 });
  }

  git(repository, ...args) {
    run('git', ['-C', repository, ...args], this.options);
  }

  commit(repository, message) {
    this.git(repository, 'add', '--all');
    this.git(repository, 'commit', '--quiet', '--message', message);
  }

  /** Runs a command on the workstation or on a node, and stops the demo unless it exits as expected. */
  pupistry(machine, line, { exits = 0, quietly = false } = {}) {
    console.log(`${quietly ? '' : '\n'}${machine}$ pupistry ${line}`);
    const { status } = spawnSync(COMMAND, [...line.split(' '), '--config', this.path(`${machine}.yaml`)], {
      ...this.options,
      cwd: this.path('control'),
      stdio: quietly ? ['ignore', 'ignore', 'inherit'] : 'inherit',
    });
    if (status !== exits) throw new ScriptError(`That should have exited with ${exits}, and not ${status}.`);
  }

  read(name) {
    return readFileSync(this.path(name), 'utf8');
  }
}

function heading(text) {
  console.log(`\n=== ${text}`);
}

async function makeMachines(demo) {
  const { stringify } = await import('yaml');
  for (const name of ['operator', ...Object.keys(NODES)])
    run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', name, '-f', `${name}.key`], demo.options);
  const general = { store_path: 'store', trusted_keys: ['signing.pub.asc'] };
  const build = {
    ...{ puppetcode: 'control', signing_key_file: 'signing.asc', links: 'symbolic' },
    ...{ hieracrypt: true, identity: 'operator.key', secret_branches: ['master'] },
  };
  demo.write('workstation.yaml', stringify({ general: { ...general, app_cache: 'cache' }, build }));
  for (const name of Object.keys(NODES)) {
    const folders = PUPPET_DIRECTORIES.map((each) => `--${each}=${demo.path(`${name}/puppet/${each}`)}`);
    const agent = {
      ...{ node_name: name, host_key: `${name}.key`, puppetcode: `${name}/environments`, reports: true },
      facts: { etc: demo.path(`${name}/etc`) },
      puppet_args: [`--certname=${name}`, ...folders],
    };
    for (const folder of ['puppet', 'etc']) mkdirSync(demo.path(`${name}/${folder}`), { recursive: true });
    demo.write(`${name}.yaml`, stringify({ general: { ...general, app_cache: `${name}/cache` }, agent }));
  }
}

function writeRole(demo, role, more = '') {
  const text = `class role::${role} {\n  include shop::${role}\n${more}}\n`;
  demo.write(`control/site-modules/role/manifests/${role}.pp`, text);
}

function makeSite(demo) {
  for (const [file, text] of Object.entries(SHOP_MODULE)) demo.write(`shop/${file}`, text);
  demo.git('shop', 'init', '--quiet', '--initial-branch=master');
  demo.commit('shop', 'Manage the shop');
  demo.git('shop', 'tag', 'v1.0.0');

  const quietly = (line) => demo.pupistry('workstation', line, { quietly: true });
  for (const folder of ['control', 'store']) mkdirSync(demo.path(folder));
  quietly('init .');
  quietly('keys generate --output ../signing.asc');
  const remote = demo.path('shop').replace(/[\\']/g, '\\$&');
  demo.write('control/Puppetfile', `mod 'shop', git: '${remote}', tag: 'v1.0.0'\n`);
  demo.write('control/pupistry/operators', demo.read('operator.key.pub'));
  demo.write('control/pupistry/sharing.yaml', RULES);
  for (const example of ['data/nodes', 'facts'])
    rmSync(demo.path(`control/${example}/web1.example.com.yaml`));
  for (const [name, role] of Object.entries(NODES)) {
    writeRole(demo, role);
    const password = `shop::${role}::password: "%{alias('trocla_lookup::plain::shop_db')}"`;
    demo.write(`control/data/nodes/${name}.yaml`, `role: ${role}\n${password}\n`);
    const facts = `--fact role=${role} --fact clientcert=${name} --fact os.family=Debian`;
    quietly(`nodes add ${name} --key ../${name}.key.pub ${facts}`);
  }
  quietly('secrets generate');
  demo.commit('control', 'Start the site');
}

/** Facter complains when a file that root should be able to read is closed to it. */
function warnOfFacterNoise() {
  try {
    if (process.platform === 'linux' && process.getuid() === 0) readFileSync('/proc/1/environ');
  } catch {
    console.log('In this container Facter will print errors about /proc/1/environ. They do no harm.');
  }
}

function shareBetweenNodes(demo) {
  demo.pupistry('workstation', 'build');
  demo.pupistry('workstation', 'push');
  warnOfFacterNoise();
  for (const name of Object.keys(NODES)) demo.pupistry(name, 'apply');
  const [address, password] = [demo.read('app1/etc/database'), demo.read('app1/etc/password')];
  if (address !== ADDRESS || password.length < 16 || password !== demo.read('db1/etc/password'))
    throw new ScriptError('The nodes should have shared an address and a password.');
  console.log(
    `\napp1 has collected the address ${address} from db1, and both have the same generated password.`,
  );
}

function stopBadRelease(demo) {
  for (const role of Object.values(NODES)) writeRole(demo, role, "  exec { '/bin/sh -c false': }\n");
  demo.commit('control', 'Add a command that fails');
  demo.pupistry('workstation', 'build');
  demo.pupistry('workstation', 'diff --stat');
  demo.pupistry('workstation', 'push --node app1');
  demo.pupistry('app1', 'apply --minimal', { exits: 4 });
  demo.pupistry('db1', 'apply --minimal');
  demo.pupistry('workstation', 'fleet --wait', { exits: 4 });
  demo.pupistry('workstation', 'rollout --abort');
  demo.pupistry('app1', 'apply --minimal');
  demo.pupistry('workstation', 'fleet --check');
  console.log('\nThe bad release failed on app1 and never reached db1. Both run the good one.');
}

async function play(demo) {
  heading(`A workstation and two nodes, with throwaway keys and a directory for a store, in ${demo.folder}`);
  await makeMachines(demo);
  makeSite(demo);
  heading('db1 exports its address, app1 collects it, and both get one password');
  shareBetweenNodes(demo);
  heading('A bad release stops at the first node');
  stopBadRelease(demo);
}

function readFlags() {
  try {
    return parseArgs({ options: { keep: { type: 'boolean' } } }).values;
  } catch (error) {
    throw new ScriptError(`${error.message}\n${USAGE}`);
  }
}

await main(async () => {
  const { keep } = readFlags();
  ensureLibraries();
  ensurePrograms(['git', 'puppet', 'ssh-keygen', ...(process.platform === 'linux' ? ['flock'] : [])]);
  await import('./compile.js');
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'pupistry-demo-')));
  // Ctrl-C then ends only the running command, and the folder is still removed.
  process.on('SIGINT', () => undefined);
  try {
    await play(new Demo(folder));
    heading(
      keep
        ? `Done. In ${folder}, give commands --config workstation.yaml, app1.yaml or db1.yaml.`
        : 'Done. Add "-- --keep" to keep the folder.',
    );
  } finally {
    if (!keep) rmSync(folder, { recursive: true, force: true });
  }
});
