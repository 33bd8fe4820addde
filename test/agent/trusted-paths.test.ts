// Each path that root trusts, given to another user in a scratch folder. Only root can set that up.
import { execFileSync, execSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { nodeGuards } from '../../src/agent/refusals.js';
import { refusalsBy } from '../../src/basics/paths/trusted.js';
import { runCli } from '../support/cli.js';
import { compiledUrl } from '../support/compiled.js';
import { type Sections, testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { HAS_USERS } from '../support/sshd.js';
import { installAsGem } from './support.js';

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
  const failures = async (role: string) =>
    JSON.parse((await run(`doctor --json --role ${role}`)).stdout).checks.flatMap(({ status, message }) =>
      status === 'failed' ? [message] : [],
    );
  return { ours, theirs, run, failures };
}

const mendBy = ({ stderr }: { stderr: string }) => execSync(/then run: (.*)/.exec(stderr)![1]);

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
    stderr: expect.stringContaining(`chmod -R go-w ${top}/cache`),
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
    expect(checks.filter(({ message }) => message.includes(`(${origin}): `))).toHaveLength(1);
    expect(readdirSync(theirs)).toEqual(before);
  });

  test('status shows why a node that can record nothing is refused, and the command that it gives mends it', async () => {
    const { ours, theirs, run } = await machine(inTheirs('agent', 'puppetcode', 'code'));
    chmodSync(theirs, 0o777);
    mendBy(await run('status'));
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

  test.each([
    `chown ${OTHER} production/manifests/site.pp`,
    'chmod o+w production/manifests',
    `chmod g+w production/manifests && setfacl -m u:${OTHER}:rwx production/manifests`,
    `mkdir -p shared-modules/a && chown ${OTHER} shared-modules/a`,
    `ln -s ../other/manifests production/more && chown ${OTHER} other/manifests/site.pp`,
    `mkdir -p .pupistry/releases && chown -hR ${OTHER}:${OTHER} . && chmod -R g+w .`,
  ])("the gem's tree is refused after %s, and one command mends it", async (damage) => {
    const { ours, run, failures } = await machine((theirs) => ({
      general: { store_path: `${theirs}/gone` },
    }));
    installAsGem(join(ours, 'code'), { production: 'gem', other: 'gem' });
    execSync(damage, { cwd: join(ours, 'code') });
    const refused = await run('apply --environment production');
    expect(existsSync(join(ours, 'ran'))).toBe(false);
    expect(await failures('node --environment production')).toContainEqual(
      expect.stringContaining('(agent.puppetcode)'),
    );
    // Doctor has asked Puppet for its version.
    rmSync(join(ours, 'ran'));
    mendBy(refused);
    await run('apply --environment production');
    expect(existsSync(join(ours, 'ran'))).toBe(true);
  });

  test("a gem's tree that is open to root's own group, and links to itself, is applied", async () => {
    const { ours, run } = await machine((theirs) => ({ general: { store_path: `${theirs}/gone` } }));
    installAsGem(join(ours, 'code'), { production: 'gem' });
    execSync('ln -s . production/self && ln -s none production/broken && chmod -R g+w .', {
      cwd: `${ours}/code`,
    });
    await run('apply --environment production');
    expect(existsSync(join(ours, 'ran'))).toBe(true);
  });

  test("one command mends a cache that is all another user's", async () => {
    const { ours, run } = await machine(() => ({}));
    execSync(`mkdir -p cache/trust cache/git && chown -R ${OTHER} cache`, { cwd: ours });
    mendBy(await run('channels'));
    expect(await run('channels')).toMatchObject({ code: 0 });
  });

  test("one command mends a folder that is open to its owner's group, and leaves the rest of it alone", async () => {
    const { theirs, run } = await machine(inTheirs('agent', 'puppetcode', ''));
    chmodSync(theirs, 0o775);
    chownSync(join(theirs, 'facts.yaml'), OTHER, OTHER);
    mendBy(await run('status'));
    expect((await run('status')).stderr).toBe('');
    expect(statSync(join(theirs, 'facts.yaml')).uid).toBe(OTHER);
  });

  test.each([
    ['status', inTheirs('agent', 'puppetcode', '')],
    ['channels', inTheirs('general', 'app_cache', '')],
  ])('%s advises a folder inside a sticky one, and no change to that', async (command, change) => {
    const { theirs, run } = await machine(change);
    chownSync(theirs, 0, 0);
    chmodSync(theirs, 0o1777);
    for (const mark of ['.pupistry', 'trust']) mkdirSync(join(theirs, mark));
    const { stderr } = await run(command);
    expect(stderr).toContain(`such as ${theirs}/pupistry`);
    expect(stderr).not.toContain('chmod');
  });

  test.each(['ours', 'theirs'] as const)(
    "nobody is told to take a user's home, with settings in %s",
    async (place) => {
      const { theirs, run } = await machine(inTheirs('agent', 'puppetcode', 'code'), place);
      const { stderr } = await run('status', { HOME: theirs });
      expect(stderr).toContain(`${theirs} is a user's home`);
      expect(stderr).not.toContain('chown');
    },
  );

  test("the signing key and the GnuPG home may lie in another user's HOME", async () => {
    const { theirs, run } = await machine(inTheirs('build', 'signing_key_file', 'key.asc'));
    expect((await run('doctor --role workstation', { HOME: theirs })).stdout).not.toContain('Will not use');
    expect(await run('renew', { HOME: theirs })).toMatchObject({
      stderr: expect.not.stringContaining('Will not use'),
    });
    const keyring = await machine(() => ({ general: { trusted_keys: [], gpg_signing_key: 'ABCD1234' } }));
    expect((await keyring.run('status', { HOME: keyring.theirs, GNUPGHOME: '' })).stderr).toBe('');
  });

  test.each([
    ["root's and open to all", 0, 0, 0o777, /^Warning.*other users can write/i],
    ["root's and open to the user's group", 0, 100, 0o2775, /^Warning.*other users can write/i],
    ["the user's and open to their group", OTHER, 100, 0o2775, /^Warning.*other users can write/i],
    ["the user's and open to all", OTHER, 100, 0o777, /Will not use/],
    ["a third user's", OTHER + 1, 100, 0o777, /Will not use/],
  ])('a user who is not root, with a cache that is %s', (_, uid, gid, mode, expected) => {
    const cache = scratch();
    chownSync(cache, uid, gid);
    chmodSync(cache, mode);
    const script = `
      const { cachePath, warnOfOpenCache } = await import(${JSON.stringify(compiledUrl('settings/paths'))});
      process.setgroups([]), process.setgid(100), process.setuid(${OTHER});
      const settings = { file: '', general: { app_cache: process.argv[1] } };
      try {
        cachePath(settings, 'git');
        warnOfOpenCache({ settings, log: { warn: (text) => console.log('Warning:', text) } });
      } catch ({ message }) { console.log(message); }`;
    const args = ['--input-type=module', '-e', script, cache];
    expect(execFileSync(process.execPath, args, { encoding: 'utf8' })).toMatch(expected);
  });

  test("the page goes through another user's link only if they ran sudo", async () => {
    const { ours, theirs, run } = await machine(() => ({}));
    writeFiles(ours, { 'private/index.html': 'kept' });
    symlinkSync(join(ours, 'private'), join(theirs, 'status'));
    symlinkSync(join(ours, 'private/index.html'), join(theirs, 'link.html'));
    for (const name of ['status/index.html', 'link.html'])
      expect(await run(`fleet --html THEIRS/${name}`)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('--html)'),
      });
    expect(readFileSync(join(ours, 'private/index.html'), 'utf8')).toBe('kept');
    expect(await run('fleet --html THEIRS/plain.html')).toMatchObject({ code: 0 });
    expect(await run('fleet --html THEIRS/status/index.html', { SUDO_UID: `${OTHER}` })).toMatchObject({
      code: 0,
    });
  });

  test("no report is written through another user's link to the store", async () => {
    const { ours, theirs, run, failures } = await machine((folder) => ({
      general: { store_path: join(folder, 'store') },
      agent: { reports: true },
    }));
    mkdirSync(join(ours, 'private'));
    symlinkSync(join(ours, 'private'), join(theirs, 'store'));
    const refusal = expect.stringContaining('a link on the way to general.store_path');
    expect((await run('apply')).stderr).toEqual(refusal);
    expect(await failures('node')).toContainEqual(refusal);
    expect(readdirSync(join(ours, 'private'))).toEqual([]);
  });

  test("another user's Facter is not run, and doctor says so", async () => {
    const { ours, theirs, run, failures } = await machine((folder) => ({
      general: { store_path: join(folder, 'store') },
      agent: { reports: true, report_facts: ['role'] },
    }));
    mkdirSync(join(theirs, 'store'));
    symlinkSync(join(theirs, 'program'), join(ours, 'facter'));
    expect((await run('apply')).stderr).toContain('(Facter)');
    expect(existsSync(join(theirs, 'ran'))).toBe(false);
    expect(await failures('node')).toContainEqual(expect.stringContaining('(Facter)'));
  });

  test('the default host keys are among the refusals', () => {
    const key = join(scratch(), 'key');
    writeFileSync(key, '');
    chownSync(key, OTHER, OTHER);
    expect(refusalsBy(nodeGuards(testContext().settings, { defaultKeys: [key] }))).toMatchObject([
      { message: expect.stringContaining(key) },
    ]);
  });
}
