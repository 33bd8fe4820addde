import { mkdirSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { z } from 'zod';
import { pruneCache } from '../../src/build/cache-upkeep.js';
import { DownloadCache } from '../../src/sources/archive/cache.js';
import { startForge } from '../support/forge.js';
import { tarball } from '../support/forge-archives.js';
import { writeFiles } from '../support/scratch.js';
import {
  forgeModule,
  savedFile,
  svnModule,
  svnRepository,
  tarballModule,
  treeOf,
  workstation,
} from './download-support.js';

const DAY = 86_400;
const RECORDS = '../records';
const PINNED = forgeModule('acme-ntp', '1.0.0');

async function site() {
  const forge = await startForge();
  forge.publish('acme-ntp', '1.0.0', { file: 'forge' });
  const { sha256 } = forge.publish('acme-web', '1.0.0', { file: 'tarball' });
  const url = `${forge.url}/v3/files/acme-web-1.0.0.tar.gz`;
  const declarations = [
    PINNED,
    forgeModule('acme-ntp', null),
    tarballModule(url, sha256),
    tarballModule(url),
  ];
  const machine = await workstation({ forge_url: forge.url });
  const build = async (options?: { offline: boolean }) => {
    const sources = machine.startBuild(options);
    const outcomes = declarations.map(async (declaration) => {
      const { entries, metadata, ...facts } = await sources.resolve(declaration);
      return { ...facts, tree: await treeOf({ ...facts, entries, metadata }) };
    });
    return Promise.all(outcomes);
  };
  return { ...machine, forge, declarations, build };
}

function age(paths: string[], seconds: number) {
  const then = Date.now() / 1000 - seconds;
  for (const path of paths) utimesSync(path, then, then);
}

const DAMAGE: Record<string, (file: string) => void> = {
  emptied: (file) => truncateSync(file),
  deleted: (file) => rmSync(file),
  'changed by one bit': (file) => {
    const bytes = readFileSync(file);
    bytes[23] ^= 1;
    writeFileSync(file, bytes);
  },
  'swapped for another archive': (file) => writeFileSync(file, tarball({ 'metadata.json': 'other' })),
  'replaced by a directory': (file) => {
    rmSync(file);
    mkdirSync(join(file, 'inside'), { recursive: true });
  },
};

test.each(Object.keys(DAMAGE))(
  'with its files %s, the cache gives the same answer and heals',
  async (name) => {
    const { build, cached, declarations } = await site();
    const repository = svnRepository();
    repository.commit({ file: 'svn' });
    declarations.push(svnModule(repository.url));
    const cold = await build();
    for (const folder of ['archives', RECORDS]) {
      expect(cached(folder)).not.toEqual([]);
      cached(folder).forEach((file) => DAMAGE[name](file));
      expect(await build()).toEqual(cold);
      expect(await build({ offline: true })).toEqual(cold);
    }
  },
);

test('offline, nothing is asked, and what is missing or damaged is named', async () => {
  const { forge, fetch, declarations, cached, build } = await site();
  for (const declaration of declarations) {
    await expect(fetch(declaration, { offline: true })).rejects.toThrow(/acme-.* is not in the cache/);
  }
  expect(forge.requests).toEqual([]);
  await build();
  forge.requests.length = 0;
  cached('archives').forEach((file) => DAMAGE.emptied(file));
  await expect(fetch(PINNED, { offline: true })).rejects.toThrow('An undamaged copy of acme-ntp 1.0.0');
  expect(forge.requests).toEqual([]);
});

test('builds that share a cold cache agree', async () => {
  const expected = await (await site()).build();
  const { build } = await site();
  const builds = await Promise.all([build(), build(), build()]);
  for (const modules of builds)
    expect(modules.map(({ tree }) => tree)).toEqual(expected.map(({ tree }) => tree));
});

test('an archive that is pruned after it was resolved is fetched again, but never swapped', async () => {
  const { startBuild, cache } = await site();
  const file = savedFile(tarball({ file: 'old' }));
  const sources = startBuild();
  const [steady, changing] = await Promise.all(
    [PINNED, tarballModule(file)].map((each) => sources.resolve(each)),
  );
  rmSync(cache, { recursive: true });
  writeFileSync(file, tarball({ file: 'new' }));
  expect((await treeOf(steady)).file).toBe('forge');
  await expect(treeOf(changing)).rejects.toThrow('has changed at its source');
});

test('pruning keeps what was resolved lately, and removes the rest', async () => {
  const machine = await site();
  const { build, cache, cached, fetch } = machine;
  await build();
  await pruneCache(machine);
  writeFiles(cache, { 'work/.pupistry-tmp-killed/archive': 'half', 'records/earlier.json': '{}' });
  const folders = ['archives', RECORDS, 'records', 'work'];
  age([...folders.flatMap(cached), join(cache, '../pruned')], 40 * DAY);

  await fetch(PINNED);
  await pruneCache(machine);
  expect(folders.map((folder) => cached(folder).length)).toEqual([1, 1, 0, 0]);
  expect((await fetch(PINNED, { offline: true })).tree.file).toBe('forge');
});

test('other users cannot read the cache', async () => {
  const { build, cache, cached } = await site();
  await build();
  const modes = [cache, ...cached('archives'), ...cached(RECORDS)].map((path) => statSync(path).mode & 0o077);
  expect(new Set(modes)).toEqual(new Set([0]));
});

test("an earlier release's record is used while it is sound, until it is replaced", async () => {
  const { settings, cache: directory, cached } = await workstation();
  const cache = new DownloadCache(settings);
  const key = ['tarball', '/srv/ntp.tar.gz'];
  const file = 'records/30c431cd6341f91dbaa8ab1db008fa0d356c99a7045e04416ba5226d81d71a3c.json';
  const record =
    '{"format":1,"value":"earlier","check":"27a6fda660736387765aa2449be94e96d4a75cf6b8deae58813d7037be95482c"}';
  writeFiles(directory, { [file]: record.replace('earlier', 'damaged') });
  expect(cache.recall(key, z.string())).toBeUndefined();
  writeFiles(directory, { [file]: record });
  expect(cache.recall(key, z.string())).toBe('earlier');
  cache.remember(key, 'later');
  expect([cache.recall(key, z.string()), cached('records')]).toEqual(['later', []]);
});
