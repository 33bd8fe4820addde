import { once } from 'node:events';
import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync, symlinkSync } from 'node:fs';
import { type AddressInfo, type Socket, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { tryLock } from '../../src/basics/lock.js';
import { describeDeploy } from '../../src/deploy/result.js';
import { prepareInvocation } from '../../src/puppet/command-line.js';
import { runCli, startCli } from '../support/cli.js';
import { WAIT_FOR_GO } from '../support/fake-puppet.js';
import { gitRepo } from '../support/git.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';
import { HAS_USERS, startSshd } from '../support/sshd.js';
import { type Sshd, builtSite, fakeHost, leftIn, until, writeInventory } from './support.js';

const TWO_MANIFESTS = { manifests: ['steps/1.pp', 'steps/2.pp'] };
const LONG_NAME = `modules/dep/files/${'é'.repeat(70)}`;

let sshd: Sshd;
let site: Awaited<ReturnType<typeof builtSite>>;

beforeAll(async () => {
  sshd = await startSshd();
  const module = gitRepo({ 'manifests/init.pp': '', [LONG_NAME.slice('modules/dep/'.length)]: '' });
  const control = gitRepo({
    Puppetfile: `mod 'dep', git: '${module.path}'`,
    'manifests/site.pp': '',
    'steps/1.pp': '',
    'steps/2.pp': '',
    'facts/db1.yaml': 'password: other',
    'inventory/hosts.yaml': 'hosts: [db1]',
    'inventory/db1.json': '{}',
    enc: '#!/bin/sh',
  });
  chmodSync(join(control.path, 'enc'), 0o755);
  symlinkSync('steps', join(control.path, 'link'));
  control.commit();
  control.git('checkout', '-q', '-b', 'legacy');
  control.commit({
    'hiera.yaml':
      '\uFEFF:hierarchy: [common]\n:yaml:\n  :datadir: "%{::settings::confdir}/%{::environment}/h"\n',
    'environment.conf': 'modulepath = site:$basemodulepath\n',
  });
  control.git('checkout', '-q', '-b', 'unclear', 'master');
  control.commit({ 'hiera.yaml': 'version: 4' });
  control.git('checkout', '-q', '-b', 'empty', 'master');
  control.commit({ manifests: null });
  site = await builtSite(sshd, control, { build: { links: 'symbolic' }, agent: { facts: { site: 'lab' } } });
});

async function listening(onConnection: (socket: Socket) => void) {
  const server = createServer((socket) => onConnection(socket.on('error', () => undefined)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return (server.address() as AddressInfo).port;
}

test('a host gets its environment and its facts alone, in a private folder, over one connection', async () => {
  const host = fakeHost(sshd, 'echo "it ran"; exit 2', {
    facts: { Role: 'web', workers: 4, tags: ['a'], password: 'own secret' },
    facts_files: ['db1.json'],
    certname: 'web1.example.com',
  });
  const logins = sshd.logins();
  const text = `it's "$(touch ${host.at('run')})" \`x\` \\ $work\n}`;
  const inventory = join(site.control.path, 'inventory/hosts.yaml');
  const options = { inventory, facts: ['role=edge'], puppetArgs: ['--tags', text] };
  const { exitCode, of, logged, version } = await site.deployTo({ web1: host }, options, { enc: 'enc' });

  expect([exitCode, sshd.logins() - logins]).toEqual([0, 1]);
  expect(of.web1).toMatchObject({ outcome: 'applied', error: null, counts: { total: 3, changed: 1 } });
  expect(host.files()).toEqual(
    [
      '.r10k-deploy.json',
      'Puppetfile',
      'enc',
      'link',
      'manifests/site.pp',
      LONG_NAME,
      'modules/dep/manifests/init.pp',
      'steps/1.pp',
      'steps/2.pp',
    ].map((path) => `master/${path}`),
  );
  expect(lstatSync(host.at('copy/code/master/modules/dep')).isDirectory()).toBe(true);
  expect(host.facts()).toEqual({
    site: 'lab',
    role: 'edge',
    workers: 4,
    tags: ['a'],
    password: 'own secret',
    pupistry: { version, channel: null, environment: 'master' },
  });
  expect(host.read('folder')).toMatch(/^drwx------.*\/work\/\.pupistry-deploy\.[^/]+\/run$/m);
  expect(host.args().join(' ')).toMatch(
    /--external_nodes \S+\/code\/master\/enc --certname web1.example.com/,
  );
  expect([host.args().includes(text), host.has('run'), host.leftOver()]).toEqual([true, false, []]);
  expect(logged).toContain('web1 | it ran\n');
  expect(logged + host.read('args')).not.toContain('own secret');
});

test("Puppet gets the arguments of apply, with the host's own puppet.conf", async () => {
  const host = fakeHost(sshd, 'exit 0', { environment: 'legacy' });
  writeFiles(host.at('etc'), { 'puppet.conf': '[main]\n reports = store\n' });
  const puppetArgs = ['--confdir', host.at('etc')];
  const { of, logged, version } = await site.deployTo({ old: host }, { puppetArgs, noop: true });

  const folder = /\/\S+$/m.exec(host.read('folder'))![0];
  expect(readlinkSync(host.at('copy/confdir/puppet.conf'))).toBe(host.at('etc/puppet.conf'));
  expect(readlinkSync(host.at('copy/confdir/legacy'))).toBe(`${folder}/code/legacy`);
  expect(host.read('copy/code/legacy/hiera.yaml')).toMatch(/^:hierarchy/);
  expect([of.old!.outcome, logged]).toEqual(['noop', expect.stringContaining('byte-order mark')]);
  const [environmentPath, workDirectory] = [host.at('copy/code'), scratch()];
  const request = { environmentPath, workDirectory, environment: 'legacy', version, noop: true, facts: {} };
  const { args } = await prepareInvocation('puppet', puppetArgs, { ...request, log: site.log });
  expect(host.args()).toEqual(
    args.map((arg) => arg.replaceAll(environmentPath, `${folder}/code`).replace(workDirectory, folder)),
  );
  expect(args).toEqual(expect.arrayContaining(['--hiera_config', '--modulepath']));
  expect(args).not.toContain('--reports');
});

test('an inventory is left out when named by a symlink, and it is said when Hiera may miss such files', async () => {
  const host = fakeHost(sshd, 'exit 0', { environment: 'unclear' });
  const inventory = join(scratch(), 'link.yaml');
  symlinkSync(join(site.control.path, 'inventory/hosts.yaml'), inventory);
  const { logged } = await site.deployTo({ h: host }, { inventory });
  expect(host.files().filter((path) => path.endsWith('.yaml'))).toEqual(['unclear/hiera.yaml']);
  expect(logged.match(/such as \S+ are not sent/g)).toEqual(['such as facts/db1.yaml, are not sent']);
});

test('each failure names its host, and hides no other result', async () => {
  const shared = fakeHost(sshd);
  chmodSync(shared.at(), 0o777);
  const malformed = join(scratch(), 'facts.yaml');
  writeFiles('/', { [malformed]: 'a: 1\na: 2\n' });
  const hosts = {
    down: fakeHost(sshd, '', { port: await listening((socket) => socket.destroy()) }),
    'changed-key': fakeHost(sshd),
    'unknown-key': fakeHost(sshd),
    'wrong-login': fakeHost(sshd),
    bare: fakeHost(sshd, '', { puppet: 'no-such-puppet' }),
    shared,
    malformed: fakeHost(sshd, '', { facts_files: malformed }),
    elsewhere: fakeHost(sshd, '', { environment: 'mastre' }),
    typo: fakeHost(sshd, '', { manifests: ['steps/1.pp', 'steps/3.pp'] }),
    empty: fakeHost(sshd, '', { environment: 'empty' }),
    broken: fakeHost(sshd, 'rm "$SUMMARY"; exit 1', TWO_MANIFESTS),
    jumped: fakeHost(sshd, 'exit 2', TWO_MANIFESTS),
  };
  const result = await site.deployTo(hosts);

  expect(result.hosts.map(({ host, outcome, exitCode, error }) => [host, outcome, exitCode, error])).toEqual([
    ['down', 'unreachable', 1, expect.stringMatching(/^ssh failed: .*Connection/)],
    ['changed-key', 'refused', 3, 'Its host key has changed, or was revoked.'],
    ['unknown-key', 'refused', 3, 'Its host key is not known.'],
    ['wrong-login', 'unreachable', 1, expect.stringContaining('Permission denied')],
    ['bare', 'failed', 1, expect.stringContaining('has no no-such-puppet on PATH')],
    ['shared', 'failed', 1, expect.stringContaining(`Another user can change ${shared.at()},`)],
    ['malformed', 'failed', 2, `${malformed}:2: a is given twice.`],
    ['elsewhere', 'failed', 2, 'The last build has no environment "mastre".'],
    ['typo', 'failed', 2, expect.stringContaining('The manifest steps/3.pp is not in the environment')],
    ['empty', 'failed', 1, expect.stringContaining('has no manifest')],
    ['broken', 'failed', 4, 'steps/1.pp: Puppet failed before it applied anything (exit code 1).'],
    ['jumped', 'applied', 0, null],
  ]);
  expect(Object.entries(hosts).flatMap(([name, host]) => (host.has('runs') ? [name] : []))).toEqual([
    'broken',
    'jumped',
  ]);
  expect(hosts.broken.read('runs')).toMatch(/^\S+1.pp\n$/);
  expect(hosts.jumped.read('runs')).toMatch(/^\S+1.pp\n\S+2.pp\n$/);
  expect(Object.values(hosts).flatMap((host) => host.leftOver())).toEqual([]);
  expect(result.exitCode).toBe(3);
  expect(describeDeploy(result)).toMatch(
    /^jumped +master +applied +6 +2 +0 [^]*12 hosts: 1 applied, 7 failed, 2 unreachable, 2 refused/m,
  );
});

test('a batch runs side by side and to its end, and its failure skips the rest', async () => {
  const first = fakeHost(sshd, `${WAIT_FOR_GO}; exit 4`);
  const second = fakeHost(sshd, `touch '${first.at('go')}'`);
  const third = fakeHost(sshd);
  const { hosts, exitCode } = await site.deployTo({ first, second, third }, { batch: 2 });
  expect([exitCode, ...hosts.map(({ outcome }) => outcome)]).toEqual([4, 'failed', 'applied', 'skipped']);
  expect(third.has('runs')).toBe(false);
});

test('output is harmless on a terminal, and a long line comes in pieces', async () => {
  const host = fakeHost(sshd, `printf 'a\\033[2Jb\\rc\\n'; head -c 40000 /dev/zero | tr '\\0' x >&2`);
  const { logged, exitCode } = await site.deployTo({ h: host });
  const lines = logged.split('\n').filter((line) => line.startsWith('h | '));
  expect([exitCode, lines[0]]).toEqual([0, 'h | a\\x1b[2Jb\\x0dc']);
  expect(lines.slice(1).map(({ length }) => length - 4)).toEqual([16_384, 16_384, 7232]);
});

test('a dropped connection leaves Puppet to finish, holds off other deploys, and is cleaned up', async () => {
  const sockets: Socket[] = [];
  const port = await listening((socket) => {
    const onward = connect(sshd.port, '127.0.0.1').on('error', () => undefined);
    sockets.push(socket, onward);
    socket.pipe(onward).pipe(socket);
  });
  const host = fakeHost(sshd, `${WAIT_FOR_GO}; seq 50000 && touch "$DIR/finished"`, TWO_MANIFESTS);
  const running = site.deployTo({ h: { settings: { ...host.settings, port } } });
  await until(() => host.has('started'));
  for (const socket of sockets) socket.destroy();
  expect((await running).of.h).toMatchObject({ outcome: 'lost', exitCode: 1 });
  expect((await site.deployTo({ h: host })).of.h).toMatchObject({ outcome: 'busy', exitCode: 1 });

  host.write('go');
  await until(() => host.leftOver().length === 0);
  expect([host.has('finished'), host.read('runs')]).toEqual([true, expect.stringMatching(/^\S+1.pp\n$/)]);
});

test('the folder of a deploy that was killed is removed, though its process id is in use again', async () => {
  const host = fakeHost(
    sshd,
    `for claim in "$DIR"/work/*; do mkdir "\${claim%.*.*}.${process.pid}.old"; done`,
  );
  await site.deployTo({ h: host });
  writeFiles(/\/\S+$/m.exec(host.read('folder'))![0], { 'code/master/stale': '' });
  expect(host.leftOver()).toHaveLength(2);
  const next = fakeHost(sshd, '', { work_dir: host.at('work') });
  const { exitCode } = await site.deployTo({ h: next });
  expect([exitCode, host.leftOver(), next.has('copy/code/master/stale')]).toEqual([0, [], false]);
});

test('a link in the place of the folder is refused, and --noop leaves no record', async () => {
  const host = fakeHost(sshd);
  await site.deployTo({ h: host }, { noop: true });
  expect(readdirSync(host.at('work'))).toEqual([]);
  writeFiles(host.at('other'), { 'run/kept': '' });
  symlinkSync(host.at('other'), /(\/\S+)\/run$/m.exec(host.read('folder'))![1]!);
  const { of } = await site.deployTo({ h: host });
  expect([of.h!.error, host.has('other/run/kept')]).toEqual([
    expect.stringContaining('only this user'),
    true,
  ]);
});

test('the host ends Puppet at the time limit, and we give up on a host that says nothing', async () => {
  const slow = fakeHost(sshd, 'sleep 600');
  const silent = fakeHost(sshd, '', { port: await listening((socket) => socket.resume()) });
  const [one, other] = await Promise.all([
    site.deployTo({ slow }, { timeoutSeconds: 1 }),
    site.deployTo({ silent }, { timeoutSeconds: 1, patienceSeconds: 0 }),
  ]);
  expect(one.of.slow).toMatchObject({
    exitCode: 4,
    error: 'Puppet did not finish within 1s, and was ended.',
  });
  expect(other.of.silent).toMatchObject({
    outcome: 'unreachable',
    error: 'The host did not answer within 1s.',
  });
  expect(slow.leftOver()).toEqual([]);
});

test("a host with an agent needs --force, and then the agent's lock", async () => {
  const host = fakeHost(sshd, 'flock -n "$DIR/code/.pupistry/lock" true || touch "$DIR/locked"');
  const puppetcode = host.at('code');
  writeFiles(puppetcode, { '.pupistry/state.json': '{}' });
  const attempt = async (force: boolean) =>
    (await site.deployTo({ h: host }, { force }, { puppetcode })).of.h;
  expect(await attempt(false)).toMatchObject({
    outcome: 'failed',
    error: expect.stringContaining('has an agent'),
  });
  const lock = await tryLock(join(puppetcode, '.pupistry/lock'));
  expect(await attempt(true)).toMatchObject({ outcome: 'busy' });
  await lock!.release();
  expect(host.has('runs')).toBe(false);
  expect([await attempt(true), host.has('locked')]).toMatchObject([{ outcome: 'applied' }, true]);
});

(HAS_USERS ? describe : describe.skip)('with other users, whose login shell is tcsh', () => {
  test("under sudo the folder is root's, and Puppet is found off the PATH", async () => {
    const sudo = fakeHost(sshd, 'exit 0', {
      user: 'deployer',
      sudo: true,
      puppet: 'off-path',
      work_dir: null,
    });
    mkdirSync(join(sshd.root, 'opt/puppetlabs/bin'), { recursive: true });
    symlinkSync(sudo.at('puppet'), join(sshd.root, 'opt/puppetlabs/bin/off-path'));
    const plain = fakeHost(sshd, 'exit 0', { user: 'visitor', work_dir: null });
    const home = join(sshd.root, 'home/deployer');
    const { of } = await site.deployTo({
      sudo,
      plain,
      password: fakeHost(sshd, '', { user: 'visitor', sudo: true }),
      swappable: fakeHost(sshd, '', { user: 'deployer', sudo: true, work_dir: home }),
    });
    expect([of.sudo!.error, of.plain!.error]).toEqual([null, null]);
    expect(sudo.read('folder')).toMatch(/^drwx------\S* \d+ 0 0 .* \/var\/lib\/\.pupistry-deploy\.root\//);
    expect(plain.read('folder')).toMatch(/^drwx------\S* \d+ 61002 .*\/home\/visitor\/\.pupistry-deploy\./);
    expect(of.password).toMatchObject({
      error: 'sudo refused: a password is required.',
      advice: expect.stringContaining('NOPASSWD'),
    });
    expect(of.swappable!.error).toContain(`Another user can change ${home},`);
    expect(leftIn(join(sshd.root, 'var/lib'))).toEqual([]);
  });
});

describe('the command', () => {
  const start = (...args: string[]) => [
    'deploy',
    '--config',
    site.file,
    '--ssh-config',
    sshd.config,
    ...args,
  ];

  test('after Ctrl-C, Puppet finishes and nothing else starts', async () => {
    const [first, second] = [fakeHost(sshd, WAIT_FOR_GO, TWO_MANIFESTS), fakeHost(sshd)];
    const inventory = writeInventory({ first, second, unchosen: fakeHost(sshd) });
    const args = ['first', '--fact', 'a=b', 'second', '--parallel', '1', '--json', '--', '--tags', 'x'];
    const { child, output, finished } = startCli(start('--inventory', inventory, ...args));
    await until(() => first.has('started') || child.exitCode !== null);
    child.kill('SIGINT');
    await until(() => output.stderr.includes('Stopping') || child.exitCode !== null);
    first.write('go');
    const { code, stdout } = await finished;
    expect([code, JSON.parse(stdout).hosts]).toMatchObject([
      1,
      [
        { host: 'first', outcome: 'stopped', error: 'Stopped before steps/2.pp.', counts: { changed: 1 } },
        { host: 'second', outcome: 'skipped', counts: null },
      ],
    ]);
    expect([first.facts().a, first.args().includes('--tags'), first.leftOver()]).toEqual(['b', true, []]);
  });

  test("with no settings file, it deploys the branch that was built here, and no other folder's", async () => {
    const [host, env] = [fakeHost(sshd), { HOME: scratch() }];
    const cwd = gitRepo({ 'manifests/site.pp': '' }).path;
    const args = ['deploy', '--ssh-config', sshd.config, '--inventory', writeInventory({ host }), '--all'];
    expect(await runCli(['build', '--from', '.'], { cwd, env })).toMatchObject({ code: 0 });
    expect((await runCli(args, { cwd: scratch(), env })).stderr).toContain('Nothing has been built');
    expect((await runCli(args, { cwd, env })).stdout).toMatch(/^host +master +applied/m);
  });

  test('with no host, nothing is deployed', async () => {
    const host = fakeHost(sshd);
    const { code, stderr } = await runCli(start('--inventory', writeInventory({ host })));
    expect([code, stderr, host.has('runs')]).toEqual([2, expect.stringContaining('--all'), false]);
  });
});
