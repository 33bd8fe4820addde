import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { fetchCode, findEdits, layOut } from '../../src/environment/lay-out.js';
import { describeFaults } from '../../src/environment/runnable.js';
import { environmentLayouts } from '../../src/format/environment-layout.js';
import { withNodeData } from '../../src/hieracrypt/node-data.js';
import { artifactOnDisk } from '../../src/workstation/last-build.js';
import { type FixtureFiles, makeArtifact } from '../support/artifact-fixture.js';
import { testContext } from '../support/context.js';
import { scratch } from '../support/scratch.js';

async function fetched(files: FixtureFiles) {
  const context = testContext();
  const { tarballFile, index } = makeArtifact({ web: { files } });
  const [layout] = environmentLayouts(index);
  const { read } = await fetchCode(artifactOnDisk(tarballFile, index), layout, scratch(), context.log);
  return { ...context, read, directory: join(scratch(), 'web') };
}

test('what it makes plain for Puppet is no local edit, and an edit to that file is', async () => {
  const { read, directory, log, logged } = await fetched({
    'hiera.yaml': '\ufeffversion: 5\n',
    notes: '\ufeffa',
  });
  const rewritten = await layOut(read(), directory, log);
  expect(readFileSync(join(directory, 'hiera.yaml'), 'utf8')).toBe('version: 5\n');
  expect(readFileSync(join(directory, 'notes'), 'utf8')).toBe('\ufeffa');
  expect(logged()).toContain('hiera.yaml of web starts with a byte-order mark');
  expect(await findEdits(read(), directory, rewritten)).toEqual([]);

  writeFileSync(join(directory, 'hiera.yaml'), 'version: 3\n');
  expect(await findEdits(read(), directory, rewritten)).toEqual([{ path: 'hiera.yaml', kind: 'changed' }]);
});

test("a node's data is private, and takes the place of everyone's packages", async () => {
  const { read, directory } = await fetched({
    'manifests/site.pp': '',
    'hieracrypt/encrypted/other.enc': 'x',
  });
  const files = new Map([['data/common.yaml', Buffer.from('a: 1')]]);
  await layOut(
    withNodeData(read(), () => ({ files, record: undefined })),
    directory,
  );
  const modeOf = (path: string) => statSync(join(directory, path)).mode & 0o777;
  expect(['data', 'data/common.yaml', 'manifests/site.pp'].map(modeOf)).toEqual([0o700, 0o600, 0o644]);
  expect(existsSync(join(directory, 'hieracrypt/encrypted'))).toBe(false);
});

test('a preview names every reason why a node would not start Puppet', async () => {
  const { read, directory, settings } = await fetched({ 'a.pp': '', 'hieracrypt/encrypted/other.enc': 'x' });
  await layOut(read(), directory);
  expect(await describeFaults(settings, directory, ['a.pp', 'gone/b.pp'], 'It')).toEqual([
    expect.stringMatching(/^It has HieraCrypt data that its index does not list/),
    '--manifest gone/b.pp is not in the environment.',
  ]);
});
