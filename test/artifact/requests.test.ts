import { expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { diffReleases } from '../../src/inspect/diff/diff-releases.js';
import { asNode } from '../agent/support.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { newSite } from '../support/site.js';

/** Two environments that pin other versions of every module, so that a node wants every second part. */
function environments(count: number, release: string) {
  const environment = (name: string) => ({
    files: { 'manifests/site.pp': '', 'release.txt': release },
    modules: Object.fromEntries(
      Array.from({ length: count }, (_, n) => [`modules/m${n}`, { file: sha256(`${name} ${n} ${release}`) }]),
    ),
  });
  return { master: environment('master'), other: environment('other') };
}

async function requestsWith(modules: number) {
  const site = await newSite('minio');
  const proxy = await startFaultyProxy(site.main.settings.general.s3_endpoint!);
  const behindProxy = { general: { s3_endpoint: proxy.url } };
  const [workstation, node] = [site.workstation(behindProxy), asNode(site.node(behindProxy))];
  async function count(work: () => Promise<unknown>) {
    proxy.reset();
    await work();
    return proxy.requests.length;
  }
  const push = await count(() => workstation.publish(environments(modules, 'one')));
  const install = await count(() => node.apply());
  expect(node.installed()).toBe('one');
  await workstation.build(environments(modules, 'two'));
  return { push, install, diff: await count(() => diffReleases(workstation)) };
}

test('push, diff and a first install do not make a request for each module', async () => {
  const [few, many] = [await requestsWith(3), await requestsWith(120)];
  expect(many.push).toBe(few.push);
  expect(many.diff).toBe(few.diff);
  // The channel, the index, and two round trips of ranges.
  expect(many.install).toBeLessThanOrEqual(2 + 16);
});
