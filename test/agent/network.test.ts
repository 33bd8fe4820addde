import { randomBytes } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { openStore } from '../../src/store/open.js';
import { type Fault, startFaultyProxy } from '../support/faulty-proxy.js';
import { onCleanUp } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { asNode } from './support.js';

const BIG_MODULE = { 'files/blob': randomBytes(300_000) };

function release(text: string) {
  const files = { 'manifests/site.pp': '', 'release.txt': text };
  return {
    master: { files, modules: { 'modules/big': BIG_MODULE } },
    other: { files: { blob: randomBytes(100_000) } },
  };
}

async function nodeBehindProxy() {
  const site = await newSite('minio');
  const proxy = await startFaultyProxy(site.main.settings.general.s3_endpoint!);
  const node = asNode(site.node({ general: { s3_endpoint: proxy.url } }));
  await site.publish(release('one'));
  await node.apply();
  proxy.reset();
  return { site, proxy, node };
}

test('an idle poll is one conditional GET, and an update fetches only what changed', async () => {
  const { site, proxy, node } = await nodeBehindProxy();
  await node.apply({ minimal: true });
  expect(proxy.requests.map(({ method, status }) => [method, status])).toEqual([['GET', 304]]);
  await site.publish(release('two'));
  proxy.reset();
  await node.apply({ minimal: true });
  expect(node.installed()).toBe('two');
  expect(proxy.requests.map(({ status }) => status)).toEqual([200, 200, 206]);
  expect(proxy.bytesOut()).toBeLessThan(10_000);
});

test.each<Fault>([
  { kind: 'status', status: 500, code: 'InternalError' },
  { kind: 'status', status: 503, code: 'SlowDown' },
  { kind: 'cut' },
  { kind: 'cut', afterBytes: 0 },
  { kind: 'stall' },
  { kind: 'stall', afterBytes: 0 },
])(
  'with the fault %j at any request, the old release is applied and the next run recovers',
  async (fault) => {
    const { site, proxy, node } = await nodeBehindProxy();
    const impatient = await openStore(node, 'node', {
      stallSeconds: fault.kind === 'stall' ? 0.3 : 60,
      retryPausesSeconds: [0],
    });
    onCleanUp(() => impatient.close());
    await site.publish(release('two'));
    for (const path of ['/channels/', '/indexes/', '/artifact.']) {
      proxy.reset();
      proxy.inject(fault, { path });
      expect(await node.apply({ store: impatient })).toMatchObject({ outcome: 'applied', exitCode: 1 });
    }
    proxy.reset();
    expect((await node.apply({ minimal: true })).exitCode).toBe(0);
    expect(node.puppet.applied).toEqual(['one', 'one', 'one', 'one', 'two']);
  },
);

test('passing faults are ridden out within one run', async () => {
  const { site, proxy, node } = await nodeBehindProxy();
  await site.publish(release('two'));
  proxy.inject({ kind: 'status', status: 503 }, { path: '/channels/', times: 1 });
  proxy.inject({ kind: 'cut', afterBytes: 50 }, { path: '/artifact.', times: 2 });
  expect((await node.apply()).exitCode).toBe(0);
  expect(node.installed()).toBe('two');
});

test('a stop during a download installs nothing', async () => {
  const { site, proxy, node } = await nodeBehindProxy();
  await site.publish(release('two'));
  const stop = new AbortController();
  proxy.inject({ kind: 'before', run: () => stop.abort() }, { path: '/artifact.' });
  expect((await node.apply({ stop: stop.signal })).outcome).toBe('stopped');
  expect([node.installed(), node.puppet.applied]).toEqual(['one', ['one']]);
});
