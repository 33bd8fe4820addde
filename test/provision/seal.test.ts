import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { applyOnce } from '../../src/agent/apply.js';
import { nodeHome } from '../../src/agent/home.js';
import { sealNode } from '../../src/agent/seal.js';
import { readState } from '../../src/agent/state.js';
import { packageFile } from '../../src/basics/package-files.js';
import { emptyNodeState } from '../../src/format/node-state.js';
import { GEM_VERSION, installAsGem } from '../agent/support.js';
import { ageKey } from '../hieracrypt/keys.js';
import { contentsBelow, encryptedSite, marked } from '../hieracrypt/support.js';
import { runCliJson } from '../support/cli.js';
import { fakePuppet } from '../support/fake-puppet.js';
import { gitRepo } from '../support/git.js';
import { writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { exitOf, runCommand } from './support.js';

const holdsPackage = (directory: string) => contentsBelow(directory).includes('age-encryption.org');

async function bakedNode() {
  const [site, puppet] = [await newSite(), fakePuppet()];
  await site.publish('old');
  const oldChannel = await site.read('channels/latest.json');
  await site.publish('one');
  const node = site.node({ agent: { node_name: 'packer' } });
  const apply = () => applyOnce(node, { noop: false, force: false, minimal: true, runPuppet: puppet.run });
  await apply();
  return { site, puppet, node, apply, oldChannel, code: node.settings.agent.puppetcode };
}

test('a sealed node has no past, and runs the code that it carries even without the store', async () => {
  const { site, puppet, node, apply, code } = await bakedNode();
  expect(await sealNode(node)).toEqual({ codeKept: true });
  expect(readdirSync(join(code, '.pupistry')).sort()).toEqual([
    'lock',
    'parts',
    'releases',
    'state-copy.json',
    'state.json',
  ]);
  expect(readFileSync(join(code, '.pupistry/state.json'), 'utf8')).not.toMatch(/packer|File\[/);
  await site.store.remove('channels/latest.json');
  await apply();
  expect(puppet.applied).toEqual(['one', 'one']);
  expect(node.logged()).not.toContain('state was lost');
});

test('nothing is left of a run that failed', async () => {
  const { site, puppet, node, code } = await bakedNode();
  await site.publish('two');
  const runPuppet: typeof puppet.run = async (request) => ({
    ...(await puppet.run(request)),
    failure: marked('error'),
  });
  await applyOnce(node, { noop: false, force: false, minimal: false, runPuppet });
  const held = () => String(contentsBelow(node.directory));
  expect(held()).toContain('MARKER-error');
  const { trust, seen, trees } = (await readState(nodeHome(code))).state;
  await sealNode(node);
  expect((await readState(nodeHome(code))).state).toEqual({ ...emptyNodeState(), trust, seen, trees });
  expect(held()).not.toContain('MARKER-error');
});

test('its first run gets through a freeze, and it still refuses an older statement', async () => {
  const { site, node, apply, oldChannel } = await bakedNode();
  await sealNode(node);
  await runCliJson(['freeze', 'holiday', '--config', site.main.file]);
  expect(await apply()).toMatchObject({ outcome: 'applied' });
  await sealNode(node);
  await site.store.write('channels/latest.json', oldChannel);
  expect(await apply()).toMatchObject({ exitCode: 3 });
});

test('the single-file agent opens its HieraCrypt package, and leaves none of it when sealed', async () => {
  const site = await encryptedSite();
  await site.publish();
  const node = site.node('web1');
  const agent = (...args: string[]) =>
    runCommand([process.execPath, packageFile('dist/agent.mjs'), ...args, '--config', node.file]);
  expect((await agent('hieracrypt', '--generate')).stdout).toMatch(/^ssh-ed25519 /);
  expect(await agent('hieracrypt', '--list')).toMatchObject({
    code: 2,
    output: expect.stringContaining('on a workstation'),
  });
  expect(exitOf(await agent('apply'))).toBe(0);
  expect(node.held()).toEqual(['common', 'web', 'web1']);

  expect(JSON.parse((await agent('seal', '--json')).stdout)).toEqual({ codeKept: false });
  expect(node.held()).toEqual([]);
  expect(holdsPackage(node.directory)).toBe(false);
  expect(await node.apply({ minimal: true })).toMatchObject({ outcome: 'applied', exitCode: 0 });
  expect(node.installed()).toEqual(['common', 'web', 'web1']);
});

test('a package that was never opened goes too, and modules stay', async () => {
  const site = await encryptedSite({
    Puppetfile: `mod 'm', git: '${gitRepo({ file: 'of a module' }).path}'`,
  });
  await site.publish();
  const node = site.node('web1', { host_key: ageKey().file });
  expect(await node.apply()).toMatchObject({ exitCode: 1 });
  expect(holdsPackage(node.directory)).toBe(true);
  await sealNode(node);
  expect(holdsPackage(node.directory)).toBe(false);
  expect(String(contentsBelow(node.at('.pupistry/parts')))).toContain('of a module');
});

test("so do the gem's decrypted environments and its downloads", async () => {
  const node = (await encryptedSite()).node('web1');
  writeFiles(node.at('master'), {
    'hieracrypt/encrypted/web1.tar.gz.enc': '',
    'hieradata/a.yaml': marked('a'),
  });
  installAsGem(node.at(), { master: 'secret', plain: 'public' });
  writeFiles(node.settings.general.app_cache, { [`artifacts/artifact.${GEM_VERSION}.tar.gz`]: marked('b') });
  await sealNode(node);
  expect([node.held(), existsSync(node.at('plain'))]).toEqual([[], true]);
});
