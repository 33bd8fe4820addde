import { execFile, execFileSync } from 'node:child_process';
import {
  chmodSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  symlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { stringify } from 'yaml';
import { sha256 } from '../../src/basics/digest.js';
import { startForge } from '../support/forge.js';
import { scratch, writeFiles } from '../support/scratch.js';
import {
  forgeModule,
  savedFile,
  svnModule,
  svnRepository,
  tarballModule,
  workstation,
} from './download-support.js';

const folder = fc.constantFrom('manifests', 'lib', 'spec', 'größe', 'with space', '.hidden', 'd'.repeat(60));
const name = fc.constantFrom('init.pp', 'README', '日本語.txt', '-rf', '.gitignore', `${'n'.repeat(120)}.rb`);
const file = fc.record({
  path: fc
    .tuple(fc.array(folder, { maxLength: 3 }), name)
    .map(([folders, last]) => [...folders, last].join('/')),
  content: fc.uint8Array({ maxLength: 1500, size: 'max' }),
  mode: fc.constantFrom(0o644, 0o664, 0o755, 0o444, 0o775),
});
const MODULES = fc.sample(fc.array(file, { minLength: 3, maxLength: 12 }), { seed: 3, numRuns: 12 });

/** Packed by GNU tar, so that neither reader is judged by its own writer. */
function pack(files: (typeof MODULES)[number], top: string, metadata: object, withLink = false) {
  const directory = scratch();
  const root = join(directory, top);
  writeFiles(root, { 'metadata.json': JSON.stringify(metadata) });
  for (const { path, content } of files) writeFiles(root, { [path]: Buffer.from(content) });
  for (const { path, mode } of files) chmodSync(join(root, path), mode);
  mkdirSync(join(root, 'empty'));
  if (withLink) symlinkSync('metadata.json', join(root, 'link'));
  return execFileSync('tar', ['-cz', '--format=gnu', '-C', directory, top]);
}

function treeOnDisk(root: string, directory = ''): Record<string, string> {
  const names = readdirSync(join(root, directory)).filter((entry) => entry !== '.svn');
  const trees = names.map((entry) => {
    const path = join(directory, entry);
    const status = lstatSync(join(root, path));
    if (status.isDirectory()) return { [path]: 'dir', ...treeOnDisk(root, path) };
    if (status.isSymbolicLink()) return { [path]: `-> ${readlinkSync(join(root, path))}` };
    return { [path]: (status.mode & 0o100 ? '*' : '') + readFileSync(join(root, path), 'latin1') };
  });
  return Object.assign({}, ...trees);
}

async function installWithR10k(puppetfile: string[], baseurl: string) {
  const cwd = scratch();
  writeFiles(cwd, {
    Puppetfile: puppetfile.join('\n'),
    'r10k.yaml': stringify({ cachedir: join(cwd, 'cache'), forge: { baseurl } }),
  });
  const env = { ...process.env, HOME: cwd, LC_ALL: 'C.UTF-8', TZ: 'UTC' };
  await promisify(execFile)('r10k', ['puppetfile', 'install', '--config', 'r10k.yaml'], { cwd, env });
  return join(cwd, 'modules');
}

test('Forge, tarball and svn modules equal what r10k installs', async () => {
  const forge = await startForge({ prefix: '/mirror' });
  const cases = MODULES.map((files, n) => {
    const slug = `acme-m${n}`;
    const metadata = { name: slug, version: '1.0.0' };
    if (n % 2 === 0) {
      forge.publish(slug, '0.9.0');
      forge.publish(slug, '1.0.0', pack(files, n % 4 ? 'any-name' : `${slug}-1.0.0`, metadata, true));
      const version = ['1.0.0', { latest: true } as const, null][n % 3];
      return { options: [", '1.0.0'", ', :latest', ''][n % 3], declaration: forgeModule(slug, version) };
    }
    const archive = pack(files, n % 4 === 1 ? '.' : 'top', metadata);
    forge.files.set(`m${n}.tgz`, archive);
    const source = n % 3 ? `${forge.url}/v3/files/m${n}.tgz` : savedFile(archive);
    const options = `, type: 'tarball', source: '${source}', version: '${sha256(archive)}'`;
    return { options, declaration: tarballModule(source, sha256(archive)) };
  });

  const repository = svnRepository();
  symlinkSync('run', join(repository.work, 'link'));
  repository.commit({ 'm/run': '$Id$ $URL$ $Date$\n', 'm/größe': 'a\nb\n', 'shared/file': 'shared' }, () => {
    repository.svn('propset', 'svn:executable', '*', 'm/run');
    repository.svn('propset', 'svn:keywords', 'Id URL Date', 'm/run');
    repository.svn('propset', 'svn:eol-style', 'CRLF', 'm/größe');
    repository.svn('propset', 'svn:externals', '^/shared inner', 'm');
  });
  repository.commit({ 'm/later': 'later' });
  cases.push(
    { options: `, svn: '${repository.url}'`, declaration: svnModule(repository.url) },
    {
      options: `, svn: '${repository.url}/m', rev: '1'`,
      declaration: svnModule(`${repository.url}/m`, { revision: '1' }),
    },
  );

  const installed = await installWithR10k(
    cases.map(({ options }, n) => `mod 'acme-m${n}'${options}`),
    forge.url,
  );
  const { fetch } = await workstation({ forge_url: forge.url });
  for (const [n, { declaration }] of cases.entries()) {
    const expected = treeOnDisk(join(installed, `m${n}`));
    expect(Object.keys(expected).length).toBeGreaterThan(3);
    expect({ n, tree: (await fetch(declaration)).tree }).toEqual({ n, tree: expected });
  }
});
