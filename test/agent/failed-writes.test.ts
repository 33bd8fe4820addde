// Node names no file when a write fails, only when opening it does. A limit on file size makes real writes fail.
import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import { BIN } from '../support/cli.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { newSite } from '../support/site.js';

test.each([
  ['the state', 0, /\/state(-copy)?\.json'/],
  ['a file of the release', 100, /\/work\/.*'/],
])('a failed write of %s names its path', async (_, blocks, path) => {
  const site = await newSite();
  await site.publish({ master: { files: { 'manifests/site.pp': '', large: 'x'.repeat(200_000) } } });
  const node = site.node({ agent: { puppet: fakePuppetProgram().path, metrics_file: 'metrics.prom' } });
  const command = [process.execPath, BIN, 'apply', '--config', node.file];
  const { status, stderr } = spawnSync(
    '/bin/sh',
    ['-c', `ulimit -f ${blocks}; exec "$@"`, 'sh', ...command],
    {
      env: process.env,
      encoding: 'utf8',
    },
  );
  const failures = stderr.split('\n').filter((line) => line.includes('EFBIG'));
  expect([status, failures[0]]).toEqual([1, expect.stringMatching(path)]);
  for (const line of failures) expect(line).toContain(node.directory);
});
