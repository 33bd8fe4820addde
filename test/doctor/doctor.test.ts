import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { packageFile } from '../../src/basics/package-files.js';
import { probeRepos } from '../../src/build/probe-repos.js';
import { describeDiagnosis } from '../../src/doctor/describe.js';
import { judgeSpace } from '../../src/doctor/disk.js';
import { type DoctorOptions, diagnose } from '../../src/doctor/doctor.js';
import { checkNode } from '../../src/doctor/programs.js';
import { freeze } from '../../src/release/resign.js';
import { asNode } from '../agent/support.js';
import { runCli } from '../support/cli.js';
import { type Sections, recordingLogger, testContext } from '../support/context.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { gitRepo } from '../support/git.js';
import { newKey } from '../support/keys.js';
import { freePort } from '../support/minio.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { STORE_KINDS, type StoreKind, sharedMinio } from '../support/stores.js';

const DAY = 86_400;
const later = (seconds: number) => () => new Date(Date.now() + seconds * 1000);

/** `trouble` has a line for each warning and failure, bar those about this machine's own disk. */
async function examine({ file }: { file: string }, options: DoctorOptions = {}) {
  const diagnosis = await diagnose(
    { config: file, probeRepos: async (context) => probeRepos(context), ...options },
    recordingLogger().log,
  );
  const bad = diagnosis.checks.filter(
    ({ name, status }) => ['warning', 'failed'].includes(status) && name !== 'disk',
  );
  for (const { advice } of bad) expect(advice).toMatch(/\w/);
  return {
    ...diagnosis,
    trouble: bad.map(({ status, name, message, advice }) => `${status} ${name}: ${message} ${advice}`),
    passed: [...new Set(diagnosis.checks.filter(({ status }) => status === 'ok').map(({ name }) => name))],
  };
}

const lines = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

async function healthySite(kind: StoreKind = 'directory', shared: Sections = {}) {
  const site = await newSite(kind, {
    ...shared,
    agent: { puppet: fakePuppetProgram('echo 8.10.0').path, node_name: 'web1', ...shared.agent },
  });
  const repo = gitRepo({ 'manifests/site.pp': '' });
  const desk = (own: Sections = {}, key = site.key) =>
    site.workstation({ ...own, build: { puppetcode: repo.path, ...own.build } }, key);
  return { ...site, desk };
}

async function publishedSite(kind?: StoreKind, shared?: Sections) {
  const site = await healthySite(kind, shared);
  return { ...site, version: (await site.publish('one')).version };
}

function snapshot(directory: string) {
  return readdirSync(directory, { recursive: true, encoding: 'utf8' }).map(
    (path) => `${path} ${statSync(join(directory, path)).ctimeMs}`,
  );
}

describe.each(STORE_KINDS)('a sound site in a %s store', (kind) => {
  test('passes on a workstation, before and after the first push, and the store is as it was', async () => {
    const site = await healthySite(kind);
    const first = await examine(site.desk());
    expect(first).toMatchObject({
      role: 'workstation',
      exitCode: 0,
      trouble: lines(/^warning channel: Nothing is published/),
    });
    expect(first.passed).toContain('write');
    expect(await site.listing()).toEqual({});

    await site.publish('one');
    const before = await site.listing();
    const { trouble, passed } = await examine(site.desk());
    expect(trouble).toEqual([]);
    expect(passed).toEqual(
      expect.arrayContaining(['controlRepo', 'store', 'keys', 'channel', 'release', 'signer', 'write']),
    );
    expect(await site.listing()).toEqual(before);
  });

  test('passes on a node, before and after its first run, and nothing on it changes', async () => {
    const site = await publishedSite(kind, { agent: { reports: true } });
    const node = asNode(site.node());
    const fresh = snapshot(node.directory);
    expect(await examine(node)).toMatchObject({ role: 'node', ok: true, trouble: [] });
    expect(snapshot(node.directory)).toEqual(fresh);

    await node.apply();
    await site.publish('two');
    const before = [snapshot(node.directory), await site.listing()];
    const { trouble, passed } = await examine(node);
    expect(trouble).toEqual([]);
    expect(passed).toEqual(
      expect.arrayContaining(['state', 'store', 'keys', 'channel', 'release', 'reports']),
    );
    expect([snapshot(node.directory), await site.listing()]).toEqual(before);
  });
});

