import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { type BuildOptions, build } from '../../src/build/build.js';
import { readHistory } from '../../src/release/history.js';
import { type PushOptions, push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import type { Context } from '../../src/settings/context.js';
import { repositoryDirectory } from '../../src/sources/git/repository.js';
import { buildDirectory } from '../../src/workstation/last-build.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { ageKey } from './keys.js';
import { HIERARCHY, contentsBelow, marked, markersIn, nodeFile } from './support.js';

const NODE = { 'hieracrypt/nodes/web1': nodeFile(ageKey(), { clientcert: 'web1', role: 'web' }) };
const UNMARKED = { 'pupistry/nodes/web1': NODE['hieracrypt/nodes/web1'] };
const WITH_VAULT = `${HIERARCHY}  - {name: vault, datadir: vault, path: a.yaml}\n`;

async function publish(context: Context, options: BuildOptions & Partial<PushOptions> = {}) {
  await build(context, options);
  return push(context, { channel: 'latest', ...options });
}

/** Branch `early` and tag `v1` are from before master had node files, and before its secrets last changed. */
async function enrolledSite(node: Record<string, string> = NODE) {
  const control = gitRepo({
    'hiera.yaml': WITH_VAULT,
    'manifests/site.pp': '',
    'data/common.yaml': marked('first'),
    'data/empty.yaml': '# Nothing yet.\n--- {}\n',
    'vault/a.yaml': marked('vault'),
  });
  control.git('branch', 'early');
  control.git('tag', 'v1');
  control.commit({ ...node, 'data/common.yaml': marked('second'), 'vault/a.yaml': marked('vault2') });
  const site = await newSite();
  /** Each has an empty cache, unless it is given another's. */
  const workstation = (settings: object = {}, sharing?: Context) =>
    site.workstation({
      general: sharing ? { app_cache: sharing.settings.general.app_cache } : {},
      build: { puppetcode: control.path, ...settings },
    });
  const on = (settings: object = {}, sharing?: Context) =>
    workstation({ hieracrypt: true, ...settings }, sharing);
  const store = on().settings.general.store_path!;
  function copy(...args: string[]) {
    const directory = scratch();
    control.git('clone', '-q', ...args, '.', directory);
    return directory;
  }
  return { control, off: workstation, on, store, copy, inClear: () => markersIn(contentsBelow(store)) };
}

describe('a workstation that lacks the setting', () => {
  test('may push while nodes are being enrolled, but never once HieraCrypt has been on', async () => {
    const { control, off, on } = await enrolledSite();
    const { version } = await publish(off());
    control.commit({ 'README.md': 'Still enrolling.' });
    await publish(off());
    await publish(on());
    await rollback(on(), { channel: 'latest', version });
    control.commit({ 'data/common.yaml': marked('third') });
    await expect(publish(off())).rejects.toThrow(/node files/);
  });

  test('is refused for node files in pupistry/ with no marker, until a push with the flag turns it off', async () => {
    const { control, off, on, inClear } = await enrolledSite(UNMARKED);
    const [ann, bob] = [on(), off()];
    const { version } = await publish(bob);
    await publish(ann);
    control.commit({ 'data/common.yaml': marked('third') });
    const refusal = /has had HieraCrypt.* node files in branch master/;
    await expect(publish(bob)).rejects.toThrow(refusal);
    await expect(publish(bob, { channel: 'test', environments: ['early'] })).rejects.toThrow(refusal);
    await rollback(ann, { channel: 'latest', version });
    await expect(publish(bob)).rejects.toThrow(refusal);
    expect(inClear()).not.toContain('third');

    await publish(bob, { allowClearData: true });
    control.commit({ 'README.md': 'Off.' });
    expect(await publish(bob)).toMatchObject({ changed: true });
    await publish(ann);
    await expect(publish(bob)).rejects.toThrow(refusal);
  });

  test.each([[['channels']], [['channels', 'indexes']]])(
    'is refused when the store has lost %j',
    async (lost) => {
      const { off, on, store, inClear } = await enrolledSite();
      await publish(on());
      for (const name of [...lost, 'manifest.latest.yaml']) rmSync(join(store, name), { recursive: true });
      await expect(publish(off())).rejects.toThrow(/node files/);
      expect(inClear()).toEqual([]);
    },
  );

  test("is refused in a bucket of the gem's that has packages", async () => {
    const { off, store } = await enrolledSite();
    const gem = scratch();
    writeFiles(gem, { 'puppetcode/master/hieracrypt/encrypted/web1.tar.gz.enc': 'MIME' });
    mkdirSync(store, { recursive: true });
    execFileSync('tar', ['-czf', join(store, `artifact.${'0'.repeat(32)}.tar.gz`), '-C', gem, 'puppetcode']);
    await expect(publish(off())).rejects.toThrow(/node files/);
  });

  test('is refused by what any branch says', async () => {
    const { control, off, on, copy, inClear } = await enrolledSite();
    await publish(on(), { channel: 'other' });
    const attempts: [object, BuildOptions & Partial<PushOptions>][] = [
      [{}, {}],
      [{ puppetcode: `file://${control.path}/.git` }, { environments: ['early'], channel: 'test' }],
      [{ include_branches: ['early'] }, {}],
      [{}, { from: copy('--single-branch', '--branch', 'early'), force: true }],
      [{ puppetcode: null }, { from: copy(), force: true }],
      [
        { puppetcode: gitRepo({ 'puppet/hiera.yaml': HIERARCHY, 'puppet/hieracrypt/nodes/a': 'key' }).path },
        {},
      ],
      [{ puppetcode: gitRepo({ Puppetfile: `mod 'm', git: '${control.path}'` }).path }, {}],
    ];
    for (const [settings, options] of attempts)
      await expect(publish(off(settings), options)).rejects.toThrow(/There are HieraCrypt node files in/);
    expect(inClear()).toEqual([]);
  });

  test('is refused for a fork from before the node files, and when nothing can be read', async () => {
    const { off, on, store, copy, inClear } = await enrolledSite();
    await publish(on());
    const fork = copy('--bare', '--single-branch', '--branch', 'early');
    execFileSync('git', ['-C', fork, 'branch', 'master', 'early']);
    for (const channel of ['latest', 'test'])
      await expect(publish(off({ puppetcode: fork }), { channel })).rejects.toThrow(
        /live master uses HieraCrypt/,
      );

    rmSync(join(store, 'indexes'), { recursive: true });
    await expect(publish(off())).rejects.toThrow(/node files/);
    await expect(publish(off({ puppetcode: fork }))).rejects.toThrow(/live release \w+ uses HieraCrypt/);
    for (const name of readdirSync(store).filter((one) => one.endsWith('.tar.gz'))) rmSync(join(store, name));
    const blind = off({ puppetcode: join(scratch(), 'gone') });
    await expect(
      publish(blind, { from: copy('--branch', 'early'), force: true, channel: 'test' }),
    ).rejects.toThrow(/HieraCrypt may be in use/);
    expect(inClear()).toEqual([]);
  });

  test('publishes with the flag, which the history records, or once every branch has lost its node files', async () => {
    const { control, off, on } = await enrolledSite();
    await publish(on());
    const meant = off();
    await publish(meant, { channel: 'open', allowClearData: true });
    expect(JSON.stringify(await readHistory(meant, { channel: 'open', limit: 1 }))).toContain(
      'push --allow-clear-data',
    );

    control.commit({ hieracrypt: null, 'hieracrypt/nodes/README.md': 'None.' });
    expect(await publish(off())).toMatchObject({ changed: true });
  });
});

describe('without the setting', () => {
  test('a channel that was left in clear is no way round', async () => {
    const { control, off, on, copy, inClear } = await enrolledSite();
    await publish(off(), { channel: 'test', environments: ['early'] });
    control.git('checkout', '-q', 'early');
    control.commit({ 'data/common.yaml': marked('later') });
    const mirror = copy('--bare', '--single-branch', '--branch', 'early');
    await publish(on());
    const attempts: [object, BuildOptions & Partial<PushOptions>][] = [
      [{ puppetcode: mirror }, {}],
      [{ include_branches: ['early'] }, {}],
      [{}, { from: copy('--single-branch', '--branch', 'early'), offline: true, force: true }],
    ];
    for (const [settings, options] of attempts)
      await expect(publish(off(settings), { ...options, channel: 'test' })).rejects.toThrow(/HieraCrypt/);
    expect(inClear()).not.toContain('later');
  });

  test('it can be turned off though a live branch is gone, and another channel still has it', async () => {
    const { control, off, on } = await enrolledSite();
    control.git('branch', 'gone');
    await publish(on());
    await publish(on(), { channel: 'test' });
    control.git('branch', '-D', 'gone');
    control.commit({ hieracrypt: null });
    await publish(off());
    control.commit({ 'README.md': 'Off.' });
    expect(await publish(off(), { environments: ['master'] })).toMatchObject({ changed: true });
  });

  test('a site that never used it has its repo left alone, even when an index is lost', async () => {
    const { control, off, store, copy } = await enrolledSite();
    const from = copy('--branch', 'early');
    const workstation = off();
    await publish(workstation, { from, force: true });
    expect(existsSync(repositoryDirectory(workstation.settings, control.path, 'history'))).toBe(false);

    rmSync(join(store, 'indexes'), { recursive: true });
    const blind = off({ puppetcode: join(scratch(), 'gone') });
    expect(await publish(blind, { from, force: true, channel: 'test' })).toMatchObject({ changed: true });
  });
});

describe('with HieraCrypt on', () => {
  test('a file that is moved and edited in one commit is followed', async () => {
    const { control, on } = await enrolledSite();
    const workstation = on();
    await build(workstation);
    // Then no commit that is looked at has the folder.
    control.git('branch', '-D', 'early');
    control.commit({ vault: null, 'safe/b.yaml': `${marked('vault2')}a: 1\n` });
    await expect(build(workstation)).rejects.toThrow(/safe\/b\.yaml was vault\/a\.yaml/);
    control.commit({ safe: null, 'other/b.yaml': 'all: new' });
    await expect(build(workstation)).rejects.toThrow(/other\/b\.yaml was vault\/a\.yaml/);
    await build(on({ hieracrypt_public: ['vault'] }, workstation));
  });

  test("compose's inputs and Connect's includes stay data when they are copied, or moved and edited", async () => {
    const long = (name: string) =>
      Array.from({ length: 9 }, (_, n) => `${name}${n}: MARKER-${name}\n`).join('');
    const control = gitRepo({
      ...NODE,
      'hiera.yaml': 'version: 5\nhierarchy: [{name: C, data_hash: pupistry::connect, path: common.config}]\n',
      'data/common.config': "import from yaml('old.json') { a = 'old1' }",
      'manifests/site.pp': '',
      'data/old.json': long('old'),
      'pupistry/compose/defaults/a.yaml': long('a'),
      'pupistry/compose/defaults/b.yaml': long('b'),
    });
    control.git('mv', 'pupistry/compose', 'old-compose');
    control.git('mv', 'data/old.json', 'old.json');
    control.commit({
      'data/common.config': 'a = 1',
      'old.json': `${long('old')}more: 1\n`,
      'old-compose/defaults/b.yaml': `${long('b')}more: 1\n`,
    });
    control.commit({ 'a.bak': long('a') });
    const workstation = (await newSite()).workstation({
      build: { puppetcode: control.path, hieracrypt: true },
    });
    const message = await publish(workstation).then(String, (error) => error.message);
    expect(message).toContain('would have Hiera data in clear');
    expect(message.match(/\S+ (was|is a copy of) [\w/.]+/g)?.sort()).toEqual([
      'a.bak is a copy of pupistry/compose/defaults/a.yaml',
      'old-compose/defaults/a.yaml was pupistry/compose/defaults/a.yaml',
      'old-compose/defaults/b.yaml was pupistry/compose/defaults/b.yaml',
      'old.json was data/old.json',
    ]);
  });

  test('an empty data file is not taken to have moved to another empty file', async () => {
    const { control, on } = await enrolledSite();
    control.commit({ 'data/empty.yaml': null, 'site/.sync.yml': '# Nothing yet.\n--- {}\n' });
    await expect(build(on())).resolves.toMatchObject({ version: expect.any(String) });
  });

  test("a slip in another branch's hiera.yaml, or in a past one, makes no data of code", async () => {
    const { control, on } = await enrolledSite();
    const workstation = on();
    control.commit({ 'site/a/manifests/init.pp': 'class a {}', 'site/a/files/motd': 'Hello' });
    const slip = `${WITH_VAULT.replace('datadir: data', 'datadir: site')}  - {name: all, glob: "*/manifests/*"}\n`;
    control.commit({ 'hiera.yaml': slip });
    control.git('branch', 'wip');
    control.commit({ 'hiera.yaml': WITH_VAULT });
    await build(workstation, { environments: ['master'] });

    control.commit({ 'hiera.yaml': slip, 'site/common.yaml': 'a: 1' });
    control.git('branch', '-f', 'wip');
    control.commit({ 'hiera.yaml': WITH_VAULT });
    await expect(build(workstation, { environments: ['master'] })).rejects.toThrow(
      /site\/common\.yaml is data in branch wip.*build\.exclude_branches/s,
    );
  });

  test("another's module is not refused for a file that equals some data", async () => {
    const { control, on, copy } = await enrolledSite();
    const module = gitRepo({
      'metadata.json': '{}',
      Puppetfile: '',
      'data/common.yaml': marked('first'),
      'spec/fixtures/manifests/site.pp': '',
      'spec/fixtures/node.yaml': marked('second'),
    });
    control.commit({ Puppetfile: `mod 'm', git: '${module.path}'` });
    const workstation = on();
    await build(workstation);
    control.commit({ Puppetfile: `mod 'm', git: '${copy('--mirror')}', tag: 'v1'` });
    await expect(build(workstation)).rejects.toThrow(/^(?!.*Delete it).*out of the Puppetfile/s);
  });

  test('an environment that is rolled back to a wider public list is warned of', async () => {
    const { on } = await enrolledSite();
    await publish(on({ hieracrypt_public: ['data'] }));
    const workstation = on();
    await publish(workstation);
    await rollback(workstation, { channel: 'latest', environment: 'master' });
    expect(workstation.logged()).toMatch(/data in clear.*data\/common\.yaml/s);
  });

  test("today's public list decides, for a build that was made or carried over under another", async () => {
    const { control, on, inClear } = await enrolledSite();
    control.commit({ 'facts/web1.yaml': marked('facts') });
    const wide = on({ hieracrypt_public: ['data', 'facts'] });
    await build(wide);
    const refused = (settings: object) => expect(push(on(settings, wide), { channel: 'latest' })).rejects;
    await refused({ hieracrypt_public: ['data'] }).toThrow(/facts\/web1\.yaml holds a node's facts/);
    await refused({ hieracrypt: false }).toThrow(/data\/common\.yaml is data for level/);

    // As an earlier release of Pupistry left it.
    const record = join(buildDirectory(wide.settings), 'last-build.json');
    writeFileSync(record, JSON.stringify({ ...JSON.parse(readFileSync(record, 'utf8')), survey: undefined }));
    await refused({}).toThrow(/data\/common\.yaml is data for level/);
    expect(inClear()).toEqual([]);

    await push(wide, { channel: 'latest' });
    await expect(publish(on(), { environments: ['master'] })).rejects.toThrow(/Environment early would/);
    expect(await publish(on())).toMatchObject({ changed: true });
  });

  test('a copy of the data is known by its content, at any age, under any name and from any source', async () => {
    const { control, on, copy } = await enrolledSite();
    const workstation = on();
    const archive = join(scratch(), 'app.tar.gz');
    control.git('-c', 'core.autocrlf=true', 'archive', '--prefix=app/deep/', '-o', archive, 'v1');
    const fork = gitRepo({
      'hiera.yaml': WITH_VAULT,
      'manifests/site.pp': '',
      'vault/b.yaml': marked('fork'),
    });
    const copies: [Record<string, string>, RegExp][] = [
      [
        { Puppetfile: `mod 'm', git: '${copy('--mirror')}', tag: 'v1'` },
        /m\/data\/common\.yaml is a copy of/,
      ],
      [
        { Puppetfile: `mod 'm', type: 'tarball', source: '${archive}'` },
        /deep\/vault\/a\.yaml is a copy of vault/,
      ],
      [{ Puppetfile: `mod 'm', git: '${fork.path}'` }, /m\/vault\/b\.yaml is a copy of/],
      [{ Puppetfile: '', 'notes/old.txt': marked('second') }, /old\.txt is a copy of data\/common\.yaml/],
    ];
    for (const [files, message] of copies) {
      control.commit(files);
      await expect(build(workstation)).rejects.toThrow(message);
    }
    const { problems, environments } = await build(workstation, { keepGoing: true });
    expect([problems, environments]).toMatchObject([[{ environment: 'master' }], [{ name: 'early' }]]);
    await build(on({ hieracrypt_public: ['notes'] }));

    const plain = gitRepo({
      'hiera.yaml': WITH_VAULT,
      'data/own.yaml': 'a: 1',
      'data/common.yaml': '# Nothing yet.\n--- {}\n',
    });
    control.commit({ notes: null, Puppetfile: `mod 'm', git: '${plain.path}'` });
    await build(workstation);
  });

  test('a level that is taken out is missed by a working tree, and after history is rewritten', async () => {
    const { control, on, copy, inClear } = await enrolledSite();
    const slip = { 'hiera.yaml': HIERARCHY, 'vault/a.yaml': marked('edited') };
    const from = copy();
    writeFiles(from, slip);
    await expect(build(on(), { from })).rejects.toThrow(/vault\/a\.yaml is data in branch/);
    const blind = () => publish(on({ puppetcode: join(scratch(), 'gone') }), { from, force: true });
    await expect(blind()).rejects.toThrow(/no telling which files are Hiera data/);
    await publish(on());
    await expect(blind()).rejects.toThrow(/vault\/a\.yaml is data in release/);

    control.git('checkout', '-q', '--orphan', 'squashed');
    control.commit(slip);
    control.git('branch', '-D', 'early', 'master');
    for (const channel of ['latest', 'test'])
      await expect(publish(on(), { channel })).rejects.toThrow(/vault\/a\.yaml is data in release/);
    expect(inClear()).toEqual([]);
  });

  test("a gem-era repo's past, from before its node files, is not held against it", async () => {
    const control = gitRepo({
      'hiera.yaml': ':hierarchy: ["%{calling_class}"',
      'site/a/files/x.yaml': 'code: 1',
    });
    const hierarchy = (datadir: string) =>
      `:hierarchy: [common]\n:yaml: {":datadir": "/etc/puppet/environments/%{::environment}/${datadir}"}`;
    control.commit({ 'hiera.yaml': hierarchy('site') });
    control.commit({ 'hiera.yaml': hierarchy('hieradata'), 'hieradata/common.yaml': marked('gem'), ...NODE });
    const workstation = (await newSite()).workstation({
      build: { puppetcode: control.path, hieracrypt: true },
    });
    expect(await publish(workstation)).toMatchObject({ changed: true });
  });
});

test('node files in pupistry/ also make a moved file stay data, and a module a control repo', async () => {
  const { control, on } = await enrolledSite(UNMARKED);
  const ann = on({ exclude_branches: ['early'] });
  control.commit({ 'data/common.yaml': null, 'old/common.yaml': marked('edited') });
  await expect(build(ann)).rejects.toThrow(/was data.common.yaml/);
  control.commit({ old: null, Puppetfile: `mod 'm', git: '${gitRepo(UNMARKED).path}'` });
  await expect(build(ann)).rejects.toThrow(/has node files, so it is a control repo/);
});
