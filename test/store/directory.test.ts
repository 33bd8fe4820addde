import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  statSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { temporaryNameFor } from '../../src/basics/files.js';
import { tryLock } from '../../src/basics/lock.js';
import { isFaultOfObject } from '../../src/store/store.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { ANY_SIZE, all, bytesOf, storeFor } from './helpers.js';

const X = Buffer.from('x');
const at = (store_path: string) => ({ general: { store_path } });

test('keys are paths below store_path, whatever s3_prefix says', async () => {
  const root = scratch();
  const store = await storeFor({ general: { store_path: root, s3_prefix: 'site/' } });
  await store.write('channels/latest.json', X);
  expect(readFileSync(join(root, 'channels/latest.json'), 'utf8')).toBe('x');
  expect(store.location).toBe(root);
});

test('a missing root fails every call of a node, which never creates it', async () => {
  const root = join(scratch(), 'share', 'store');
  const node = await storeFor(at(root), {}, 'node');
  for (const call of [
    () => node.read('key', ANY_SIZE),
    () => node.head('key'),
    () => all(node.stream('key', ANY_SIZE)),
    () => all(node.list('')),
    () => node.write('reports/a.json', X),
    () => node.remove('key'),
  ]) {
    await expect(call()).rejects.toThrow(`The store ${root} does not exist`);
  }
  expect(existsSync(root)).toBe(false);
});

test('a missing root is an empty store to a workstation, until its first write', async () => {
  const root = join(scratch(), 'share', 'store');
  const store = await storeFor(at(root));
  expect(await store.read('key', ANY_SIZE)).toEqual({ status: 'missing' });
  expect(await all(store.list(''))).toEqual([]);
  expect(existsSync(root)).toBe(false);
  await store.write('key', X, { ifAbsent: true });
  expect(await (await storeFor(at(root), {}, 'node')).head('key')).toMatchObject({ size: 1 });
});

test('a root that is a file is not taken for an empty store', async () => {
  const parent = scratch();
  writeFiles(parent, { file: '' });
  const store = await storeFor(at(join(parent, 'file')));
  await expect(store.read('key', ANY_SIZE)).rejects.toThrow('is not a directory');
});

test("the lock is open to the folder's writers alone", async () => {
  const root = scratch();
  chmodSync(root, 0o775);
  await (await storeFor(at(root))).write('key', X, { ifAbsent: true });
  expect(statSync(join(root, '.pupistry-lock')).mode & 0o777).toBe(0o660);
});

test('a held lock fails a conditional write in time, and leaves nothing behind', async () => {
  const root = scratch();
  const lock = await tryLock(join(root, '.pupistry-lock'));
  const store = await storeFor(at(root), { lockSeconds: 0.05 });
  await expect(store.write('key', X, { ifAbsent: true })).rejects.toThrow('keeps');
  await lock!.release();
  expect(readdirSync(root)).toEqual(['.pupistry-lock']);
});

test('what a killed writer left is not listed', async () => {
  const root = scratch();
  writeFiles(root, { [temporaryNameFor('a/key')]: 'half', 'a/key': 'whole' });
  expect(await all((await storeFor(at(root))).list(''))).toMatchObject([{ key: 'a/key' }]);
});

test('an upload clears what a killed writer left a day ago, and nothing else', async () => {
  const root = scratch();
  const [old, recent] = [temporaryNameFor('big'), temporaryNameFor('big')];
  writeFiles(root, { [old]: '', [recent]: '', other: '' });
  for (const name of [old, 'other']) utimesSync(join(root, name), 0, 0);
  await (await storeFor(at(root))).upload('big', join(root, 'other'));
  expect(readdirSync(root).sort()).toEqual([recent, 'big', 'other']);
});

test('the etag notices a file edited in place within one tick', async () => {
  const root = scratch();
  const store = await storeFor(at(root));
  const { etag } = await store.write('key', X);
  writeFiles(root, { key: 'y' });
  expect(await store.read('key', { ...ANY_SIZE, ifNoneMatch: etag })).toMatchObject({ status: 'found' });
});

test.each([
  ['a FIFO', (path: string) => execFileSync('mkfifo', [path])],
  ['a link to an endless device', (path: string) => symlinkSync('/dev/zero', path)],
  ['a loop of links', (path: string) => symlinkSync(path, path)],
])('%s is refused at once, is not listed, and can be replaced', async (_, make) => {
  const root = scratch();
  make(join(root, 'key'));
  const store = await storeFor(at(root));
  const refusal = { exitCode: 1, message: expect.stringMatching(/not a regular file|ELOOP/) };
  await expect(store.read('key', ANY_SIZE)).rejects.toMatchObject(refusal);
  await expect(all(store.stream('key', ANY_SIZE))).rejects.toMatchObject(refusal);
  expect(await store.read('key', ANY_SIZE).catch(isFaultOfObject)).toBe(true);
  expect(await all(store.list(''))).toEqual([]);
  await store.write('key', X);
  expect(await bytesOf(store.stream('key', ANY_SIZE))).toEqual(X);
});

test('a huge sparse file is refused without being read', async () => {
  const root = scratch();
  execFileSync('truncate', ['--size=100G', join(root, 'key')]);
  await expect((await storeFor(at(root))).read('key', ANY_SIZE)).rejects.toMatchObject({ exitCode: 3 });
});

test('a linked folder cannot lead writes or removals out of the store, nor a listing round in circles', async () => {
  const [root, outside] = [scratch(), scratch()];
  writeFiles(outside, { kept: 'mine' });
  symlinkSync(outside, join(root, 'reports'));
  mkdirSync(join(root, 'a'));
  symlinkSync(root, join(root, 'a', 'circle'));
  const store = await storeFor(at(root), {}, 'node');
  await expect(store.write('reports/kept', X)).rejects.toThrow('symbolic link');
  await expect(store.remove('reports/kept')).rejects.toThrow('symbolic link');
  expect(readFileSync(join(outside, 'kept'), 'utf8')).toBe('mine');
  expect(await all(store.list(''))).toEqual([]);
});
