// `npm run demo`: two releases of a small site, from commit to Puppet run, all inside one scratch folder.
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

const MOTD_MODULE = `class motd (String $path, String $message) {
  file { $path: content => "\${message}\\n" }
}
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

  /** It finds settings.yaml in the working directory. */
  pupistry(...args) {
    console.log(`\n$ pupistry ${args.join(' ')}`);
    run(COMMAND, args, this.options);
  }

  /** For the commands whose advice on what to do next the demo is about to follow itself. */
  pupistryQuietly(...args) {
    console.log(`$ pupistry ${args.join(' ')}`);
    run(COMMAND, args, { ...this.options, stdio: ['ignore', 'ignore', 'inherit'] });
  }
}

function heading(text) {
  console.log(`\n=== ${text}`);
}

function writeData(demo, message) {
  const lines = ['---', 'role: base', 'profile::base::greeting: Hello from Pupistry'];
  const motd = [`motd::path: ${JSON.stringify(demo.path('node/motd'))}`, `motd::message: ${message}`];
  demo.write('control/data/common.yaml', [...lines, ...motd, ''].join('\n'));
}

function makeSite(demo, message) {
  demo.write('motd/manifests/init.pp', MOTD_MODULE);
  demo.git('motd', 'init', '--quiet', '--initial-branch=master');
  demo.commit('motd', 'Manage the message of the day');
  demo.git('motd', 'tag', 'v1.0.0');

  demo.pupistryQuietly('init', 'control');
  const remote = demo.path('motd').replace(/[\\']/g, '\\$&');
  demo.write('control/Puppetfile', `mod 'motd', git: '${remote}', tag: 'v1.0.0'\n`);
  demo.write(
    'control/site-modules/role/manifests/base.pp',
    'class role::base {\n  include profile::base\n  include motd\n}\n',
  );
  writeData(demo, message);
  demo.commit('control', 'Start the site');
}

async function writeSettings(demo) {
  const { stringify } = await import('yaml');
  demo.pupistryQuietly('keys', 'generate', '--output', 'key.asc');
  const settings = {
    general: { app_cache: 'cache', store_path: 'store', trusted_keys: ['key.pub.asc'] },
    build: { puppetcode: 'control', signing_key_file: 'key.asc', links: 'symbolic' },
    agent: {
      puppetcode: 'node/environments',
      puppet_args: PUPPET_DIRECTORIES.map((name) => `--${name}=${demo.path(`node/puppet/${name}`)}`),
    },
  };
  mkdirSync(demo.path('node/puppet'), { recursive: true });
  demo.write('settings.yaml', stringify(settings));
}

function pushAndApply(demo, message) {
  demo.pupistry('push');
  demo.pupistry('apply');
  const motd = readFileSync(demo.path('node/motd'), 'utf8').trim();
  console.log(`\n$ cat node/motd\n${motd}`);
  if (motd !== message) throw new ScriptError(`Puppet should have written "${message}".`);
}

/** Facter complains when a file that root should be able to read is closed to it. */
function warnOfFacterNoise() {
  try {
    if (process.platform === 'linux' && process.getuid() === 0) readFileSync('/proc/1/environ');
  } catch {
    console.log('In this container Facter will print errors about /proc/1/environ. They do no harm.');
  }
}

async function play(demo) {
  const [first, second] = ['Welcome to the first release', 'Welcome to the second release'];
  heading(`A control repo with one git module, a throwaway key and a directory store, in ${demo.folder}`);
  makeSite(demo, first);
  await writeSettings(demo);

  heading('The first release');
  warnOfFacterNoise();
  demo.pupistry('build');
  pushAndApply(demo, first);

  heading('One line of Hiera data changes');
  writeData(demo, second);
  demo.commit('control', 'Change the message');
  demo.pupistry('build');
  demo.pupistry('diff');
  pushAndApply(demo, second);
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
  ensurePrograms(['git', 'puppet', ...(process.platform === 'linux' ? ['flock'] : [])]);
  await import('./compile.js');
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'pupistry-demo-')));
  // Ctrl-C then ends only the running command, and the folder is still removed.
  process.on('SIGINT', () => undefined);
  try {
    await play(new Demo(folder));
    heading(
      keep
        ? `Done. Commands run in ${folder} use its settings.`
        : 'Done. Add "-- --keep" to keep the folder.',
    );
  } finally {
    if (!keep) rmSync(folder, { recursive: true, force: true });
  }
});
