// The real command from a first key to a rollback, on each newer Node.js, once as a user who is not root.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parseDocument } from 'yaml';
import { packageFile } from '../../src/basics/package-files.js';
import { until } from '../agent/support.js';
import { startForge } from '../support/forge.js';
import { onCleanUp, writeFiles } from '../support/scratch.js';
import { sharedMinio } from '../support/stores.js';

const NOBODY = { uid: 65_534, gid: 65_534 };
const INSTALLED = ['package.json', 'bin', 'dist', 'templates', 'settings.example.yaml'];
const PUPPET_DIRECTORIES = ['confdir', 'codedir', 'vardir', 'logdir', 'rundir', 'ssldir', 'publicdir'];
/** In a container, Facter complains that root may not read this. */
const FACTER_NOISE = '/proc/1/environ';

/** Pupistry and Node.js where that user can read them and cannot write, as after "npm install --global". */
function install(major: number, user: Partial<typeof NOBODY>) {
  // The test's usual temporary directory, and the checkout, may be closed to other users.
  const root = realpathSync(mkdtempSync('/tmp/pupistry-test-'));
  onCleanUp(() => rmSync(root, { recursive: true, force: true }));
  for (const name of INSTALLED) cpSync(packageFile(name), join(root, 'package', name), { recursive: true });
  cpSync(process.env.FACTERLIB!, join(root, 'facter-guard'), { recursive: true });
  let prefix = packageFile(`.tools/conda/nodejs-${major}`);
  if (!existsSync(prefix)) throw new Error(`Node.js ${major} is not in .tools/ (npm test installs it).`);
  if (spawnSync(join(prefix, 'bin/node'), ['--version'], user).status !== 0) {
    execFileSync('cp', ['-R', `${prefix}/.`, (prefix = join(root, 'nodejs'))]);
  }
  execFileSync('chmod', ['-R', 'a+rX', root]);
  return { root, node: join(prefix, 'bin/node') };
}

