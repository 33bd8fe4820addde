import { writeFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { asNode } from '../agent/support.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';

const modules = Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`modules/m${n}`, { file: `${n}` }]));
const saying = (text: string) => ({
  master: { files: { 'manifests/site.pp': '', 'release.txt': text }, modules },
});

test('while no module changes, a node downloads only the end of the index, and still checks all of it', async () => {
  const site = await newSite('minio');
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  const node = asNode(site.node({ general: { s3_endpoint: proxy.url } }));
  async function publish(text: string) {
    await site.publish(saying(text));
    proxy.reset();
    return (await newWatcher(site).accepted()).statement.stable;
  }
  async function indexBytesFor(text: string) {
    expect([(await node.apply()).exitCode, node.installed()]).toEqual([0, text]);
    return proxy.requests
      .filter(({ path }) => path.includes('indexes/'))
      .reduce((sum, { bytesOut }) => sum + bytesOut, 0);
  }

  const first = await publish('one');
  expect(await indexBytesFor('one')).toBe(first.index.length);
  const second = await publish('two');
  expect(second.indexStem).toEqual(first.indexStem);
  expect(await indexBytesFor('two')).toBe(second.index.length - second.indexStem.length);

  writeFileSync(
    node.at('.pupistry/parts', `${first.indexStem.sha256}.gz`),
    Buffer.alloc(first.indexStem.length),
  );
  const third = await publish('three');
  expect(await indexBytesFor('three')).toBeGreaterThan(third.index.length);

  const key = `indexes/${(await publish('four')).index.sha256}.json.gz`;
  const bytes = await site.read(key);
  bytes[first.indexStem.length + 5] ^= 1;
  await site.store.write(key, bytes);
  expect([(await node.apply()).exitCode, node.installed()]).toEqual([3, 'three']);
});
