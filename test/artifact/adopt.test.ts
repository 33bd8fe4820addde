import { createCipheriv } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { describeStoredTarball } from '../../src/artifact/adopt.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { scratch } from '../support/scratch.js';

const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(400_000));
const SITE = {
  production: {
    files: { 'site.pp': 'include base\n'.repeat(50), noise },
    modules: { 'modules/base': { a: 'a' } },
  },
};
const ours = makeArtifact(SITE);
const bytes = readFileSync(ours.tarballFile);
const members = ours.index.parts.map(({ offset, length }) => bytes.subarray(offset, offset + length));
const [first, ...rest] = members;

function describe(pieces: Buffer[]) {
  const file = join(scratch(), 'stored');
  writeFileSync(file, Buffer.concat(pieces));
  return describeStoredTarball(file, ours.index);
}

function withByte(member: Buffer, position: number, value: number) {
  const copy = Buffer.from(member);
  copy[position < 0 ? copy.length + position : position] = value;
  return copy;
}

test.each([0, 1, 6, 9])('describes the same release compressed at level %i', async (gzipLevel) => {
  const theirs = makeArtifact(SITE, { gzipLevel });
  expect(await describeStoredTarball(theirs.tarballFile, ours.index)).toEqual(theirs.index);
});

test("accepts another system's mark in the header", async () => {
  const index = await describe([withByte(first, 9, 19), ...rest]);
  expect(index?.parts.map(({ sha256 }, n) => sha256 === ours.index.parts[n].sha256)).toEqual([
    false,
    true,
    true,
    true,
    true,
  ]);
});

const emptyBlocks = Buffer.alloc(5 * 1000, Buffer.from([0, 0, 0, 0xff, 0xff]));

test.each<[string, Buffer[]]>([
  ['an empty file', []],
  ['a trailing zero', [bytes, Buffer.alloc(1)]],
  ['a trailing member', [bytes, gzipSync('')]],
  ['an empty member in between', [first, gzipSync(''), ...rest]],
  ['a missing last member', members.slice(0, -1)],
  ['a cut in the trailer', [bytes.subarray(0, -1)]],
  ['a cut in the content', [bytes.subarray(0, 200_000)]],
  ['members in another order', [rest[0], first, ...rest.slice(1)]],
  ['the same content as one member', [gzipSync(gunzipSync(bytes))]],
  [
    'a file name in a header',
    [withByte(first, 3, 8).subarray(0, 10), Buffer.from('smuggled\0'), first.subarray(10), ...rest],
  ],
  ['a time in a header', [withByte(first, 4, 1), ...rest]],
  ['a wrong checksum', [withByte(first, -8, first.at(-8)! ^ 1), ...rest]],
  ['a wrong size in the trailer', [withByte(first, -1, 1), ...rest]],
  ['other content of the same size', [gzipSync(withByte(gunzipSync(first), 0, 0x71)), ...rest]],
  [
    'a member that inflates past its size',
    [gzipSync(Buffer.concat([gunzipSync(first), Buffer.alloc(1 << 20)])), ...rest],
  ],
  ['a member padded with empty blocks', [first.subarray(0, 10), emptyBlocks, first.subarray(10), ...rest]],
])('does not adopt %s', async (_, pieces) => {
  expect(await describe(pieces)).toBeUndefined();
});
