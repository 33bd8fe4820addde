import { cpSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { generateNodeFile } from '../../src/agent/hieracrypt/generate.js';
import { build } from '../../src/build/build.js';
import { describeExplanation, describeList } from '../../src/build/hieracrypt/describe.js';
import { explainAccess, listAccess } from '../../src/build/hieracrypt/survey.js';
import { type AddOptions, addReader } from '../../src/build/nodes/add.js';
import { parseNodeFile } from '../../src/hieracrypt/node-file.js';
import { type DiffOptions, diffReleases } from '../../src/inspect/diff/diff-releases.js';
import { diffReport } from '../../src/inspect/diff/format-diff.js';
import { styleFor } from '../../src/inspect/diff/style.js';
import { push } from '../../src/release/push.js';
import type { Context } from '../../src/settings/context.js';
import { version5 } from '../hiera/support.js';
import { formatText } from '../inspect/diff/support.js';
import { runCli } from '../support/cli.js';
import { recordingLogger, testContext } from '../support/context.js';
import { fixtureFile } from '../support/fixtures.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { sshKey } from './keys.js';
import { HIERARCHY, encryptedSite, marked, markersIn } from './support.js';

describe('--add', () => {
  const key = sshKey();
  const add = (directory: string, options: Partial<AddOptions>) =>
    addReader(recordingLogger().log, {
      kind: 'node',
      name: 'web1',
      keyFile: `${key.file}.pub`,
      facts: [],
      force: false,
      directory,
      ...options,
    });

  test('writes a node file at the top of the checkout, needs no settings, and warns of facts left out', async () => {
    const { path } = gitRepo({ 'hiera.yaml': HIERARCHY, 'site/profile/hiera.yaml': 'version: 5' });
    const scan = join(scratch(), 'scan');
    writeFileSync(scan, `# web1:22 SSH-2.0\nweb1 ssh-rsa AAAA\nweb1 ${key.text}`);
    const facts = ['role=web', 'facts.os.release.major=22.10', 'services=["smtp"]'].flatMap((fact) => [
      '--fact',
      fact,
    ]);
    const run = await runCli(['hieracrypt', '--add', 'web1', '--key', scan, ...facts], {
      cwd: join(path, 'site/profile'),
    });
    expect(run).toMatchObject({ code: 0, stderr: expect.stringContaining('--fact clientcert=VALUE') });
    expect(parseNodeFile(readFileSync(join(path, 'hieracrypt/nodes/web1')))).toMatchObject({
      key: { text: key.text.replace(' root@host\n', '') },
      facts: { role: 'web', os: { release: { major: '22.10' } }, services: ['smtp'] },
    });
  });

  test('replaces a file only with --force, and writes groups apart', async () => {
    const { path } = gitRepo({ 'hiera.yaml': HIERARCHY, 'hieracrypt/nodes/eu/WEB1': 'old' });
    await expect(add(path, {})).rejects.toThrow(/eu\/WEB1 exists/);
    expect(await add(path, { force: true })).toMatchObject({ file: join(path, 'hieracrypt/nodes/eu/WEB1') });
    expect(await add(path, { kind: 'group' })).toMatchObject({ file: join(path, 'hieracrypt/groups/web1') });
  });

  test.each<[Partial<AddOptions>, RegExp]>([
    [{ name: '../x' }, /cannot be the name of a node/],
    [{ facts: ['role'] }, /Cannot read --fact role/],
    [{ facts: ['role=../nodes/db1'] }, /would act as a path/],
    [{ keyFile: key.file }, /holds a private key/],
    [{ keyFile: '/nonexistent' }, /Cannot read \/nonexistent/],
    [{ keyFile: '/dev/zero' }, /larger than/],
  ])('refuses bad input and writes nothing (%#)', async (options, message) => {
    const repo = gitRepo({ 'hiera.yaml': HIERARCHY });
    await expect(add(repo.path, options)).rejects.toThrow(message);
    expect(repo.git('status', '--porcelain')).toBe('');
  });
});

test('--generate works from a given hiera.yaml, and prints only the facts that it names', async () => {
  const { node } = await encryptedSite();
  const hierarchyFile = join(scratch(), 'hiera.yaml');
  writeFileSync(
    hierarchyFile,
    version5({ paths: ['%{facts.os.family}/%{::absent}', '%{environment}/%{facts.zones.1}'] }),
  );
  const real = { os: { family: 'Debian', name: 'Ubuntu' }, zones: ['a', 'b'], secret: 'x' };
  const machine = node('web1', { host_key: sshKey('-t', 'rsa', '-b', '2048').file }, real);
  const { content } = await generateNodeFile(machine, { hierarchyFile });
  const { key, facts } = parseNodeFile(Buffer.from(content));
  expect([key.type, facts]).toEqual(['x509', { absent: null, os: { family: 'Debian' }, zones: ['a', 'b'] }]);
  expect(machine.logged()).toContain('no fact absent');
  await expect(generateNodeFile(machine)).rejects.toThrow(/Nothing is published/);
});

test('--generate gives a certificate while the gem publishes, or says that it cannot', async () => {
  const { node, publish } = await encryptedSite();
  const bucket = fixtureFile('gem/hieracrypt/bucket');
  const store_path = scratch();
  for (const name of readdirSync(bucket))
    cpSync(join(bucket, name), join(store_path, name.replace('site-', '')));
  const defaultKeys = [sshKey().file, sshKey('-t', 'rsa', '-b', '2048').file];
  const { puppet } = node('alpha').settings.agent;
  const ofGem = testContext({ general: { store_path, gpg_disable: true }, agent: { puppet } });
  expect(await generateNodeFile(ofGem, { defaultKeys })).toMatchObject({ keyType: 'x509' });
  expect(ofGem.logged()).not.toContain('Ruby gem');
  await generateNodeFile(ofGem, { defaultKeys: defaultKeys.slice(0, 1) });
  expect(ofGem.logged()).toContain("The Ruby gem publishes this node's releases");

  await publish();
  expect((await generateNodeFile(node('alpha'), { defaultKeys })).content).toMatch(/^ssh-ed25519 /);
});

test('--list and --explain say who reads what', async () => {
  const { workstation } = await encryptedSite({}, { hieracrypt_public: 'data/common.yaml' });
  expect(
    describeList(await listAccess(workstation))
      .split('\n')
      .slice(1),
  ).toEqual([
    '  @workers  age          1 file',
    '  db1       age          2 files',
    '  web1      ssh-ed25519  2 files',
    'Files that no node gets:',
    '  data/nodes/retired.yaml',
    'Public files:',
    '  data/common.yaml',
  ]);
  const explain = async (subject: string) =>
    describeExplanation(await explainAccess(workstation, subject)).split('\n');
  expect(await explain('web1')).toEqual([
    'In master, node web1 reads 3 files:',
    '  data/nodes/web1.yaml  level "node"',
    '  data/roles/web.yaml   level "role"',
    '  data/common.yaml      level "common"  public',
  ]);
  expect(await explain('./data/roles/worker.yaml')).toEqual([
    'In master, data/roles/worker.yaml goes to:',
    '  @workers  level "role"',
  ]);
  await expect(explain('web2')).rejects.toMatchObject({ exitCode: 2, advice: 'Did you mean "web1"?' });
  expect(await runCli(['hieracrypt', '--config', workstation.file])).toMatchObject({ code: 2, stdout: '' });
});

describe('diff', () => {
  async function diff(context: Context, options: DiffOptions = {}) {
    const result = await diffReleases(context, options);
    const style = styleFor({ isTTY: false }, {});
    const text = formatText(diffReport(result, { stat: false, style }), style);
    return { text, data: result.environments[0]?.data, markers: markersIn(text + JSON.stringify(result)) };
  }

  test('names nodes and files, and prints lines only when asked', async () => {
    const { site, control, workstation, publish } = await encryptedSite();
    const first = await publish();
    control.commit({
      'data/roles/db.yaml': marked('changed'),
      'data/nodes/retired.yaml': null,
      'hieracrypt/nodes/web1': null,
    });
    await build(workstation);
    const { text, markers } = await diff(workstation);
    expect(markers).toEqual([]);
    expect(text.split('\n').slice(-5)).toEqual([
      '# Encrypted Hiera data, in master',
      '  removed  data/nodes/retired.yaml',
      '  changed  data/roles/db.yaml',
      '  db1: new package, which changes data/roles/db.yaml',
      '  web1: no package any more',
    ]);
    expect((await diff(workstation, { showData: true })).text).toContain(
      `-${marked('db')}+${marked('changed').trim()}`,
    );

    await push(workstation, { channel: 'latest' });
    const colleague = site.workstation();
    expect((await diff(colleague, { from: first, to: 'latest' })).data).toMatchObject({
      files: null,
      nodes: [
        { name: 'db1', status: 'changed' },
        { name: 'web1', status: 'removed' },
      ],
    });
    expect(colleague.logged()).toContain('the cache lacks commit');
  });

  test('prints no data when HieraCrypt is turned on', async () => {
    const { site, control, workstation } = await encryptedSite();
    const clear = site.workstation({ build: { puppetcode: control.path } });
    await build(clear);
    await push(clear, { channel: 'latest' });
    await build(workstation);
    const { text, markers } = await diff(workstation);
    expect(markers).toEqual([]);
    expect(text).toContain('db1: first package');
  });
});

test('a review of who reads what says why a mistyped datadir gives a node nothing', async () => {
  const { workstation } = await encryptedSite({
    'hiera.yaml': HIERARCHY.replace('datadir: data', 'datadir: DATA'),
  });
  expect((await explainAccess(workstation, 'web1')).nodes[0].files).toEqual([]);
  expect(workstation.logged()).toMatch(/covers no file at all, so data\/common.yaml.*Correct its datadir/);
});
