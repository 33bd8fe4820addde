import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { environmentDigest, publishedDigest } from '../../../src/format/environment-layout.js';
import { parseRoster } from '../../../src/format/roster.js';
import { parsePublicKey } from '../../../src/hieracrypt/public-key.js';
import { gitRepo } from '../../support/git.js';
import { builder } from '../fixture.js';
import { FILES, fileOf, hostKey, rosterOf } from './support.js';

test('a build makes the roster, and keeps node files and operators out of the tree', async () => {
  const control = gitRepo({
    ...FILES,
    'pupistry/groups/workers': fileOf('workers', { pupistry: { members: 'worker-*', max: 7 } }),
    'hieracrypt/groups/old': fileOf('old'),
    'pupistry/operators': `# People\n${hostKey('ann')} ann@laptop\n`,
    '.pupistry-roster.json': 'committed',
  });
  const site = builder(control);
  await site.build();
  const roster = await rosterOf(site);
  expect(roster).toEqual({
    format: 1,
    environment: 'master',
    operators: [parsePublicKey(hostKey('ann')).recipient],
    members: [
      { kind: 'group', name: 'old', key: hostKey('old'), pattern: 'old*', max: 100 },
      { kind: 'group', name: 'workers', key: hostKey('workers'), pattern: 'worker-*', max: 7 },
      { kind: 'node', name: 'lb1', key: hostKey('lb1') },
      {
        kind: 'node',
        name: 'web1',
        key: hostKey('web1'),
        certname: 'web1.example.com',
        facts: { 'networking.ip': '10.0.0.1' },
      },
    ],
    rules: [
      {
        name: 'web-backends',
        kind: 'resources',
        type: 'Haproxy::Balancermember',
        from: [3],
        to: [2],
        expires: null,
        title: { kinds: [], choices: ['%{node}'] },
        allow: {
          ipaddresses: { kinds: [], choices: ['%{facts.networking.ip}'] },
          ports: { kinds: ['port'], choices: [] },
        },
        set: { options: 'check' },
      },
    ],
  });
  const [tree, untarred] = [await site.onNode(), join(await site.untarred(), 'master')];
  expect(readdirSync(tree).sort()).toEqual(['hieracrypt', 'manifests', 'pupistry']);
  for (const root of [tree, untarred]) expect(readdirSync(join(root, 'pupistry'))).toEqual(['sharing.yaml']);
  expect(parseRoster(readFileSync(join(untarred, '.pupistry-roster.json')))).toEqual(roster);
  expect(existsSync(join(untarred, '.r10k-deploy.json'))).toBe(true);
});

test('enrolling a node changes what is published, and no tree', async () => {
  const control = gitRepo({ 'manifests/site.pp': '', 'pupistry/nodes/a': fileOf('a') });
  const site = builder(control);
  await site.build();
  const before = await site.layout();
  expect(readdirSync(await site.onNode())).toEqual(['manifests']);
  control.commit({ 'pupistry/groups/b': fileOf('b'), 'pupistry/operators': hostKey('ann') });
  await site.build();
  expect(environmentDigest(await site.layout())).toBe(environmentDigest(before));
  expect(publishedDigest(await site.layout())).not.toBe(publishedDigest(before));
  expect((await rosterOf(site)).rules).toBeNull();
});
