import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { applyOnce } from '../../src/agent/apply.js';
import { sealNode } from '../../src/agent/seal.js';
import { runCliJson } from '../support/cli.js';
import { fakePuppet } from '../support/fake-puppet.js';
import { writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';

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

test('its first run gets through a freeze, and it still refuses an older statement', async () => {
  const { site, node, apply, oldChannel } = await bakedNode();
  await sealNode(node);
  await runCliJson(['freeze', 'holiday', '--config', site.main.file]);
  expect(await apply()).toMatchObject({ outcome: 'applied' });
  await sealNode(node);
  await site.store.write('channels/latest.json', oldChannel);
  expect(await apply()).toMatchObject({ exitCode: 3 });
});

test('code that may hold decrypted data goes, and the next run unpacks it again', async () => {
  const { node, apply, code } = await bakedNode();
  writeFiles(join(code, 'master'), { 'hieracrypt/package.json': '{}', 'data/common.yaml': 'secret' });
  expect(await runCliJson(['seal', '--config', node.file])).toEqual({ codeKept: false });
  expect([readdirSync(code), existsSync(join(code, '.pupistry/releases'))]).toEqual([['.pupistry'], false]);
  expect(await apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
});