describe('settings', () => {
  test.each([
    ['missing', null, /no settings file.*pupistry setup/],
    ['not YAML', 'general: [', /settings\.yaml/],
    ['out of range', 'agent:\n  keep_releases: 0\n', /:2: agent\.keep_releases/],
  ])('%s: it explains, checks what it can and exits 2', async (_, content, pattern) => {
    const file = join(scratch(), 'settings.yaml');
    if (content !== null) writeFileSync(file, content);
    expect(await examine({ file })).toMatchObject({
      ok: false,
      exitCode: 2,
      role: null,
      trouble: lines(pattern),
      passed: ['programs'],
    });
  });

  test('a misspelt key, no store and no key are each reported', async () => {
    const node = testContext({ agent: { enviroment: 'x', puppet: fakePuppetProgram('echo 8.0.0').path } });
    expect((await examine(node)).trouble).toEqual(
      lines(
        /^warning settings: .*agent\.environment\?/,
        /^failed store: .*s3_bucket/,
        /^failed keys: .*trusted_keys/,
      ),
    );
  });

  test('--role overrules the guess', async () => {
    const site = await publishedSite();
    expect((await examine(site.desk(), { role: 'node' })).passed).toContain('state');
    expect((await examine(site.node(), { role: 'workstation' })).trouble[0]).toMatch(
      /^failed controlRepo: .*build\.puppetcode/,
    );
  });
});

describe('this machine', () => {
  test('permissions', async () => {
    const site = await publishedSite();
    const keyFile = join(scratch(), 'trusted key.asc');
    writeFileSync(keyFile, readFileSync(site.key.secretKeyFile));
    const node = asNode(
      site.node({
        general: { trusted_keys: [keyFile] },
        agent: { access_key_id: 'id', secret_access_key: 'secret' },
      }),
    );
    await node.apply();
    chmodSync(keyFile, 0o666);
    chmodSync(node.file, 0o644);
    chmodSync(node.at('.pupistry'), 0o777);
    expect((await examine(node)).trouble).toEqual(
      expect.arrayContaining(
        lines(
          /^failed permissions: .*chmod go-w '.*trusted key\.asc'$/,
          /^warning permissions: .*holds credentials/,
          /^failed permissions: .*\.pupistry .*chmod -R go-w .*environments$/,
        ),
      ),
    );
    chmodSync(site.key.secretKeyFile, 0o644);
    expect((await examine(site.desk())).trouble).toEqual(
      lines(/^failed permissions: .*private key.*chmod go-rwx/),
    );
  });

  test("as root, another user's settings; as a user, a directory that cannot be written", async () => {
    const node = (await publishedSite()).node();
    const root = process.geteuid!() === 0;
    if (root) chownSync(node.file, 12345, 12345);
    else mkdirSync(node.settings.agent.puppetcode, { mode: 0o500 });
    expect((await examine(node)).trouble).toEqual(
      lines(root ? /^failed permissions: .*chown -h root/ : /^failed permissions: .*cannot write/),
    );
  });

  test.each([
    ['echo 7.20.0', /^warning programs: Puppet 7\.20\.0/],
    ['echo "cannot load facter" >&2; exit 1', /^failed programs: .*cannot load facter/],
    ['echo hello', /^warning programs: .*does not say/],
  ])('a Puppet that does %s', async (script, pattern) => {
    const site = await publishedSite();
    expect((await examine(site.node({ agent: { puppet: fakePuppetProgram(script).path } }))).trouble).toEqual(
      lines(pattern),
    );
  });

  test('no Puppet, and no health command', async () => {
    const node = (await publishedSite()).node({
      agent: { puppet: '/nonexistent/puppet', health_command: ['/nonexistent/check'] },
    });
    expect((await examine(node)).trouble).toEqual(
      lines(/^failed programs: .*Install Puppet/, /^warning programs: The health command/),
    );
  });

  test('an old Node.js, and a disk that is nearly full', () => {
    expect(['18.19.0', '20.20.0', '24.1.0'].map((version) => checkNode(version)[0].status)).toEqual([
      'failed',
      'ok',
      'ok',
    ]);
    const free = [
      [1e6, 1e6],
      [2e8, 1e6],
      [1e10, 10],
      [1e10, Infinity],
    ];
    expect(free.map(([bytes, files]) => judgeSpace('/srv', { bytes, files }, 'prune').status)).toEqual([
      'failed',
      'warning',
      'failed',
      'ok',
    ]);
  });

  test('a directory in the way', async () => {
    const node = (await publishedSite()).node();
    writeFiles(node.settings.agent.puppetcode, { 'master/mine': '' });
    expect((await examine(node)).trouble).toEqual(lines(/^failed state: .*in the way/));
  });

  test('a damaged state, a disable and a failed run, with their text kept as text', async () => {
    const site = await healthySite();
    await site.publish('bad');
    const node = asNode(site.node());
    await node.apply();
    await disableNode(node, { reason: 'red \x1b[31m' });
    writeFileSync(node.at('.pupistry/state.json'), '{');
    const diagnosis = await examine(node);
    expect(diagnosis.trouble).toEqual(
      lines(/One copy of the state/, /Disabled by .*pupistry enable/, /last run failed: Puppet failed/),
    );
    expect(describeDiagnosis(diagnosis)).toContain('red \\x1b[31m');
  });

  test('control repos that are empty or cannot be reached, without their passwords', async () => {
    const remote = `http://me:hunter22@127.0.0.1:${await freePort()}/control.git`;
    const desk = (await publishedSite()).desk({
      build: { puppetcode: gitRepo().path, sources: [{ remote }] },
    });
    const { trouble } = await examine(desk);
    expect(trouble).toEqual(
      lines(/^failed controlRepo: .*no branches/, /^failed controlRepo: .*control\.git/),
    );
    expect(trouble.join()).not.toContain('hunter22');
  });
});

