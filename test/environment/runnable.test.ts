import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { findEnvironmentFault } from '../../src/environment/runnable.js';
import { testContext } from '../support/context.js';
import { scratch, writeFiles } from '../support/scratch.js';

test.each<[Record<string, string>, string | undefined]>([
  [{ 'manifests/deep/node.pp': '' }, undefined],
  [{ 'environment.conf': 'manifest = main.pp', 'main.pp': '' }, undefined],
  [{ 'environment.conf': 'manifest = $confdir/site.pp' }, undefined],
  [{ 'conf/puppet.conf': 'node_terminus = exec' }, undefined],
  [{ 'manifests/README': '' }, 'has no manifest in manifests'],
  [{ 'environment.conf': 'manifest = gone.pp', 'manifests/site.pp': '' }, 'has no manifest in gone.pp'],
  [
    { 'manifests/site.pp': '', 'hieracrypt/encrypted/a.enc': '' },
    'has HieraCrypt data that its index does not list',
  ],
  [{ 'manifests/site.pp': '', hieracrypt: 'a file' }, undefined],
])('an environment with %j: %s', async (files, reason) => {
  const directory = scratch();
  writeFiles(directory, files);
  const { settings } = testContext({ agent: { puppet_args: ['--confdir', join(directory, 'conf')] } });
  expect((await findEnvironmentFault(settings, directory))?.reason.split(',')[0]).toBe(reason);
});
