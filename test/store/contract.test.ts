import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { PupistryError } from '../../src/basics/errors.js';
import { MiB } from '../../src/basics/units.js';
import { push } from '../../src/release/push.js';
import {
  MissingObjectError,
  OversizedObjectError,
  type Store,
  WriteConflictError,
} from '../../src/store/store.js';
import { asNode } from '../agent/support.js';
import { interruptedAt } from '../support/intercept.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { STORE_KINDS, newStoreSettings, sharedSeaweedfs } from '../support/stores.js';
import { ANY_SIZE, all, bytesOf, pattern, storeFor } from './helpers.js';

function fileOf(content: Buffer) {
  const file = join(scratch(), 'upload');
  writeFileSync(file, content);
  return file;
}

// It holds up some writes for its first 15 seconds, which the other stores' tests can fill.
beforeAll(() => void sharedSeaweedfs().catch(() => undefined));

describe.each([...STORE_KINDS, 'seaweedfs'] as const)('the %s store', (kind) => {
  let store: Store;
  const put = (key: string, text: string, condition?) => store.write(key, Buffer.from(text), condition);
  const text = async (key: string) => (await bytesOf(store.stream(key, ANY_SIZE))).toString();
  const keys = async (prefix: string) => (await all(store.list(prefix))).map(({ key }) => key).sort();

  beforeEach(async () => {
    // SeaweedFS lets racing writers in one at a time, a second or more apart.
    store = await storeFor(await newStoreSettings(kind), { stallSeconds: 150 });
  });

  test.each([0, 5, 2 * MiB])('gives back %d bytes, with one etag from every call on it', async (size) => {
    const content = pattern(size);
    const { etag } = await store.write('a/b', content);
    const result = await store.read('a/b', { maxBytes: size });
    expect(result.status === 'found' && result.bytes.equals(content) && result.etag).toBe(etag);
    expect((await bytesOf(store.stream('a/b', { maxBytes: size }))).equals(content)).toBe(true);
    const info = { key: 'a/b', size, etag, archived: false };
    expect(await store.head('a/b')).toMatchObject(info);
    expect(await all(store.list(''))).toMatchObject([{ ...info, etag: expect.any(String) }]);
    expect(Math.abs((await store.head('a/b'))!.modified.getTime() - Date.now())).toBeLessThan(600_000);
  });

  // SeaweedFS gives an empty object for a folder's name. No key of ours is also a folder.
  const folder = kind === 'seaweedfs' ? [] : ['folder'];

  test.each(['absent', ...folder, 'folder/absent', 'folder/file/below'])('has no object %s', async (key) => {
    await put('folder/file', 'x');
    expect(await store.head(key)).toBeUndefined();
    expect(await store.read(key, ANY_SIZE)).toEqual({ status: 'missing' });
    await expect(text(key)).rejects.toThrow(MissingObjectError);
    await expect(all(store.stream(key, { range: { offset: 0, length: 0 } }))).rejects.toThrow(
      MissingObjectError,
    );
  });

  test('answers "unchanged" until the content changes, however soon that is', async () => {
    let { etag } = await put('key', '0');
    for (let n = 1; n < 10; n += 1) {
      expect(await store.read('key', { ...ANY_SIZE, ifNoneMatch: etag })).toEqual({ status: 'unchanged' });
      const next = await put('key', String(n));
      expect(await store.read('key', { ...ANY_SIZE, ifNoneMatch: etag })).toMatchObject(next);
      etag = next.etag;
    }
  });

  test('refuses an object one byte over the limit, with exit code 3', async () => {
    await put('key', '12345');
    await expect(store.read('key', { maxBytes: 4 })).rejects.toMatchObject({ exitCode: 3 });
    await expect(all(store.stream('key', { maxBytes: 4 }))).rejects.toThrow(OversizedObjectError);
  });

  test('streams any range, and less where the object ends', async () => {
    const content = pattern(600_000);
    await store.write('key', content);
    const place = fc.integer({ min: 0, max: 700_000 });
    const examples: [number, number][] = [
      [0, 0],
      [5, 0],
      [599_999, 1],
      [600_000, 1],
      [0, 600_000],
    ];
    await fc.assert(
      fc.asyncProperty(place, place, async (offset, length) => {
        const bytes = await bytesOf(store.stream('key', { range: { offset, length } }));
        return bytes.equals(content.subarray(offset, offset + length));
      }),
      { seed: 1, numRuns: 25, examples },
    );
  });

  test('writes only while the condition holds', async () => {
    const first = await put('key', 'one', { ifAbsent: true });
    await expect(put('key', 'two', { ifAbsent: true })).rejects.toThrow(WriteConflictError);
    const second = await put('key', 'two', { ifMatch: first.etag });
    await expect(put('key', 'three', { ifMatch: first.etag })).rejects.toThrow(WriteConflictError);
    expect(await text('key')).toBe('two');
    await store.remove('key');
    await expect(put('key', 'four', { ifMatch: second.etag })).rejects.toThrow(WriteConflictError);
    expect(await keys('')).toEqual([]);
  });

  test.each(['creating', 'replacing'])('lets one of ten writers win at %s', async (race) => {
    const condition = race === 'creating' ? { ifAbsent: true } : { ifMatch: (await put('key', 'old')).etag };
    const results = await Promise.allSettled([...'0123456789'].map((n) => put('key', n, condition)));
    const losers = results.filter((result) => result.status === 'rejected');
    expect(losers.map(({ reason }) => reason.name)).toEqual(Array(9).fill('WriteConflictError'));
    expect(await text('key')).toBe(String(results.findIndex(({ status }) => status === 'fulfilled')));
  });

  test.each([1000, 9 * MiB])('uploads a file of %d bytes, with progress and conditions', async (size) => {
    const content = pattern(size);
    const file = fileOf(content);
    let progress = 0;
    const { etag } = await put('key', 'old');
    for (const condition of [{ ifAbsent: true } as const, { ifMatch: '"0123"' }]) {
      await expect(store.upload('key', file, { condition })).rejects.toThrow(WriteConflictError);
    }
    expect(await text('key')).toBe('old');
    await store.upload('key', file, {
      condition: { ifMatch: etag },
      onProgress: (more) => (progress += more),
    });
    expect(progress).toBe(size);
    expect((await bytesOf(store.stream('key', ANY_SIZE))).equals(content)).toBe(true);
  });

  test('keeps the object when the file to upload is missing', async () => {
    await put('key', 'old');
    await expect(store.upload('key', join(scratch(), 'absent'))).rejects.toThrow(PupistryError);
    expect(await text('key')).toBe('old');
    expect(await keys('')).toEqual(['key']);
  });

  test('lists another etag after each replacement, however soon, and then keeps to one', async () => {
    const listed = async () => (await all(store.list('a/')))[0].etag;
    const etags = new Set<string>();
    for (let round = 0; round < 10; round += 1) {
      await put('a/key', `${round}`);
      await put('a/key', `${round}!`);
      etags.add(await listed());
    }
    expect(etags.size).toBe(10);
    while ((await listed()) !== (await listed()));
  });

  test('lists by prefix', async () => {
    const sorted = ['B', 'a-1', 'a.1', 'a/b/c', 'a/z', 'a0', 'r/x & <y> +%20é?.json'];
    for (const key of sorted.toReversed()) await put(key, key, { ifAbsent: true });
    expect(await keys('')).toEqual(sorted);
    expect(await keys('a')).toEqual(sorted.slice(1, 6));
    expect(await keys('a/')).toEqual(['a/b/c', 'a/z']);
    expect(await keys('a/b')).toEqual(['a/b/c']);
    expect(await keys('none/')).toEqual([]);
    expect(await text(sorted[6])).toBe(sorted[6]);
  });

  test('removes an object, and does not mind doing so twice', async () => {
    await put('a/b', 'x');
    await store.remove('a/b');
    await store.remove('a/b');
    expect(await store.head('a/b')).toBeUndefined();
  });

  test.each(['', '../up', 'a/../b', '/root', 'a//b', 'a/', 'a\nb'])('refuses the key %j', async (key) => {
    const calls = [put(key, 'x'), store.read(key, ANY_SIZE), store.head(key), store.remove(key), text(key)];
    for (const result of await Promise.allSettled(calls)) {
      expect(result).toMatchObject({ reason: { message: expect.stringContaining('not a valid name') } });
    }
  });
});

describe('SeaweedFS', () => {
  test('lists past 1,000 keys', async () => {
    const settings = await newStoreSettings('seaweedfs');
    const store = await storeFor(settings);
    const names = Array.from({ length: 1003 }, (_, n) => `reports/${n}`).sort();
    await (await sharedSeaweedfs()).fill(settings, names);
    expect((await all(store.list('reports/'))).map(({ key }) => key).sort()).toEqual(names);
  });

  test('carries releases to a node, and of two pushes at one moment the later is told that it lost', async () => {
    const site = await newSite('seaweedfs');
    const node = asNode(site.node());
    await site.publish('one');
    await node.apply();
    expect(node.installed()).toBe('one');

    const slower = site.workstation();
    await slower.build('lost');
    const store = interruptedAt(site.store, 'channels/latest.json', () => site.publish('two'));
    await expect(push({ ...slower, store }, { channel: 'latest' })).rejects.toThrow(
      'Your change is not live',
    );
    await node.apply();
    expect(node.installed()).toBe('two');
    expect(site.main.logged()).not.toContain('conditional');
  });
});
