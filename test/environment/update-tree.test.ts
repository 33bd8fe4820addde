import { readdirSync, readlinkSync, symlinkSync, watch } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { updateTree } from '../../src/environment/update-tree.js';
import { until } from '../agent/support.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';

function tree(files: Record<string, string>, links: Record<string, string> = {}) {
  const top = scratch();
  writeFiles(top, files);
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(top, name));
  return top;
}

test('a link that dangles is repointed, replaced or removed like any other', () => {
  const live = tree({ old: '' }, { moved: 'old', broken: 'none', deleted: 'none', file: 'none' });
  updateTree(tree({ new: '', file: '' }, { moved: 'new', broken: 'new' }), live);
  expect(readdirSync(live).sort()).toEqual(['broken', 'file', 'moved', 'new']);
  expect(['moved', 'broken'].map((name) => readlinkSync(join(live, name)))).toEqual(['new', 'new']);
});

if (process.platform === 'linux') {
  test('an old name goes before a new one comes, since a file system may take them for the same', async () => {
    const live = tree({ README: 'text' });
    const names = new Set<string | null>();
    const watcher = watch(live, (_, name) => names.add(name));
    onCleanUp(() => watcher.close());
    updateTree(tree({ Readme: 'text' }), live);
    await until(() => names.has('README') && names.has('Readme'));
    expect([...names][0]).toBe('README');
  });
}
