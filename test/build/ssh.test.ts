import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { GitConfiguration } from '../../src/sources/git/configuration.js';
import { GitRunner } from '../../src/sources/git/run-git.js';
import { sshLoginFor } from '../../src/sources/git/ssh/command.js';
import { SharedConnection } from '../../src/sources/git/ssh/shared-connection.js';
import { startCli } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { onCleanUp, scratch } from '../support/scratch.js';
import { startSshd } from '../support/sshd.js';
import { addBranch, builder, mod, withGitConfig, withVariables } from './fixture.js';

// Even a failing test reaches no other server.
process.env.GIT_SSH_COMMAND = 'false';

let sshd: Awaited<ReturnType<typeof startSshd>>;
beforeAll(async () => void (sshd = await startSshd()));

/** So many modules on one host, which are all the same repository. */
function siteOf(count: number, host = 'git-host') {
  const [module, links] = [gitRepo({ file: 'first' }), scratch()];
  module.git('tag', 'v1');
  const lines = Array.from({ length: count }, (_, n) => {
    symlinkSync(module.path, join(links, `m${n}`));
    return mod(`m${n}`, `${host}:${links}/m${n}`, n === 0 ? ":tag => 'v1'" : '');
  });
  const control = gitRepo({ Puppetfile: lines.join('') });
  return { module, control, ...builder(`${host}:${control.path}`) };
}

/** The user's ssh, with more lines at the top of its configuration. */
function sshWith(lines = '') {
  const config = join(scratch(), 'config');
  writeFileSync(config, `${lines}\n${readFileSync(sshd.config, 'utf8')}`);
  return { GIT_SSH_COMMAND: `ssh -F ${config}` };
}

async function loginsOf(variables: Record<string, string>, work: () => Promise<unknown>) {
  const before = sshd.logins();
  await withVariables(variables, work);
  return sshd.logins() - before;
}

/** In front of sshd. `admits` is asked about each connection. */
async function startDoor(admits: (count: number) => boolean) {
  let [count, open] = [0, 0];
  const door = createServer((near) => {
    near.on('error', () => undefined);
    if (!admits((count += 1))) return void near.destroy();
    open += 1;
    const far = connect(sshd.port, '127.0.0.1').on('error', () => near.destroy());
    near
      .on('close', () => ((open -= 1), far.destroy()))
      .pipe(far)
      .pipe(near);
  }).listen(0, '127.0.0.1');
  await once(door, 'listening');
  onCleanUp(() => void door.close());
  return { line: `Port ${(door.address() as AddressInfo).port}`, count: () => count, open: () => open };
}

async function until(holds: () => boolean) {
  for (let tries = 0; tries < 1000 && !holds(); tries += 1) await sleep(20);
  expect(holds()).toBe(true);
}

