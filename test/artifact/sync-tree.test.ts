import { readdirSync, statSync, symlinkSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, expect, jest, test } from '@jest/globals';
import { syncTree } from '../../src/artifact/sync-tree.js';
import { scratch, writeFiles } from '../support/scratch.js';

afterEach(() => void jest.restoreAllMocks());

function treeOf(files: number) {
  const root = scratch();
  writeFiles(root, Object.fromEntries(Array.from({ length: files }, (_, n) => [`d${n % 3}/e/f${n}`, 'x'])));
  const paths = ['.', ...readdirSync(root, { recursive: true, encoding: 'utf8' })];
  symlinkSync('/nowhere', join(root, 'dangling'));
  return { root, inodes: paths.map((path) => statSync(join(root, path)).ino).sort() };
}

/** Notes the inode of each fsync, in place of doing it. */
async function watchSyncs(failure?: Error) {
  const synced: number[] = [];
  const any = await open(process.execPath);
  await any.close();
  jest.spyOn(Object.getPrototypeOf(any) as FileHandle, 'sync').mockImplementation(async function (
    this: FileHandle,
  ) {
    synced.push((await this.stat()).ino);
    if (failure) throw failure;
  });
  return synced;
}

test("a small tree is synced an entry at a time, and waits for no other program's writes", async () => {
  const [{ root, inodes }, synced] = [treeOf(20), await watchSyncs()];
  await syncTree(root, () => Promise.reject(new Error('The file system was synced')));
  expect(synced.sort()).toEqual(inodes);
});

test('a large tree takes one sync of its file system', async () => {
  const [{ root }, synced] = [treeOf(250), await watchSyncs()];
  const whole = jest.fn(async (path: string) => path === root);
  await syncTree(root, whole);
  expect([whole.mock.calls, synced]).toEqual([[[root]], []]);
});

test('where that cannot be done, or fails, every entry is synced', async () => {
  const [{ root, inodes }, synced] = [treeOf(250), await watchSyncs()];
  await syncTree(root, async () => false);
  expect(synced.sort()).toEqual(inodes);
});

test('a failed sync is an error, and ends the others', async () => {
  const failure = Object.assign(new Error('EIO: i/o error, fsync'), { code: 'EIO' });
  const [{ root }, synced] = [treeOf(100), await watchSyncs(failure)];
  await expect(syncTree(root)).rejects.toBe(failure);
  expect(synced.length).toBeLessThan(50);
});
