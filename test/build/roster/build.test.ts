import { existsSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { readGemEnvironment } from '../../../src/artifact/gem-tarball.js';
import { discard } from '../../../src/artifact/tree-entry.js';
import { build } from '../../../src/build/build.js';
import { writeLocalEnvironment } from '../../../src/build/local-environment.js';
import { environmentDigest, publishedDigest } from '../../../src/format/environment-layout.js';
import { parseRoster } from '../../../src/format/roster.js';
import { parsePublicKey } from '../../../src/hieracrypt/public-key.js';
import { push } from '../../../src/release/push.js';
import { ageKey, sshKey } from '../../hieracrypt/keys.js';
import { encryptedSite, nodeFile } from '../../hieracrypt/support.js';
import { gitRepo } from '../../support/git.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { newSite } from '../../support/site.js';
import { addBranch, builder } from '../fixture.js';
import { FILES, RULES, fileOf, hostKey, rosterOf } from './support.js';

test('a build makes the roster, and keeps node files and operators out of the tree', async () => {
  const control = gitRepo({
    ...FILES,
    'pupistry/groups/workers': fileOf('workers', { pupistry: { members: 'worker-*', max: 7 } }),
    'hieracrypt/groups/old': fileOf('old'),
    'pupistry/operators': `# People\n${hostKey('ann')} ann@laptop\n`,
    '.pupistry-roster.json': 'committed',
  });
  const site = builder(control);
  await site.build();
  const roster = await rosterOf(site);
  expect(roster).toEqual({
    format: 1,
    environment: 'master',
    operators: [parsePublicKey(hostKey('ann')).recipient],
    members: [
      { kind: 'group', name: 'old', key: hostKey('old'), pattern: 'old*', max: 100 },
      { kind: 'group', name: 'workers', key: hostKey('workers'), pattern: 'worker-*', max: 7 },
      { kind: 'node', name: 'lb1', key: hostKey('lb1') },
      {
        kind: 'node',
        name: 'web1',
        key: hostKey('web1'),
        certname: 'web1.example.com',
        facts: { 'networking.ip': '10.0.0.1' },
      },
    ],
    rules: [
      {
        name: 'web-backends',
        kind: 'resources',
        type: 'Haproxy::Balancermember',
        from: [3],
        to: [2],
        expires: null,
        title: { kinds: [], choices: ['%{node}'] },
        allow: {
          ipaddresses: { kinds: [], choices: ['%{facts.networking.ip}'] },
          ports: { kinds: ['port'], choices: [] },
        },
        set: { options: 'check' },
      },
    ],
  });
  const [tree, untarred] = [await site.onNode(), join(await site.untarred(), 'master')];
  expect(readdirSync(tree).sort()).toEqual(['hieracrypt', 'manifests', 'pupistry']);
  for (const root of [tree, untarred]) expect(readdirSync(join(root, 'pupistry'))).toEqual(['sharing.yaml']);
  expect(parseRoster(readFileSync(join(untarred, '.pupistry-roster.json')))).toEqual(roster);
  expect(existsSync(join(untarred, '.r10k-deploy.json'))).toBe(true);
  const asGem = [];
  for await (const entry of readGemEnvironment((await site.last()).tarballFile, 'master')) {
    asGem.push(entry.path);
    await discard(entry);
  }
  expect(asGem).toEqual(expect.arrayContaining(['manifests/site.pp', '.pupistry-roster.json']));
});

test('enrolling a node changes what is published, and no tree', async () => {
  const control = gitRepo({ 'manifests/site.pp': '', 'pupistry/nodes/a': fileOf('a') });
  const site = builder(control);
  await site.build();
  const before = await site.layout();
  expect(readdirSync(await site.onNode())).toEqual(['manifests']);
  control.commit({ 'pupistry/groups/b': fileOf('b'), 'pupistry/operators': hostKey('ann') });
  await site.build();
  expect(environmentDigest(await site.layout())).toBe(environmentDigest(before));
  expect(publishedDigest(await site.layout())).not.toBe(publishedDigest(before));
  expect((await rosterOf(site)).rules).toBeNull();
});

test('other files in pupistry/ give no roster, and leave the tree as it was', async () => {
  const site = builder(gitRepo({ 'pupistry/nodes/README.md': 'Soon', 'hieracrypt/nodes/a': 'not read' }));
  await site.build();
  expect((await site.layout()).roster).toBeUndefined();
  const tree = await site.onNode();
  for (const path of ['pupistry/nodes/README.md', '.r10k-deploy.json'])
    expect(existsSync(join(tree, path))).toBe(true);
});

test('a working tree has a roster, and --local gets no node files', async () => {
  const control = gitRepo(FILES);
  writeFiles(control.path, { 'pupistry/nodes/web2': fileOf('web2', { role: 'web' }) });
  const site = builder(control);
  await site.build({ from: control.path });
  const roster = (await rosterOf(site))!;
  expect(roster.rules![0].from.map((at) => [roster.members[at].name, roster.members[at].key])).toEqual([
    ['web1', hostKey('web1')],
    ['web2', hostKey('web2')],
  ]);
  const { path } = await writeLocalEnvironment(site, {
    directory: control.path,
    environmentsDirectory: scratch(),
  });
  expect(readdirSync(join(path, 'pupistry'))).toEqual(['sharing.yaml']);
});

test('warnings name what is unsafe or idle, from the cache too', async () => {
  const site = builder(
    gitRepo({
      ...FILES,
      'pupistry/nodes/web2': nodeFile(ageKey(), { role: ['db', 'web'] }),
      'pupistry/sharing.yaml': `${RULES}files: { type: file, from: { role: lb }, to: { role: web }, allow: anything }\nidle: { tag: a, from: { role: wbe }, to: { os.family: [A, B] } }\n`,
    }),
  );
  await site.build();
  await site.build();
  const expected = [
    'files allows anything, so its senders (lb1) are root on its receivers (web1, web2)',
    'files does not tie a title to its sender',
    'idle has no sender',
    'idle has no receiver',
    'web-backends gets nothing from pupistry/nodes/web2',
    'web-backends names %{facts.networking.ip}, which is not in pupistry/nodes/web2',
  ].map((text) => expect.stringContaining(text));
  expect(site.logged().match(/sharing.yaml: rule .*/g)).toEqual([...expected, ...expected]);
});

test.each([
  [
    { 'hieracrypt/nodes/WEB1': fileOf('x') },
    'hieracrypt/nodes/WEB1 and pupistry/nodes/web1 name the same node',
  ],
  [{ 'pupistry/groups': 'file' }, 'pupistry/groups must be a directory'],
  [{ 'pupistry/nodes/bad': 'no key' }, 'pupistry/nodes/bad: it holds no public key'],
  [{ 'pupistry/groups/g': fileOf('g', { pupistry: { member: 'a*' } }) }, 'Did you mean "members"?'],
  [{ 'pupistry/groups/g': fileOf('g', { pupistry: { max: 0 } }) }, 'pupistry/groups/g: its "max" is not'],
])('a build refuses %j', async (files, message) => {
  expect(await builder(gitRepo({ ...FILES, ...files })).failure()).toContain(message);
});

test('rules behind a symlinked folder are refused', async () => {
  const control = gitRepo({ 'real/sharing.yaml': RULES });
  symlinkSync('real', join(control.path, 'pupistry'));
  control.commit();
  expect(await builder(control).failure()).toContain('pupistry is a symlink');
});

describe('a near miss of a name in pupistry/', () => {
  test.each([
    ['sharing.yml', 'sharing.yml is not read. Did you mean the file pupistry/sharing.yaml?'],
    ['Sharnig.yaml', 'the file pupistry/sharing.yaml?'],
    ['operators/ann', 'the file pupistry/operators?'],
    ['group/workers', 'the folder pupistry/groups?'],
    ['secret/db.age', 'the folder pupistry/secrets?'],
  ])('%s is refused beside node files', async (name, message) => {
    const files = { 'pupistry/nodes/web1': fileOf('web1'), [`pupistry/${name}`]: RULES };
    expect(await builder(gitRepo(files)).failure()).toContain(message);
  });

  test("draws a warning beside the right name, or in a folder that may be the site's own", async () => {
    const others = ['sharing.md', 'sharing.yaml.bak', 'settings.yaml', 'notes/a', 'roles/a', 'scripts/a'];
    const control = gitRepo(
      Object.fromEntries([...others, 'sharing.yml'].map((name) => [`pupistry/${name}`, '#'])),
    );
    const site = builder(control);
    await site.build();
    control.commit(FILES);
    await site.build();
    expect(site.logged().match(/\S+ is not read/g)).toEqual(
      Array(2).fill('pupistry/sharing.yml is not read'),
    );
  });
});

describe('with HieraCrypt', () => {
  const MARKER = 'hieracrypt/nodes/NEEDS-NEWER-PUPISTRY';

  test('a node in pupistry/ gets its data; a missing marker draws a warning', async () => {
    const key = sshKey();
    const site = await encryptedSite({
      'pupistry/nodes/web2': nodeFile(key, { clientcert: 'web2', role: 'web' }),
    });
    await site.publish();
    const node = site.node('web2', { host_key: key.file });
    await node.apply();
    expect(node.installed()).toEqual(['common', 'web']);
    expect(existsSync(node.at('master/pupistry'))).toBe(false);
    site.control.commit({ [MARKER]: '# No key' });
    await site.publish();
    expect(Object.keys(await site.packages()).sort()).toEqual(['db1', 'web1', 'web2', 'workers']);
    expect(site.workstation.logged().match(/NEWER-PUPISTRY is missing/g)).toHaveLength(1);
  });

  test('the marker is a sign of it, and node files in pupistry/ alone draw no warning', async () => {
    const files = {
      ...FILES,
      'hiera.yaml': 'version: 5\nhierarchy: [{name: all, path: common.yaml}]',
      'data/common.yaml': 'a: b',
    };
    const control = gitRepo({ ...files, [MARKER]: '# No key' });
    const site = await newSite();
    const on = site.workstation({ build: { puppetcode: control.path, hieracrypt: true } });
    await build(on);
    await push(on, { channel: 'latest' });
    const off = site.workstation({ build: { puppetcode: control.path } });
    await build(off);
    await expect(push(off, { channel: 'latest' })).rejects.toThrow(/node files/);

    const plain = builder(gitRepo(files));
    await plain.build();
    expect(plain.logged()).not.toContain('HieraCrypt');
  });
});

describe('a node that one branch has removed', () => {
  const warningsOf = async (site: Parameters<typeof build>[0] & { logged(): string }, options = {}) => {
    await build(site, options);
    return site.logged().match(/\S+ (was|were) removed from .*?\./g) ?? [];
  };

  test('is named with the branches that still have it, from an empty cache, until they merge', async () => {
    const control = gitRepo({ ...FILES, 'hieracrypt/nodes/moved': fileOf('moved') });
    addBranch(control, 'stale', { 'pupistry/nodes/new': fileOf('new') });
    addBranch(control, 'bare', { pupistry: null, hieracrypt: null });
    control.commit({ 'hieracrypt/nodes/moved': null, 'pupistry/nodes/moved': fileOf('moved') });
    expect(await warningsOf(builder(control))).toEqual([]);

    const site = await newSite();
    const workstation = () => site.workstation({ build: { puppetcode: control.path } });
    const first = workstation();
    await build(first);
    await push(first, { channel: 'latest' });
    control.commit({ 'pupistry/nodes/web1': null });
    addBranch(control, 'again', { 'pupistry/nodes/web1': fileOf('another') });
    const warning = 'web1 was removed from master, but is still enrolled in stale.';
    expect(await warningsOf(workstation(), { environments: ['master'] })).toEqual([warning]);
    await build(first);
    expect(await warningsOf(first)).toEqual([warning, warning]);

    control.git('checkout', '--quiet', 'stale');
    control.git('merge', '--quiet', '--no-edit', 'master');
    control.git('checkout', '--quiet', 'master');
    expect(await warningsOf(builder(control))).toEqual([]);
  });

  test('is named under HieraCrypt without a roster', async () => {
    const { control, workstation } = await encryptedSite();
    control.git('branch', 'feature');
    control.commit({ 'hieracrypt/groups/workers': null });
    expect(await warningsOf(workstation)).toEqual([
      '@workers was removed from master, but is still enrolled in feature.',
    ]);
  });
});
