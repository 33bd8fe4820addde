// A release changes on a node only what it changes in the code.
import {
  lstatSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { rollback } from '../../src/release/rollback.js';
import { writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { type Times, newer, timesIn } from '../support/times.js';
import { asNode, filesIn, installAsGem } from './support.js';

const LONG_AGO = 1e9;
const FILES = {
  'manifests/site.pp': '',
  'release.txt': 'one',
  'hiera.yaml': '\ufeffversion: 5',
  'site/app/files/a': 'a',
  'site/app/files/b': 'b',
};

/** A node that notes what Puppet sees on each run. */
async function watchedNode(agent: Record<string, unknown> = {}) {
  const site = await newSite();
  const node = asNode(site.node({ agent }));
  const seen: { paths: string[]; times: Times }[] = [];
  node.puppet.during = () => {
    const directory = join(node.puppet.requests.at(-1)!.environmentPath, 'master');
    seen.push({ paths: [directory, realpathSync(directory)], times: timesIn(directory) });
  };
  const publish = (files: Record<string, string>) =>
    site.publish({ master: { files, modules: { 'modules/dep': { 'files/image': 'image' } } } });
  const ship = async (files: Record<string, string>) => (await publish(files), node.apply());
  const changed = (run = -1) => newer(seen.at(run - 1)!.times, seen.at(run)!.times);
  return { site, node, seen, ship, changed };
}

test('Puppet sees one path, links resolved or not, and only what changed is newer', async () => {
  const { site, node, seen, ship, changed } = await watchedNode();
  await ship(FILES);
  const untouched = () => statSync(node.at('master/modules/dep/files/image')).ctimeMs;
  const before = untouched();
  await ship({ ...FILES, 'README.md': '' });
  expect(changed()).toEqual(['.', 'README.md']);
  await ship({ ...FILES, 'README.md': '', 'site/app/files/a': 'A' });
  expect(changed()).toEqual(['site/app/files', 'site/app/files/a']);
  await rollback(site.main, { channel: 'latest' });
  await node.apply();
  expect(changed()).toEqual(['site/app/files', 'site/app/files/a']);
  await node.apply({ force: true });
  expect(changed()).toEqual([]);
  expect(new Set(seen.map(({ paths }) => paths.join())).size).toBe(1);
  expect(untouched()).toBe(before);
});

test('the rollback of a failed release makes newer what it puts back', async () => {
  const { ship, changed } = await watchedNode({ rollback_on_failure: true });
  await ship(FILES);
  const { outcome } = await ship({ ...FILES, 'release.txt': 'bad', 'site/app/files/b': 'B' });
  expect([outcome, changed()]).toEqual([
    'rolledBack',
    ['.', 'release.txt', 'site/app/files', 'site/app/files/b'],
  ]);
});

test('a node whose link leads to the tree itself, as an earlier Pupistry left it, keeps its times', async () => {
  const { node, ship, seen, changed } = await watchedNode();
  await ship(FILES);
  const tree = `.pupistry/releases/${node.trees()[0]}/master`;
  for (const path of ['master', '.pupistry/releases/live-master']) rmSync(node.at(path), { recursive: true });
  symlinkSync(tree, node.at('master'));
  for (const path of Object.keys(timesIn(node.at(tree)))) utimesSync(node.at(tree, path), LONG_AGO, LONG_AGO);
  seen.push({ paths: [], times: timesIn(node.at(tree)) });
  await ship({ ...FILES, 'release.txt': 'two' });
  expect([changed(), node.trees().length]).toEqual([['.', 'release.txt'], 2]);
});

test("taking over from the gem keeps its path and times, and a rollback still finds its tree's shared modules", async () => {
  const { node, ship, seen, changed } = await watchedNode({ rollback_on_failure: true });
  const gem = { 'master/modules/.keep': '', 'shared-modules/dep/files/image': 'image' };
  writeFiles(node.at(), { ...gem, 'master/release.txt': 'gem', 'master/manifests/site.pp': '' });
  symlinkSync('../../shared-modules/dep', node.at('master/modules/dep'));
  for (const path of Object.keys(timesIn(node.at()))) utimesSync(node.at(path), LONG_AGO, LONG_AGO);
  installAsGem(node.at(), {});
  const later = new Date(Date.now() + 1000);
  utimesSync(node.at('manifest.pupistry.yaml'), later, later);

  const { outcome } = await ship({ 'manifests/site.pp': '', 'release.txt': 'bad' });
  expect([outcome, node.installed(), changed()]).toEqual([
    'rolledBack',
    'gem',
    ['.', 'modules', 'modules/.keep', 'release.txt'],
  ]);
  expect(seen[0]!.paths[0]).toBe(node.at('master'));
  expect(seen[0]!.times).toMatchObject({
    'manifests/site.pp': LONG_AGO,
    'modules/dep/files/image': LONG_AGO,
  });
  expect(readFileSync(node.at('master/modules/dep/files/image'), 'utf8')).toBe('image');
});

test('a link that was put in the live copy is replaced, and not written through', async () => {
  const { node, ship } = await watchedNode();
  await ship(FILES);
  const outside = join(node.directory, 'outside');
  renameSync(node.at('master/site'), outside);
  symlinkSync(outside, node.at('master/site'));
  await ship({ ...FILES, 'site/app/files/a': 'A' });
  expect(filesIn(outside)).toEqual({ 'app/files/a': 'a', 'app/files/b': 'b' });
  expect(lstatSync(node.at('master/site')).isDirectory()).toBe(true);
});

test.each([
  ['the record of what it copies', (live: string) => `${live}/master.tree`],
  ['the tree that it copies', (_: string, tree: string) => tree],
])('--force repairs the live copy when %s is lost', async (_, lost) => {
  const { node, ship } = await watchedNode();
  await ship(FILES);
  rmSync(node.at('.pupistry/releases', lost('live-master', node.trees()[0]!)), { recursive: true });
  writeFiles(node.at('master'), { 'release.txt': 'edited' });
  expect(await node.apply({ force: true })).toMatchObject({ outcome: 'applied', exitCode: 0 });
  expect(node.puppet.applied).toEqual(['one', 'one']);
});