function newAccount(major: number, user: Partial<typeof NOBODY>) {
  const { root, node } = install(major, user);
  const home = join(root, 'home');
  const env = {
    ...process.env,
    HOME: home,
    TMPDIR: join(home, 'tmp'),
    FACTERLIB: join(root, 'facter-guard'),
    PATH: [dirname(node), process.env.PATH].join(delimiter),
    NODE_EXTRA_CA_CERTS: undefined,
  };
  const options = { ...user, cwd: home, env };

  function write(files: Record<string, string>) {
    writeFiles(home, files);
    if (user.uid !== undefined) execFileSync('chown', ['-R', `${user.uid}:${user.gid}`, home]);
  }

  function commit(repository: string, files: Record<string, string>) {
    write(Object.fromEntries(Object.entries(files).map(([name, text]) => [join(repository, name), text])));
    const git = 'git -c user.name=Test -c user.email=test@example.invalid';
    const script = `cd ${repository} && git init -qb master && git add --all && ${git} commit -qm Change`;
    execFileSync('sh', ['-c', script], { ...options, stdio: 'pipe' });
  }

  function start(args: string[], program = 'bin/run.js') {
    const child = spawn(node, [join(root, 'package', program), ...args], options);
    onCleanUp(() => child.kill('SIGKILL'));
    const output = { stdout: '', stderr: '' };
    child.stdout.on('data', (text) => (output.stdout += text));
    child.stderr.on('data', (text) => (output.stderr += text));

    /** Its stdout, provided that it succeeds and warns of nothing. */
    async function ended() {
      const [code] = await closed;
      const complaints = output.stderr
        .split('\n')
        .filter((line) => /warning|error|deprecat|\(node:/i.test(line) && !line.includes(FACTER_NOISE))
        .filter((line) => !line.includes('starts a new fleet'));
      expect({ args, code, complaints, ...(code !== 0 && output) }).toEqual({
        args,
        code: 0,
        complaints: [],
      });
      return output.stdout;
    }
    const closed = once(child, 'close');
    return { child, output, ended };
  }

  write({ 'tmp/.keep': '' });
  const pupistry = (command: string, program?: string) => start(command.split(' '), program).ended();
  const json = async (command: string, program?: string) =>
    JSON.parse(await pupistry(`${command} --json`, program));
  return { home, write, commit, start, pupistry, json };
}

function changeSettings(home: string, sections: Record<string, Record<string, unknown> | undefined>) {
  const file = join(home, '.pupistry/settings.yaml');
  const document = parseDocument(readFileSync(file, 'utf8'));
  for (const [section, values = {}] of Object.entries(sections)) {
    for (const [name, value] of Object.entries(values)) document.setIn([section, name], value);
  }
  writeFileSync(file, document.toString());
}

test.each([
  [22, 'this user', {}],
  [24, 'a user who is not root', process.getuid!() === 0 ? NOBODY : {}],
])('on Node.js %d, as %s, a site goes from its first key to a rollback', async (major, _, user) => {
  const { home, write, commit, start, pupistry, json } = newAccount(major, user);
  const data = (message: string) => ({
    'data/common.yaml': `role: base\nprofile::base::greeting: Hello\nmotd::message: ${message}\n`,
  });
  const installed = () => readFileSync(join(home, 'node/master/data/common.yaml'), 'utf8');
  const forge = await startForge();
  const metadata = { name: 'acme-banner', version: '1.0.0', author: 'acme', source: '', license: 'MIT' };
  forge.publish(metadata.name, metadata.version, {
    'metadata.json': JSON.stringify({ ...metadata, dependencies: [] }),
    'manifests/init.pp': "class banner { $text = 'Release' }",
  });
  commit('motd', {
    'manifests/init.pp': `class motd (String $message) {
      include banner
      file { '${home}/motd.txt': content => "\${banner::text} \${message}" }
    }`,
  });

  const key = await json('keys generate');
  await pupistry('setup');
  cpSync(packageFile('templates/control-repo'), join(home, 'control'), { recursive: true });
  commit('control', {
    ...data('one'),
    Puppetfile: `mod 'acme/banner', '1.0.0'\nmod 'motd', git: '${home}/motd', branch: 'master'\n`,
    'site-modules/role/manifests/base.pp': 'class role::base {\n  include profile::base\n  include motd\n}\n',
  });
  changeSettings(home, await (await sharedMinio()).newBucket());
  changeSettings(home, {
    general: { trusted_keys: [key.fingerprint] },
    build: { puppetcode: join(home, 'control'), signing_key_file: key.secretKeyFile, forge_url: forge.url },
    agent: {
      puppetcode: join(home, 'node'),
      puppet_args: PUPPET_DIRECTORIES.map((name) => `--${name}=${join(home, 'puppet', name)}`),
    },
  });
  write({ 'puppet/.keep': '' });

  const first = await json('build');
  // It is mostly Puppet's work, so once is enough.
  if (major === 24) expect(await pupistry('check')).toContain('and 1 node in 1 environment');
  await pupistry('push');
  const findings = await pupistry('doctor');
  expect(findings).toContain(`Node.js ${major}.`);
  expect(findings).not.toMatch(/^\s*(warning|failed)/im);
  await pupistry('apply');
  expect(readFileSync(join(home, 'motd.txt'), 'utf8')).toBe('Release one');

  // Puppet has had its say, and costs more than all the rest.
  changeSettings(home, { agent: { puppet: 'true', daemon_frequency: 0.2 } });
  const daemon = start(['apply', '--daemon', '--json']);
  commit('control', data('two'));
  const second = await json('build');
  expect(await pupistry('diff')).toContain('+motd::message: two');
  await pupistry('push');
  await until(() => daemon.output.stdout.includes(second.version) || daemon.child.exitCode !== null);
  daemon.child.kill('SIGTERM');
  await daemon.ended();
  expect(installed()).toContain('message: two');

  await pupistry('rollback');
  expect(await json('apply --minimal', 'dist/agent.mjs')).toMatchObject({ version: first.version });
  expect(installed()).toContain('message: one');
});