describe('keys and releases', () => {
  test('a key that is not trusted', async () => {
    const [site, stranger] = [await publishedSite(), await newKey('Stranger')];
    expect((await examine(site.desk({}, stranger))).trouble).toEqual(
      lines(/^failed signer: Nodes would refuse/),
    );
    const node = site.node({ general: { trusted_keys: [stranger.fingerprint] } });
    expect(await examine(node)).toMatchObject({
      exitCode: 1,
      trouble: lines(/^failed channel: .*not trusted/),
    });
  });

  test('a key that will expire, and then has', async () => {
    const key = await newKey('Short-lived', 10 * DAY);
    const site = await healthySite('directory', { general: { trusted_keys: [key.fingerprint] } });
    const desk = site.desk({}, key);
    await desk.publish('one');
    expect((await examine(desk)).trouble).toEqual(
      lines(/^warning channel: .*expires in 10d/, /^warning signer: .*expires in 10d/),
    );
    expect((await examine(site.node())).trouble).toEqual(lines(/^warning channel: .*expires in 10d/));
    expect((await examine(desk, { now: later(11 * DAY) })).trouble).toEqual(
      lines(/^failed channel: .*expired/, /^failed signer: .*expired/),
    );
  });

  test('a statement is warned of in the last quarter of its life', async () => {
    const node = (await publishedSite('directory', { build: { expire_after: '8d' } })).node();
    const at = async (days: number) => (await examine(node, { now: later(days * DAY) })).trouble;
    expect([await at(5), await at(7), await at(9)]).toEqual([
      [],
      lines(/^warning channel: .*expires in 24h.*renew/),
      lines(/^failed channel: .*expired.*renew/),
    ]);
  });

  test('an old statement put back', async () => {
    const site = await publishedSite();
    const old = await site.read('channels/latest.json');
    const node = asNode(site.node());
    await site.publish('two');
    await node.apply();
    await site.store.write('channels/latest.json', old);
    expect((await examine(node)).trouble).toEqual(lines(/^failed channel: .*sequence/));
  });

  test('a freeze, a missing tarball, an unknown environment and an unknown channel', async () => {
    const site = await publishedSite();
    await freeze(site.main, 'holidays\nok', {});
    await site.store.remove(`artifact.${site.version}.tar.gz`);
    expect((await examine(site.node(), { environment: 'mastr' })).trouble).toEqual(
      lines(
        /^warning channel: .*holidays\\x0aok/,
        /^failed release: The tarball/,
        /^failed release: .*no environment mastr.*Did you mean "master"/,
      ),
    );
    expect((await examine(site.node(), { channel: 'canary' })).trouble).toEqual(
      lines(/^failed channel: Nothing is published on channel canary/),
    );
  });

  test("a store that has only the gem's manifests", async () => {
    const site = await publishedSite();
    rmSync(join(site.main.settings.general.store_path!, 'channels'), { recursive: true });
    for (const machine of [site.node(), site.desk()]) {
      expect((await examine(machine)).trouble).toEqual(lines(/^warning channel: .*the Ruby gem's/));
    }
  });
});

describe('S3', () => {
  async function behindProxy() {
    const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
    return { proxy, site: await publishedSite('minio'), general: { s3_endpoint: proxy.url } };
  }
  const DENIED = { kind: 'status', status: 403, code: 'AccessDenied' } as const;

  test('a wrong secret, a wrong bucket and no server', async () => {
    const site = await publishedSite('minio');
    const faults: [Sections, RegExp][] = [
      [{ agent: { secret_access_key: 'not-the-secret' } }, /^failed store: .*agent\.secret_access_key/],
      [{ general: { s3_bucket: 'absent' } }, /^failed store: .*create the bucket/],
      [
        { general: { s3_endpoint: `http://127.0.0.1:${await freePort()}` } },
        /^failed store: .*Check the network/,
      ],
    ];
    for (const [settings, pattern] of faults)
      expect((await examine(site.node(settings))).trouble).toEqual(lines(pattern));
  });

  test('no permission to write, on a workstation and for a report', async () => {
    const { proxy, site, general } = await behindProxy();
    const node = asNode(site.node({ general, agent: { reports: true } }));
    await node.apply();
    proxy.inject(DENIED, { method: 'PUT' });
    expect((await examine(site.desk({ general }))).trouble).toEqual(lines(/^failed write: .*s3:PutObject/));
    expect((await examine(node)).trouble).toEqual(lines(/^failed reports: .*s3:PutObject/));
    await site.store.remove('reports/web1.json');
    expect((await examine(node)).trouble).toEqual(lines(/^warning reports: .*finds no reports\/web1\.json/));
  });

  test('a store that ignores conditions is found out, and keeps its content', async () => {
    const { proxy, site, general } = await behindProxy();
    const etags = async () =>
      Object.entries(await site.listing()).map(([key, stamp]) => `${key} ${stamp.split(' ')[0]}`);
    const before = await etags();
    proxy.inject({ kind: 'strip-conditions' }, { method: 'PUT' });
    expect((await examine(site.desk({ general }))).trouble).toEqual(
      lines(/^warning write: .*ignores conditional writes/),
    );
    expect(await etags()).toEqual(before);
  });

  test('a store that honours conditions and hangs up after each refusal is never taken for one that does not', async () => {
    const desk = (await publishedSite('minio')).desk();
    for (let round = 0; round < 6; round += 1) expect((await examine(desk)).trouble).toEqual([]);
  });

  test('a new bucket that takes one write a second to a key passes', async () => {
    const { proxy, site, general } = await behindProxy();
    let last = -Infinity;
    const isTooSoon = () => performance.now() - last < 1000 || ((last = performance.now()), false);
    proxy.inject(
      { kind: 'status', status: 429, code: 'TooManyRequests' },
      { method: 'PUT', headers: isTooSoon },
    );
    const { checks } = await examine(site.desk({ general }), { channel: 'empty' });
    expect(checks.at(-1)).toMatchObject({ name: 'write', status: 'ok' });
  });

  test('it writes no test object that it could not delete', async () => {
    const { proxy, site, general } = await behindProxy();
    proxy.inject(DENIED, { method: 'DELETE' });
    const { checks } = await examine(site.desk({ general }), { channel: 'empty' });
    expect(checks.at(-1)).toMatchObject({ name: 'write', status: 'skipped' });
    expect(proxy.requests.filter(({ method }) => method === 'PUT')).toEqual([]);
  });

  test("a clock that differs from the store's", async () => {
    const node = (await publishedSite('minio')).node();
    expect((await examine(node, { now: later(600) })).trouble).toEqual(
      lines(/^warning clock: .*10m ahead of/),
    );
    expect((await examine(node, { now: later(-7300) })).trouble).toEqual(
      lines(/^failed clock: .*2h behind.*NTP/),
    );
  });
});

test('the command, with the real Puppet', async () => {
  const site = await publishedSite();
  const { file } = site.node({ agent: { puppet: 'puppet' } });
  const sound = await runCli(['doctor', '--config', file]);
  expect(sound).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/^ok +programs +Puppet \d+\.\d+/m),
  });
  const broken = await runCli(['doctor', '--json', '--config', site.node().file, '--environment', 'nope']);
  expect([broken.code, JSON.parse(broken.stdout)]).toEqual([
    1,
    expect.objectContaining({ ok: false, role: 'node', exitCode: 1 }),
  ]);
});

test('the package examines a control repo, and the single-file agent says that it cannot', () => {
  const repo = gitRepo();
  repo.commit({ Puppetfile: '' });
  const { settings } = testContext({ general: { store_path: scratch() }, build: { puppetcode: repo.path } });
  const [whole, agent] = ['bin/run.js', 'dist/agent.mjs'].map((entry) => {
    const args = [packageFile(entry), 'doctor', '--json', '--config', settings.file];
    const { checks } = JSON.parse(spawnSync(process.execPath, args, { env: process.env }).stdout.toString());
    return checks.filter(({ name }) => name === 'controlRepo');
  });
  expect(whole).toMatchObject([{ status: 'ok', message: expect.stringContaining('has 1 branch') }]);
  expect(agent).toMatchObject([{ status: 'skipped', message: expect.stringContaining('the agent alone') }]);
});
