import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { scratch, writeFiles } from '../../support/scratch.js';
import { type Site, newSite } from '../../support/site.js';
import { MINIMAL, startLoop } from './support.js';

async function pushAsGem({ store }: Site, text: string) {
  const tree = scratch();
  writeFiles(tree, { 'puppetcode/master/release.txt': text, 'puppetcode/master/manifests/site.pp': '' });
  const tar = execFileSync('tar', ['-C', tree, '-c', 'puppetcode']);
  const version = createHash('md5').update(tar).digest('hex');
  await store.write(`artifact.${version}.tar.gz`, gzipSync(tar));
  for (const name of [version, 'latest']) {
    await store.write(`manifest.${name}.yaml`, Buffer.from(`---\nversion: ${version}\ngpgsig: unsigned\n`));
  }
}

test("it idles on the gem's store, follows the gem's pushes, and moves on to the first statement", async () => {
  const site = await newSite('directory', { general: { gpg_disable: true, trusted_keys: [] } });
  await pushAsGem(site, 'gem one');
  const daemon = await startLoop(site.node({ agent: MINIMAL }));
  await daemon.tick(3);
  await pushAsGem(site, 'gem two');
  await daemon.tick(3);
  await site.publish('new');
  await daemon.tick(3);
  expect(daemon.puppet.applied).toEqual(['gem one', 'gem two', 'new']);
  expect(daemon.jobs).toEqual(['load', 'apply', 'apply', 'apply']);
  expect(new Set(daemon.waits)).toEqual(new Set([60]));
});
