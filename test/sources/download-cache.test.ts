import { mkdirSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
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
      const { entries, ...facts } = await sources.resolve(declaration);
      return { ...facts, tree: await treeOf({ ...facts, entries }) };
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
    for (const folder of ['archives', 'records']) {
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

test('builds that share a cold cache agree, even while another empties it', async () => {
  const expected = await (await site()).build();
  const { build, startBuild } = await site();
  const [builds] = await Promise.all([Promise.all([build(), build(), build()]), startBuild().prune(0)]);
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

test('pruning keeps what was resolved lately and work in progress, and removes the rest', async () => {
  const { build, startBuild, cache, cached, fetch } = await site();
  await startBuild().prune(DAY);
  await build();
  writeFiles(cache, { 'work/.pupistry-tmp-killed/archive': 'half' });
  age(['archives', 'records', 'work'].flatMap(cached), 40 * DAY);
  writeFiles(cache, { 'work/.pupistry-tmp-running/archive': 'half' });

  const sources = startBuild();
  await sources.resolve(PINNED);
  await sources.prune(30 * DAY);
  expect([cached('archives').length, cached('records').length]).toEqual([1, 1]);
  expect(cached('work')).toEqual([join(cache, 'work/.pupistry-tmp-running')]);
  expect((await fetch(PINNED, { offline: true })).tree.file).toBe('forge');
});

test('other users cannot read the cache', async () => {
  const { build, cache, cached } = await site();
  await build();
  const modes = [cache, ...cached('archives'), ...cached('records')].map(
    (path) => statSync(path).mode & 0o077,
  );
  expect(new Set(modes)).toEqual(new Set([0]));
});
