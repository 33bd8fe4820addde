import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from '@jest/globals';
import { findProgram } from '../../src/basics/program.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';
import { svnModule, svnRepository, workstation } from './download-support.js';

const { PATH } = process.env;
afterEach(() => void (process.env.PATH = PATH));

/** Puts a wrapper before svn that notes its arguments. */
function watchSvn() {
  const directory = scratch();
  const script = `#!/bin/sh\necho "$*" >> '${directory}/calls'\nexec '${findProgram('svn')}' "$@"\n`;
  writeFiles(directory, { svn: script, calls: '' });
  chmodSync(join(directory, 'svn'), 0o755);
  process.env.PATH = `${directory}:${PATH}`;
  return () => readFileSync(join(directory, 'calls'), 'utf8');
}

test('revisions resolve to the last change of the module, and HEAD is followed', async () => {
  const repository = svnRepository();
  const url = `${repository.url}/my module`;
  repository.commit({ 'my module/file': 'one' });
  repository.commit({ elsewhere: '' });
  const { fetch } = await workstation();
  const first = await fetch(svnModule(url));
  expect(first).toMatchObject({ source: url, ref: null, resolved: '1', tree: { file: 'one' } });

  repository.commit({ 'my module/file': 'two' });
  expect(await fetch(svnModule(url))).toMatchObject({ resolved: '3', tree: { file: 'two' } });
  for (const pinned of [
    svnModule(url, { revision: '2' }),
    svnModule(url, { revision: 'r1' }),
    svnModule(`${url}@1`),
  ]) {
    expect(await fetch(pinned)).toMatchObject({ resolved: '1', contentKey: first.contentKey });
  }
  rmSync(repository.path, { recursive: true });
  expect((await fetch(svnModule(url), { offline: true })).tree).toEqual({ file: 'two' });
  await expect(fetch(svnModule(url, { revision: '3' }), { offline: true })).rejects.toThrow(
    'not in the cache',
  );
});

test('an unchanged module is exported once, and one with externals in every build', async () => {
  const repository = svnRepository();
  repository.commit({ 'plain/file': '', 'outer/file': '', 'shared/file': 'one' }, () =>
    repository.svn('propset', 'svn:externals', '^/shared inner', 'outer'),
  );
  const { fetch } = await workstation();
  const [plain, outer] = ['plain', 'outer'].map((name) =>
    svnModule(`${repository.url}/${name}`, { revision: '1' }),
  );
  await fetch(plain);
  expect((await fetch(outer)).tree['inner/file']).toBe('one');
  repository.commit({ 'shared/file': 'two' });
  const calls = watchSvn();
  await fetch(plain);
  expect(calls()).not.toContain('export');
  expect((await fetch(outer)).tree['inner/file']).toBe('two');
});

test('links, executable bits and awkward names are kept, and the key does not depend on the umask', async () => {
  const repository = svnRepository();
  const long = `${'ü'.repeat(90)}/@${'n'.repeat(150)}`;
  symlinkSync('/nowhere', join(repository.work, 'link'));
  repository.commit({ run: 'run', [long]: 'long' }, () =>
    repository.svn('propset', 'svn:executable', '*', 'run'),
  );
  const usual = await (await workstation()).fetch(svnModule(repository.url));
  expect(usual.tree).toEqual({ link: '-> /nowhere', run: '*run', ['ü'.repeat(90)]: 'dir', [long]: 'long' });

  const other = await workstation();
  other.settings.general.app_cache += '@work';
  const umask = process.umask(0o077);
  const strict = await other.fetch(svnModule(repository.url)).finally(() => process.umask(umask));
  expect(strict.contentKey).toBe(usual.contentKey);
});

test('failures say what svn said', async () => {
  const repository = svnRepository();
  repository.commit({ file: '' });
  const { fetch } = await workstation();
  await expect(fetch(svnModule(`${repository.url}/none`))).rejects.toThrow(/svn cannot read .*non-existent/);
  await expect(fetch(svnModule(repository.url, { revision: '9' }))).rejects.toThrow('No such revision 9');
  await expect(fetch(svnModule(`${repository.url}/file`))).rejects.toThrow('is not a directory');
  process.env.PATH = scratch();
  await expect(fetch(svnModule(repository.url))).rejects.toThrow('Cannot run svn');
});

test('what could be taken for an option never reaches svn', async () => {
  const { url } = svnRepository();
  const { fetch } = await workstation();
  const calls = watchSvn();
  const sources = [
    '--version',
    '.',
    'svn+ssh://-V/x',
    'svn+ssh://%2DV/x',
    'svn+ssh://-V@127.0.0.1/x',
    `${url}\nx`,
  ];
  for (const source of [...sources, 'svn://me:pass/word@127.0.0.1/x']) {
    await expect(fetch(svnModule(source))).rejects.toThrow(/^The svn source is not a valid/);
  }
  for (const revision of ['--version', '1:2', '1 --force', '']) {
    await expect(fetch(svnModule(url, { revision }))).rejects.toThrow('is not an svn revision');
  }
  expect(calls()).toBe('');
  expect((await fetch(svnModule(url, { username: '--version', password: 'x' }))).resolved).toBe('0');
});

async function serve(repository: ReturnType<typeof svnRepository>) {
  const server = createServer({ pauseOnConnect: true }, (socket) => {
    const options = { env: process.env, stdio: [socket, socket, 'ignore' as const] };
    spawn('svnserve', ['--inetd', '--root', repository.path], options).on('exit', () => socket.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return `svn://127.0.0.1:${(server.address() as AddressInfo).port}/`;
}

test("a server's externals are followed, but not to a repository on this machine, however deep", async () => {
  const [repository, local] = [svnRepository(), svnRepository()];
  local.commit({ file: 'private' });
  repository.commit({ 'good/file': '', 'bad/file': '', 'middle/file': '', 'shared/file': 'shared' }, () => {
    const externals = { good: '^/shared', bad: '^/middle', middle: local.url };
    for (const [path, url] of Object.entries(externals))
      repository.svn('propset', 'svn:externals', `${url} inner`, path);
  });
  const url = await serve(repository);
  const { fetch } = await workstation();
  expect((await fetch(svnModule(`${url}good`))).tree['inner/file']).toBe('shared');
  await expect(fetch(svnModule(`${url}bad`))).rejects.toThrow(/names a repository on this machine/);
});

describe('a server that wants a password', () => {
  async function protectedRepository() {
    const repository = svnRepository();
    repository.commit({ file: 'private' });
    writeFiles(repository.path, {
      'conf/svnserve.conf': '[general]\nanon-access = none\npassword-db = passwd\n',
      'conf/passwd': '[users]\nme = s3cret p@ss\n',
    });
    return serve(repository);
  }

  test('gets it from the options or the URL, and it shows nowhere', async () => {
    const url = await protectedRepository();
    const { fetch, logged } = await workstation();
    const calls = watchSvn();
    const inUrl = await fetch(svnModule(url.replace('//', '//me:s3cret%20p@ss@')));
    const inOptions = await fetch(svnModule(url, { username: 'me', password: 's3cret p@ss' }));
    expect([inUrl, inOptions]).toMatchObject(Array(2).fill({ source: url, tree: { file: 'private' } }));
    const error = await fetch(svnModule(url, { username: 'me', password: 's3cret but wrong' })).catch(
      (caught) => caught,
    );
    expect(error.message).toMatch(/Password incorrect|Authentication/);
    expect(calls()).toContain('--password-from-stdin --no-auth-cache');
    expect(calls() + logged() + error.message).not.toContain('s3cret');
  });
});
