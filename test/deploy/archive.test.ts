// GNU tar reads each archive, and the release's own writer says what should be in it.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { type TarHeader, encodeHeader, endMarker, paddingAfter } from '../../src/artifact/tar-writer.js';
import { type Archive, archiveOf, packTree } from '../../src/deploy/archive.js';
import { onCleanUp, scratch } from '../support/scratch.js';

type Entry = TarHeader & { content?: Buffer };

const ODD = [
  'a b',
  'line\nfeed',
  'back\\slash',
  '@at',
  '-dash',
  'c:colon',
  'é',
  'e\u0301.',
  '日本語'.repeat(25),
];
/** Around each length at which a name moves to another field of the header. */
const LONG = [93, 94, 95, 96, 99, 100, 101, 124, 125, 126, 149, 150, 151, 255].flatMap((length) =>
  [1, 99, 100, 101].map((last) => `${'d'.repeat(length)}/${'f'.repeat(last)}`),
);
const FILES: Entry[] = [
  ...[...ODD, ...LONG].map((name) => ({ path: `code/${name}`, content: Buffer.from(name) })),
  ...[0, 512, 600_000].map((size) => ({ path: `code/size${size}`, content: randomBytes(size) })),
].map((file) => ({ type: 'file', ...file }));

async function bytesOf({ length, chunks }: Archive) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  expect(Buffer.concat(all)).toHaveLength(length);
  return Buffer.concat(all);
}

function readByTar(input: Buffer) {
  const [listing, contents] = ['-tv', '-xO'].map((action) => {
    const { status, stdout, stderr } = spawnSync('tar', [action, '--full-time', '-f', '-'], { input });
    expect([status, stderr.toString()]).toEqual([0, '']);
    return stdout;
  });
  // A link's own mode means nothing, and nor does a slash after a directory's name.
  return {
    listing: listing
      .toString()
      .replace(/^l\S+|\/$/gm, '')
      .split('\n'),
    contents: contents.toString('base64'),
  };
}

function asReleased(entries: Entry[]) {
  const blocks = entries.flatMap(({ content = Buffer.alloc(0), ...header }) => [
    encodeHeader({ ...header, size: content.length }),
    content,
    paddingAfter(content.length),
  ]);
  return readByTar(Buffer.concat([...blocks, endMarker()]));
}

test("a tree keeps its names, links and contents, and takes a release's modes, owners and times", async () => {
  const entries: Entry[] = [
    ...[...new Set(FILES.map(({ path }) => dirname(path)))].map((path): Entry => ({
      type: 'directory',
      path,
    })),
    ...FILES,
    { type: 'file', path: 'code/run', executable: true, content: Buffer.from('#!/bin/sh') },
    ...['run', '/etc/absent', '../code', 'x'.repeat(100), ...ODD, LONG.at(-1)].map((target, n): Entry => ({
      type: 'symlink',
      path: `code/link${n}`,
      target,
    })),
  ];
  const root = scratch();
  for (const { type, path, target, content, executable } of entries) {
    if (type === 'directory') mkdirSync(join(root, path), 0o700);
    else if (type === 'symlink') symlinkSync(target, join(root, path));
    else writeFileSync(join(root, path), content, { mode: executable ? 0o700 : 0o600 });
  }
  chmodSync(join(root, 'code'), 0o2775);
  writeFileSync(join(root, 'code/unlisted'), '');
  const packed = await packTree(
    root,
    entries.map(({ path }) => path),
  );
  onCleanUp(() => packed.close());
  const plain = await bytesOf(packed.open(false));
  expect(readByTar(plain)).toEqual(asReleased(entries));
  expect(gunzipSync(await bytesOf(packed.open(true))).equals(plain)).toBe(true);
});

test.each([[FILES], [[]]])('so do files in memory', async (files) => {
  const archive = archiveOf(files.map(({ path, content }) => [path, content] as const));
  expect(readByTar(await bytesOf(archive))).toEqual(
    asReleased([{ type: 'directory', path: 'facts.d' }, ...files]),
  );
});

test('a file that has gone is an error', async () => {
  await expect(packTree(scratch(), ['absent'])).rejects.toMatchObject({ code: 'ENOENT' });
});
