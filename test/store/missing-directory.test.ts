import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';

const NEEDING = [
  ['fleet'],
  ['fleet', '--shared'],
  ['fleet', '--forget', 'web1'],
  ['query', 'nodes {}'],
  ['history'],
  ['channels'],
  ['verify'],
  ['show', 'latest'],
  ['diff', 'latest', 'other'],
  ['prune', '--keep', '1'],
  ['rollback'],
];

test('a store that is yet to be made can be pushed to, and one that is gone is never taken for empty', async () => {
  const root = join(scratch(), 'store');
  const site = await newSite('directory', { general: { store_path: root } });
  const [ann, bob] = [site.workstation(), site.workstation()];
  const run = (who: { file: string }, ...args: string[]) => runCli([...args, '--config', who.file]);
  const missing = expect.stringMatching(/The store \S+ does not exist\.\s+Check .* the share is mounted/);

  await ann.build('first');
  expect((await run(ann, 'diff')).code).toBe(0);
  expect(await run(ann, 'keys', 'list')).toMatchObject({ code: 0, stderr: missing });
  expect((await run(ann, 'push')).code).toBe(0);

  renameSync(root, `${root}.away`);
  for (const args of NEEDING) {
    for (const who of [ann, bob]) {
      const result = await run(who, ...args);
      expect([args, result]).toMatchObject([args, { code: 1, stderr: missing }]);
      expect(result.stderr).not.toContain('reset-channel');
    }
  }
  for (const command of ['diff', 'push'])
    expect(await run(ann, command)).toMatchObject({ code: 3, stderr: missing });
  expect(existsSync(root)).toBe(false);
  expect((await run(ann, 'push', '--reset-channel')).code).toBe(0);
});
