// Each path that root trusts, given to another user in a scratch folder. Only root can set that up.
import { execSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { runCli } from '../support/cli.js';
import type { Sections } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { HAS_USERS } from '../support/sshd.js';

const OTHER = 61301;
let published: Promise<Awaited<ReturnType<typeof newSite>>> | undefined;

/** A machine of root's, with a folder `theirs` that is another user's, though all that it holds is root's. */
async function machine(change: (theirs: string) => Sections, settingsIn: 'ours' | 'theirs' = 'ours') {
  const site = await (published ??= newSite().then(async (made) => (await made.publish('one'), made)));
  const top = scratch();
  const [ours, theirs] = [join(top, 'ours'), join(top, 'theirs')];
  for (const folder of [ours, theirs]) {
    writeFiles(folder, {
      'key.asc': readFileSync(site.key.secretKeyFile),
      'facts.yaml': 'role: web',
      'bootstrap/x.sh': '',
    });
    writeFileSync(join(folder, 'program'), `#!/bin/sh\ntouch ${folder}/ran`, { mode: 0o755 });
    chmodSync(join(folder, 'key.asc'), 0o600);
  }
  chownSync(theirs, OTHER, OTHER);
  const { general, agent, ...rest } = change(theirs);
  const { store_path } = site.main.settings.general;
  const file = join(top, settingsIn, 'settings.yaml');
  const sections = {
    general: {
      store_path,
      app_cache: join(ours, 'cache'),
      trusted_keys: [join(ours, 'key.asc')],
      ...general,
    },
    agent: { puppetcode: join(ours, 'code'), puppet: join(ours, 'program'), ...agent },
    ...rest,
  };
  writeFileSync(file, stringify(sections), { mode: 0o600 });
  const run = (command: string, env = {}) => {
    const words = command.replaceAll('THEIRS', theirs).split(' ');
    return runCli([...words, '--config', file], { env: { SUDO_UID: '', ...env } });
  };
  return { ours, theirs, run };
}

const inTheirs =
  (section: string, name: string, path: string, asList = false) =>
  (theirs: string): Sections => ({
    [section]: { [name]: asList ? [join(theirs, path)] : join(theirs, path) },
  });

test("a user's own folders are refused only when others can write to them", async () => {
  const top = scratch();
  const sections = { general: { store_path: top, gpg_disable: true, app_cache: join(top, 'cache') } };
  writeFiles(top, { 'settings.yaml': stringify(sections), 'cache/trust/.keep': '' });
  const run = () => runCli(['channels', '--config', join(top, 'settings.yaml')]);
  expect(await run()).toMatchObject({ code: 0 });
  chmodSync(join(top, 'cache/trust'), 0o777);
  expect(await run()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`chmod go-w ${top}/cache/trust`),
  });
});

if (HAS_USERS) {
  test.each([
    ['agent.puppetcode', 'apply', inTheirs('agent', 'puppetcode', 'code')],
    ['agent.puppet', 'apply', inTheirs('agent', 'puppet', 'program')],
    ['agent.health_command', 'apply', inTheirs('agent', 'health_command', 'program', true)],
    ['general.trusted_keys', 'apply', inTheirs('general', 'trusted_keys', 'key.asc', true)],
    ['agent.host_key', 'hieracrypt --generate', inTheirs('agent', 'host_key', 'key.asc')],
    ['general.app_cache', 'channels', inTheirs('general', 'app_cache', 'cache')],
    ['the signing key', 'freeze why', inTheirs('build', 'signing_key_file', 'key.asc')],
    ['bootstrap.template_dir', 'bootstrap --template debian', inTheirs('bootstrap', 'template_dir', '')],
  ])("%s below another user's folder stops %s, and doctor says the same", async (origin, command, change) => {
    const { theirs, run } = await machine(change);
    const before = readdirSync(theirs);
    const refusal = new RegExp(`\\(${origin}\\): \\S+ belongs to another user[^]*chown -h root ${theirs}`);
    const { code, stderr } = await run(command);
    expect(stderr).toMatch(refusal);
    expect(code).not.toBe(0);
    const role = /^(apply|hieracrypt)/.test(command) ? 'node' : 'workstation';
    const { checks } = JSON.parse((await run(`doctor --json --role ${role}`)).stdout);
    const found = checks.find(({ name }) => name === 'permissions');
    expect(`${found.status} ${found.message} ${found.advice}`).toMatch(
      new RegExp(`^failed.*${refusal.source}`),
    );
    expect(readdirSync(theirs)).toEqual(before);
  });

  test('status shows why a node that can record nothing is refused, and the command that it gives mends it', async () => {
    const { ours, theirs, run } = await machine(inTheirs('agent', 'puppetcode', 'code'));
    chmodSync(theirs, 0o777);
    execSync(/then run: (.*)/.exec((await run('status')).stderr)![1]);
    await run('apply');
    expect(existsSync(join(ours, 'ran'))).toBe(true);
    expect((await run('status')).stderr).toBe('');
  });

  test('the GnuPG home', async () => {
    const { theirs, run } = await machine(() => ({
      general: { trusted_keys: [], gpg_signing_key: 'ABCD1234' },
    }));
    expect((await run('apply', { GNUPGHOME: theirs })).stderr).toContain(`${theirs} (the GnuPG home)`);
  });

  test("a facts file is refused, unless it is the sudo user's own, which excuses no setting", async () => {
    const { ours, run } = await machine(() => ({}));
    const [command, sudo] = ['apply --facts-file THEIRS/facts.yaml', { SUDO_UID: `${OTHER}` }];
    expect((await run(command)).stderr).toContain('(--facts-file)');
    expect(existsSync(join(ours, 'ran'))).toBe(false);
    await run(command, sudo);
    expect(existsSync(join(ours, 'ran'))).toBe(true);
    const other = await machine(inTheirs('agent', 'puppet', 'program'));
    expect((await other.run('apply', sudo)).stderr).toContain('(agent.puppet)');
  });

  test('whoever controls the file that --config names is trusted with a warning, but never by searching', async () => {
    const { theirs, run } = await machine(inTheirs('agent', 'puppet', 'program'), 'theirs');
    expect((await run('apply')).stderr).toContain('chooses what root runs');
    expect(existsSync(join(theirs, 'ran'))).toBe(true);
    expect(await runCli(['status'], { cwd: theirs })).toMatchObject({ code: 2 });
  });

  test("metrics go into another user's folder, but not through their link", async () => {
    const own = await machine(inTheirs('agent', 'metrics_file', 'p.prom'));
    await own.run('apply');
    expect(existsSync(join(own.theirs, 'p.prom'))).toBe(true);

    const { ours, theirs, run } = await machine(inTheirs('agent', 'metrics_file', 'textfile/p.prom'));
    mkdirSync(join(ours, 'private'));
    symlinkSync(join(ours, 'private'), join(theirs, 'textfile'));
    expect((await run('apply')).stderr).toContain('a link on the way to agent.metrics_file');
    expect(readdirSync(join(ours, 'private'))).toEqual([]);
  });
}
