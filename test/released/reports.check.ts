// `npm run test:released`: the fleet of a8ac3b8 on today's signed reports, and today's on an enrolled node of a8ac3b8.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { releasedPath } from '../../scripts/lib/released.js';
import { newAgeKey } from '../fleet/enrolled.js';
import { newSite, testKey } from './new-site.js';
import { ROOT } from './surface.js';

const [OLD, NEW] = [releasedPath('a8ac3b8'), ROOT];

test('a8ac3b8 reads what a node has signed, and its own enrolled nodes count until a setting says otherwise', async () => {
  const site = await newSite('minio');
  const operator = newAgeKey();
  const [ours, theirs] = [NEW, OLD].map((root) => site.workstation(join(root, 'bin/run.js')));
  const [web1, web2] = [NEW, OLD].map((root, n) =>
    site
      .node(join(root, 'dist/agent.mjs'), `web${n + 1}`)
      .set({ agent: { host_key: testKey('ssh-ed25519') } }),
  );
  const nodeFile = `${readFileSync(testKey('ssh-ed25519.pub'), 'utf8').trim()}\n{"role":"web"}\n`;
  const files = {
    'pupistry/nodes/web1': nodeFile,
    'pupistry/nodes/web2': nodeFile,
    'pupistry/operators': `${operator.recipient}\n`,
  };
  const one = await site.publish(ours, 'one', { files });
  for (const node of [web1, web2]) await node.json('apply');
  expect(await theirs.json('fleet', '--wait')).toMatchObject({ totals: { current: 2 }, unreadable: [] });
  expect((await ours.json('fleet', '--wait')).nodes).toMatchObject([
    { node: 'web1', verified: true },
    { node: 'web2', verified: false, unverified: 'its Pupistry is older than 3.3.0' },
  ]);

  ours.set({ build: { require_verified_reports: true, identity: operator.file } });
  expect(await ours.run('fleet', '--wait', '--timeout', '0')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('web2: unverified'),
  });

  web2.program = join(NEW, 'dist/agent.mjs');
  await web2.json('apply', '--minimal');
  expect(await ours.json('fleet', 'web2')).toMatchObject({ verified: true });

  const bad = await site.publish(ours, 'bad');
  expect((await web1.run('apply')).code).toBe(4);
  const shown = await ours.json('fleet', 'web1');
  expect(shown).toMatchObject({
    verified: true,
    errorsStatus: 'opened',
    runs: [{ version: bad }, { version: one }],
  });
  const { state, applied, installed, exitCode, lastRun, facts } = shown;
  expect((await theirs.json('fleet')).nodes[0]).toMatchObject({
    state,
    applied,
    installed,
    exitCode,
    lastRun,
    facts,
  });
  expect((await theirs.run('fleet', '--wait')).code).toBe(4);
});
