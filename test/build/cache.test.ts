import {
  existsSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
  chmodSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { addBranch, builder, gitCommands, mod, snapshot, withVariables } from './fixture.js';

function example() {
  const module = gitRepo({ 'init.pp': 'class one {}\n'.repeat(50) });
  const pinned = module.git('rev-parse', 'HEAD');
  const other = gitRepo({ 'init.pp': 'class two {}' });
  module.commit({ more: '' });
  const control = gitRepo({ Puppetfile: mod('one', module, `:commit => '${pinned}'`) + mod('two', other) });
  addBranch(control, 'staging');
  return { module, other, control, site: builder(control) };
}

const pathsBelow = (directory: string) =>
  readdirSync(directory, { recursive: true }).map((path) => join(directory, String(path)));
const filesBelow = (directory: string) => pathsBelow(directory).filter((path) => statSync(path).isFile());

function overwrite(file: string, change: (bytes: Buffer) => Buffer | string) {
  chmodSync(file, 0o600);
  writeFileSync(file, change(readFileSync(file)));
}

function flipMiddleByte(bytes: Buffer) {
  if (bytes.length > 0) bytes[bytes.length >> 1] ^= 1;
  return bytes;
}

function age(cache: string, days: number) {
  const then = new Date(Date.now() - days * 86_400_000);
  for (const path of pathsBelow(cache)) utimesSync(path, then, then);
}

describe('a rebuild', () => {
  test('asks each remote once, and fetches and packs only what changed', async () => {
    const { control, site } = example();
    const listings = ['ls-remote', 'ls-remote', 'ls-remote'];
    const parts = () => filesBelow(join(site.cache, 'built-parts')).map((file) => statSync(file).ino);
    expect(await gitCommands(site.build)).toEqual(['fetch', 'fetch', 'fetch', ...listings]);
    const before = parts();
    expect(await gitCommands(site.build)).toEqual(listings);
    expect(parts()).toEqual(before);
    control.commit({ 'common.yaml': 'a: 1\n' });
    expect(await gitCommands(site.build)).toEqual(['fetch', ...listings]);
    expect(parts().filter((part) => !before.includes(part))).toHaveLength(1);
  });

  test('follows a change of settings', async () => {
    const control = gitRepo({ Puppetfile: mod('one', gitRepo({ 'spec/a': '', b: '' })) });
    const directory = scratch();
    const versions = new Set();
    for (const settings of [{}, { links: 'symbolic' }, { exclude_spec: true }]) {
      const { version } = await builder(control, settings, {}, directory).build();
      expect(version).toBe((await builder(control, settings).build()).version);
      versions.add(version);
    }
    expect(versions.size).toBe(3);
  });

  test('follows the variables that a Puppetfile reads, and stores none of their values', async () => {
    const module = gitRepo({ file: '' });
    const topic = addBranch(module, 'topic');
    const master = module.git('rev-parse', 'master');
    const control = gitRepo({
      Puppetfile: mod('one', module, ":ref => ENV['PIN'] || 'master', :default_branch => ENV['TOKEN']"),
    });
    const site = builder(control, { puppetfile_env: ['PIN', 'TOKEN'] });
    expect(await site.pins()).toEqual({ one: master });
    expect(await withVariables({ PIN: 'topic', TOKEN: 'not-for-disk' }, site.pins)).toEqual({ one: topic });
    expect(await site.pins()).toEqual({ one: master });
    expect(filesBelow(site.cache).filter((file) => readFileSync(file).includes('not-for-disk'))).toEqual([]);
  });

  test('beside another gives the same release', async () => {
    const { site } = example();
    const [one, other] = await Promise.all([site.build(), site.build()]);
    expect(other).toEqual(one);
    expect(site.logged()).toContain('Waiting for another build');
  });

  test('from a git hook is not misled by its variables', async () => {
    const { control, site } = example();
    const hook = {
      GIT_DIR: join(control.path, '.git'),
      GIT_OBJECT_DIRECTORY: scratch(),
      GIT_QUARANTINE_PATH: scratch(),
      GIT_NAMESPACE: 'x',
    };
    expect((await withVariables(hook, site.build)).version).toBe((await builder(control).build()).version);
  });
});

describe('damage to the cache does no harm', () => {
  const dropParts = (cache: string) => rmSync(join(cache, 'built-parts'), { recursive: true });
  const each = (pattern: RegExp, harm: (file: string) => void) => (cache: string) => {
    const files = filesBelow(cache).filter((file) => pattern.test(file.slice(cache.length)));
    expect(files).not.toEqual([]);
    files.forEach(harm);
  };
  const flip = (file: string) => overwrite(file, flipMiddleByte);

  test.each<[string, ((cache: string) => void)[]]>([
    ['changed parts', [each(/built-parts/, flip)]],
    ['changed records', [each(/records/, flip)]],
    ['changed packs', [each(/\.pack$/, flip), dropParts]],
    ['missing packs', [each(/\.pack$/, (file) => rmSync(file))]],
    ['a broken repository', [each(/\/config$/, (file) => overwrite(file, () => '[')), each(/records/, flip)]],
    ["a killed fetch's locks", [each(/\/shallow$/, (file) => writeFileSync(`${file}.lock`, ''))]],
    ['every file emptied', [each(/./, (file) => overwrite(file, () => ''))]],
  ])('%s', async (_, harms) => {
    const { other, control, site } = example();
    await site.build();
    for (const harm of harms) harm(site.cache);
    other.commit({ newer: '' });
    expect((await site.build()).tarball.sha256).toBe((await builder(control).build()).tarball.sha256);
  });
});

describe('--offline', () => {
  test('builds what the last build saw, with the remotes gone', async () => {
    const { module, other, control, site } = example();
    const { version } = await site.build();
    for (const { path } of [module, other, control]) renameSync(path, join(scratch(), 'moved'));
    expect(await site.failure()).toContain('--offline');
    rmSync(join(site.cache, 'built-parts'), { recursive: true });
    expect((await site.build({ offline: true })).version).toBe(version);
  });

  test('fails for what the cache lacks', async () => {
    const { control, site } = example();
    expect(await site.failure({ offline: true })).toContain(
      `The cache lacks what is needed from ${control.path}`,
    );
  });
});

describe('pruning', () => {
  test('removes what has not been used for a month, and keeps what is in use', async () => {
    const { other, control, site } = example();
    await site.build();
    const replaced = other.git('rev-parse', 'HEAD');
    other.commit({ 'init.pp': 'newer' });
    control.git('branch', '--delete', '--force', 'staging');
    control.commit({ Puppetfile: mod('two', other) });
    const leftOver = join(site.cache, 'built-parts/.part.pupistry-tmp-0');
    age(site.cache, 31);
    writeFileSync(leftOver, '');
    const { version } = await site.build();

    expect(readdirSync(join(site.cache, 'built-parts'))).toHaveLength(3);
    expect(readdirSync(join(site.cache, 'git'))).toHaveLength(2);
    const tips = pathsBelow(join(site.cache, 'git')).find((path) => path.endsWith('-tips'))!;
    expect(() => other.git('--git-dir', tips, 'cat-file', '-e', replaced)).toThrow();
    expect(existsSync(leftOver)).toBe(false);
    rmSync(join(site.cache, 'built-parts'), { recursive: true });
    expect((await site.build({ offline: true })).version).toBe(version);

    other.commit({ 'init.pp': 'newest' });
    await site.build();
    expect(snapshot(await site.onNode())['modules/two/init.pp']).toBe('644 newest');
    expect(site.logged()).toBe('');
  });

  test('spares a replaced tarball for an hour, since a push may be reading it', async () => {
    const { control, site } = example();
    const first = await site.build();
    age(site.cache, 1);
    control.commit({ a: '' });
    await site.build();
    expect(existsSync(first.tarball.file)).toBe(true);
    age(site.cache, 1);
    await site.build();
    expect(existsSync(first.tarball.file)).toBe(false);
  });
});
