import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { releasedPath } from '../../scripts/lib/released.js';
import { svnRepository } from '../sources/download-support.js';
import { BIN } from '../support/cli.js';
import { startForge } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { machine } from './machine.js';

test('a cache that a8ac3b8 filled from every kind of source builds offline, and follows the sources afterwards', async () => {
  const forge = await startForge();
  for (const name of ['pinned', 'latest', 'archive']) forge.publish(`acme-${name}`, '1.0.0', { file: name });
  const svn = svnRepository();
  svn.commit({ file: 'svn' });
  const Puppetfile = `mod 'acme-pinned', '1.0.0'
mod 'acme-latest', :latest
mod 'archive', type: 'tarball', source: '${forge.url}/v3/files/acme-archive-1.0.0.tar.gz'
mod 'subversion', svn: '${svn.url}'
mod 'nearby', git: 'file://${gitRepo({ file: 'git' }).path}'
`;
  const workstation = machine(scratch(), join(releasedPath('a8ac3b8'), 'bin/run.js'));
  workstation.set({ build: { puppetcode: gitRepo({ Puppetfile }).path, forge_url: forge.url } });
  const versionOf = async (...flags: string[]) => (await workstation.json('build', ...flags)).version;
  const first = await versionOf();

  workstation.program = BIN;
  forge.publish('acme-latest', '2.0.0', { file: 'newer' });
  expect(await versionOf('--offline')).toBe(first);
  const second = await versionOf();
  expect(second).not.toBe(first);
  expect(await versionOf('--offline')).toBe(second);
});