describe('a build through a real sshd', () => {
  test('shares a few logins, sees every ref that moved, and leaves no connection open', async () => {
    const door = await startDoor(() => true);
    const [ssh, site] = [sshWith(door.line), siteOf(10)];
    addBranch(site.control, 'brief');
    expect(await loginsOf(ssh, site.build)).toBeLessThanOrEqual(2);

    const moved = site.module.commit({ file: 'second' });
    site.module.git('tag', '--force', 'v1');
    const commit = site.control.commit({ README: 'new' });
    expect(await loginsOf(ssh, site.build)).toBeLessThanOrEqual(2);
    expect(await site.layout()).toMatchObject({ commit, modules: Array(10).fill({ resolved: moved }) });

    site.control.git('branch', '--delete', '--force', 'brief');
    const last = site.control.commit({ Puppetfile: '' });
    await withVariables(ssh, site.build);
    expect((await site.last()).index.environments).toMatchObject([{ name: 'master', commit: last }]);
    await until(() => door.open() === 0);
  });

  test("leaves the user's own sharing to ssh", async () => {
    const socket = join(scratch(), 'own');
    const own = sshWith(`ControlMaster auto\nControlPath ${socket}\nControlPersist 3`);
    expect(await loginsOf(own, siteOf(2).build)).toBe(1);
    expect(existsSync(socket)).toBe(true);
    const off = { GIT_SSH_COMMAND: `${sshWith().GIT_SSH_COMMAND} -o ControlPath=none` };
    expect(await loginsOf(off, siteOf(0).build)).toBe(2);
  });

  test('keeps aliases of one host apart, after insteadOf, and offers a refused key once', async () => {
    const door = await startDoor(() => true);
    const site = siteOf(3);
    const puppetfile = readFileSync(join(site.control.path, 'Puppetfile'), 'utf8');
    const folder = /'git-host:(.*)m0'/.exec(puppetfile)![1];
    const rule = `[url "wrong-login:${folder}"]\ninsteadOf = git-host:${folder}\n`;
    const failure = await withVariables(sshWith(door.line), () => withGitConfig(rule, site.failure));
    expect(failure).toMatch(/module m2 .*Permission denied \(publickey\)\.\n +Load a key/);
    expect(door.count()).toBe(2);
  });

  test('waits for a host that turns logins away, and makes do with the one that it gets', async () => {
    const door = await startDoor((count) => count === 4);
    const site = siteOf(9);
    expect(await loginsOf(sshWith(door.line), site.build)).toBe(1);
    expect((await site.layout()).modules).toHaveLength(9);
    expect(door.count()).toBe(5);
  });

  test("keeps a dead connection's folder from other users for as long as a git may look there", async () => {
    const pid = join(scratch(), 'pid');
    const command = `sh -c 'echo $$ > ${pid}; exec "$@"' sh ${sshWith().GIT_SSH_COMMAND}`;
    const connection = new SharedConnection(new GitRunner(), { command, destination: ['git-host'] });
    expect((await connection.open()).ok).toBe(true);
    const folder = /ControlPath=(.*)\/socket/.exec(connection.variables.GIT_SSH_COMMAND)![1];
    connection.sessions += 1;
    process.kill(Number(readFileSync(pid, 'utf8')), 'SIGKILL');
    await until(() => !connection.isOpen);
    connection.close();
    await sleep(200);
    expect(existsSync(folder)).toBe(true);
    connection.endSession();
    await until(() => !existsSync(folder));
    expect(connection.isOpen).toBe(false);
  });

  test('leaves nothing behind when it is killed', async () => {
    const door = await startDoor(() => true);
    const site = siteOf(0);
    const temporary = scratch();
    const env = { ...sshWith(door.line), TMPDIR: temporary };
    const { child, finished } = startCli(['build', '--config', site.file], { env });
    await until(() => door.open() > 0);
    child.kill('SIGKILL');
    await finished;
    expect(child.signalCode).toBe('SIGKILL');
    await until(() => door.open() === 0 && !readdirSync(temporary).some((name) => name.includes('ssh')));
  });
});

test.each([
  ['ssh', 'git@example.invalid:one', ['git@example.invalid']],
  ['/usr/bin/ssh -i ~/key', 'ssh://git@example.invalid:2222/one', ['-p', '2222', 'git@example.invalid']],
  ['ssh', 'ssh://git@[::1]/one', undefined],
  ['ssh', 'helper::example.invalid', undefined],
  ['ssh -S none', 'example.invalid:one', undefined],
  ['ssh -o controlmaster=no', 'example.invalid:one', undefined],
  ['key-by-repo', 'example.invalid:one', undefined],
  ['plink', 'example.invalid:one', undefined],
])('with %s, %s is shared as %j', async (GIT_SSH_COMMAND, url, destination) => {
  const login = await withVariables({ GIT_SSH_COMMAND }, async () =>
    sshLoginFor(url, new GitConfiguration('')),
  );
  expect(login?.destination).toEqual(destination);
});
