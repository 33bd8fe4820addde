import { writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { startServer } from '../support/forge.js';
import { tarball } from '../support/forge-archives.js';
import { scratch } from '../support/scratch.js';
import { answer, savedFile, tarballModule, workstation } from './download-support.js';

const [OLD, NEW] = ['old', 'new'].map((file) => tarball({ file }));

test('without a checksum it is fetched in every build, whatever its ETag says', async () => {
  let archive = OLD;
  const server = await startServer((_, response) => response.writeHead(200, { etag: '"same"' }).end(archive));
  const { fetch } = await workstation();
  const before = await fetch(tarballModule(server.url));
  archive = NEW;
  const after = await fetch(tarballModule(server.url));
  expect([before.tree, after.tree]).toEqual([{ file: 'old' }, { file: 'new' }]);
  expect(after.contentKey).not.toBe(before.contentKey);
  expect((await fetch(tarballModule(server.url), { offline: true })).tree).toEqual({ file: 'new' });
  expect(server.requests).toHaveLength(2);
});

test('with a checksum, in either case, it is fetched once', async () => {
  const server = await startServer(answer(200, {}, OLD));
  const { fetch } = await workstation();
  await fetch(tarballModule(server.url, sha256(OLD)));
  expect(await fetch(tarballModule(server.url, sha256(OLD).toUpperCase()))).toMatchObject({
    ref: sha256(OLD),
    resolved: sha256(OLD),
  });
  expect(server.requests).toHaveLength(1);
});

test('a new source beside an old checksum fails with a warm cache, as with an empty one', async () => {
  const { fetch } = await workstation();
  await fetch(tarballModule(savedFile(OLD), sha256(OLD)));
  await expect(fetch(tarballModule(savedFile(NEW), sha256(OLD)))).rejects.toThrow(
    'but the Puppetfile expects',
  );
});

test('one download serves every declaration of a URL, and a wrong checksum fails only its own', async () => {
  const server = await startServer(answer(200, {}, OLD));
  const build = (await workstation()).startBuild();
  const checksums = [null, sha256(OLD), sha256(NEW)];
  const [loose, right, wrong] = checksums.map((checksum) =>
    build.resolve(tarballModule(server.url, checksum)),
  );
  await expect(wrong).rejects.toThrow(
    `has the SHA-256 ${sha256(OLD)}, but the Puppetfile expects ${sha256(NEW)}`,
  );
  expect((await loose).contentKey).toBe((await right).contentKey);
  expect(server.requests).toHaveLength(1);
});

test('credentials in the URL are used, and shown nowhere', async () => {
  const server = await startServer((request, response) =>
    response.writeHead(request.url!.includes('good') ? 200 : 503).end(OLD),
  );
  const { fetch, logged } = await workstation();
  const url = (name: string) => `${server.url.replace('//', '//me:secret@')}/${name}?token=secret`;
  expect((await fetch(tarballModule(url('good')))).source).toBe(`${server.url}/good`);
  expect(server.requests[0]).toMatchObject({
    path: '/good?token=secret',
    headers: { authorization: `Basic ${btoa('me:secret')}` },
  });
  const error = await fetch(tarballModule(url('bad'))).catch((caught) => caught);
  expect(error.message).toContain('/bad answered 503');
  expect(error.message + logged()).not.toContain('secret');
});

test('a path may be absolute, relative or a file URL, and is read in every build', async () => {
  const file = savedFile(OLD, 'my module%.tgz');
  const { fetch } = await workstation();
  for (const source of [file, relative(process.cwd(), file), pathToFileURL(file).href, `file:${file}`]) {
    expect((await fetch(tarballModule(source))).tree).toEqual({ file: 'old' });
  }
  writeFileSync(file, NEW);
  expect((await fetch(tarballModule(file))).tree).toEqual({ file: 'new' });
});

test('bad declarations are explained', async () => {
  const { fetch } = await workstation();
  await expect(fetch(tarballModule(`${scratch()}/none.tgz`))).rejects.toThrow('none.tgz does not exist');
  await expect(fetch(tarballModule(scratch()))).rejects.toThrow('is not a plain file');
  await expect(fetch(tarballModule(savedFile(OLD), '1.0.0'))).rejects.toThrow('must be its SHA-256');
  for (const source of ['ftp://127.0.0.1/m.tgz', 'https://me:sec/ret@127.0.0.1/m.tgz']) {
    await expect(fetch(tarballModule(source))).rejects.toThrow(
      /^The source of a tarball must be a valid http/,
    );
  }
});
