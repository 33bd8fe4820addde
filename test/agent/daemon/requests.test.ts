import { expect, test } from '@jest/globals';
import { startFaultyProxy } from '../../support/faulty-proxy.js';
import { newSite } from '../../support/site.js';
import { sharedMinio } from '../../support/stores.js';
import { MINIMAL, countOf, startLoop } from './support.js';

async function behindProxy(
  prepare: (proxy: Awaited<ReturnType<typeof startFaultyProxy>>) => void = () => {},
) {
  const site = await newSite('minio');
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  await site.publish('one');
  prepare(proxy);
  const daemon = await startLoop(
    site.node({ general: { s3_endpoint: proxy.url }, agent: { ...MINIMAL, reports: true } }),
  );
  proxy.requests.length = 0;
  const seen = () =>
    proxy.requests.map(
      ({ method, path, status }) => `${method} ${/^\/[^/]+\/([^?]*)/.exec(path)![1]} ${status}`,
    );
  return { site, proxy, daemon, seen };
}

test('an idle poll is exactly one conditional GET', async () => {
  const { proxy, daemon, seen } = await behindProxy();
  await daemon.tick(20);
  expect(seen()).toEqual(Array(20).fill('GET channels/latest.json 304'));
  expect(proxy.bytesOut()).toBe(0);
});

test('a changed channel is downloaded once', async () => {
  const { site, daemon, seen } = await behindProxy();
  await site.publish('two');
  await daemon.tick(2);
  expect(daemon.puppet.applied).toEqual(['one', 'two']);
  expect(seen().filter((line) => line.includes('channels/'))).toEqual(
    [200, 304, 304].map((status) => `GET channels/latest.json ${status}`),
  );
});

test('a channel that moves on between the poll and the run is read again', async () => {
  const { site, proxy, daemon } = await behindProxy();
  await site.publish('two');
  proxy.inject({ kind: 'before', run: () => {} }, { path: 'channels/', times: 1 });
  proxy.inject({ kind: 'before', run: () => site.publish('three') }, { path: 'channels/', times: 1 });
  await daemon.tick(2);
  expect(daemon.puppet.applied).toEqual(['one', 'three']);
  expect(daemon.jobs).toHaveLength(3);
});

test('a refused channel is not downloaded at each poll', async () => {
  const { site, daemon, seen } = await behindProxy();
  await site.store.write('channels/latest.json', Buffer.from('forged'));
  await daemon.tick(15);
  expect(daemon.results.at(-1)!.exitCode).toBe(3);
  expect(seen().filter((line) => line === 'GET channels/latest.json 304').length).toBeGreaterThan(8);
});

test.each([
  ['ignores If-None-Match', { kind: 'strip-conditions' }],
  ['gives no ETag', { kind: 'headers', headers: { etag: '' } }],
] as const)('a store that %s starts no needless run, and hides no release', async (_, fault) => {
  const { site, daemon } = await behindProxy((proxy) => proxy.inject(fault, { path: 'channels/' }));
  await daemon.tick(3);
  expect(daemon.jobs).toHaveLength(2);
  await site.publish('two');
  await daemon.tick();
  expect(daemon.puppet.applied).toEqual(['one', 'two']);
});

test('lost permission backs off, and is logged once', async () => {
  const { site, proxy, daemon } = await behindProxy();
  proxy.inject({ kind: 'status', status: 403, code: 'AccessDenied' }, { method: 'GET' });
  await daemon.tick(4);
  expect(daemon.waits.slice(1)).toEqual([60, 120, 240, 480]);
  expect(countOf(daemon.logged(), 'Error:')).toBe(1);
  proxy.reset();
  await site.publish('two');
  await daemon.tick();
  expect(daemon.puppet.applied).toEqual(['one', 'two']);
});

test('one dropped connection is no failure', async () => {
  const { proxy, daemon } = await behindProxy();
  proxy.inject({ kind: 'cut' }, { times: 1 });
  await daemon.tick(2);
  expect(daemon.jobs).toHaveLength(2);
});
