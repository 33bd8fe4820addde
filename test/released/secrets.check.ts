// `npm run test:released`: a node and a workstation of a8ac3b8 at a site that has secrets.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { releasedPath } from '../../scripts/lib/released.js';
import { ageKey } from '../hieracrypt/keys.js';
import { secretFiles, token } from '../secrets/delivery/support.js';
import { newSite, testKey } from './new-site.js';
import { ROOT } from './surface.js';

const OLD = releasedPath('a8ac3b8');

test('its node receives secrets, and its workstation neither builds the branch nor pushes stand-ins', async () => {
  const site = await newSite('directory');
  const operator = ageKey();
  const ours = site
    .workstation(join(ROOT, 'bin/run.js'))
    .set({ build: { hieracrypt: true, identity: operator.file, secret_branches: ['production'] } });
  const hierarchy = readFileSync(join(site.control.path, 'hiera.yaml'), 'utf8');
  site.commit('one', {
    'hiera.yaml': hierarchy.replace('paths: [', '$&pupistry-secrets.yaml, '),
    'hieradata/roles/web.yaml': `password: ${token('plain::db')}\n`,
    'hieracrypt/nodes/NEEDS-NEWER-PUPISTRY': 'This needs a newer Pupistry.\n',
    'pupistry/nodes/web1': `${readFileSync(testKey('ssh-ed25519.pub'), 'utf8').trim()}\n{"role":"web"}\n`,
    'pupistry/operators': operator.text,
    ...(await secretFiles(operator, { db: 'correct horse' })),
  });
  site.control.git('branch', 'feature');
  await site.publish(ours, 'two');
  const web1 = site
    .node(join(OLD, 'dist/agent.mjs'), 'web1')
    .set({ agent: { host_key: testKey('ssh-ed25519') } });
  await web1.json('apply');
  expect(web1.read('code/production/hieradata/pupistry-secrets.yaml')).toContain(
    '"trocla_lookup::plain::db": "correct horse"',
  );
  expect(await web1.run('apply', '--environment', 'feature')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no HieraCrypt package'),
  });
  expect(web1.applied()).toEqual(['two']);

  ours.set({ build: { identity: null } });
  site.commit('three', await secretFiles(operator, { db: 'battery staple' }));
  const { version } = await ours.json('build');
  ours.program = join(OLD, 'bin/run.js');
  expect(await ours.run('push', '--force')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('it has format 2'),
  });
  expect((await ours.run('push', '--build', version)).code).not.toBe(0);
  expect(await ours.run('build')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('NEEDS-NEWER-PUPISTRY'),
  });
});

test("a site that runs trocla's own module keeps its version", async () => {
  const site = await newSite('directory');
  const hierarchy = readFileSync(join(site.control.path, 'hiera.yaml'), 'utf8');
  site.commit('one', {
    'hiera.yaml': `${hierarchy}  - { name: trocla, lookup_key: trocla_lookup_key }\n`,
    'hieradata/roles/web.yaml': `password: ${token('plain::db')}\n`,
    'site/trocla/lib/puppet/functions/trocla_lookup_key.rb': '',
    'hieracrypt/nodes/web1': `${readFileSync(testKey('ssh-ed25519.pub'), 'utf8').trim()}\n{"role":"web"}\n`,
  });
  // Encryption is random, so with HieraCrypt the two must share a cache, as they do in an upgrade.
  for (const hieracrypt of [false, true]) {
    const workstation = site.workstation(join(OLD, 'bin/run.js')).set({ build: { hieracrypt } });
    const { version } = await workstation.json('build');
    workstation.program = join(ROOT, 'bin/run.js');
    expect([hieracrypt, (await workstation.json('build')).version]).toEqual([hieracrypt, version]);
  }
});
