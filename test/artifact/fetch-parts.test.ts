import { randomBytes } from 'node:crypto';
import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { type Artifact, partFile } from '../../src/artifact/artifact.js';
import { fetchParts } from '../../src/artifact/fetch-parts.js';
import { planRequests } from '../../src/artifact/plan-requests.js';
import { sha256 } from '../../src/basics/digest.js';
import { PupistryError } from '../../src/basics/errors.js';
import type { Part } from '../../src/format/artifact-index.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { recordingLogger } from '../support/context.js';
import { scratch } from '../support/scratch.js';
import { refusal } from './support.js';

const modules = Object.fromEntries(
  Array.from({ length: 40 }, (_, n) => [`modules/m${n}`, { file: sha256(`${n}`) }]),
);
const { tarballFile, index } = makeArtifact({ production: { files: {}, modules } });
const tarball = readFileSync(tarballFile);
const parts = index.parts.filter(({ kind }) => kind === 'module');
const scattered = parts.filter((_, n) => n % 2 === 0);
const { log } = recordingLogger();

/** A store that answers in small pieces, and keeps count. */
function served(
  reply = (offset: number, length: number): Iterable<Buffer> =>
    pieces(tarball.subarray(offset, offset + length)),
) {
  const seen = { requests: 0, bytes: 0, open: 0, mostOpen: 0 };
  const artifact: Artifact = {
    index,
    async *readRange({ offset, length }) {
      seen.requests += 1;
      seen.mostOpen = Math.max(seen.mostOpen, (seen.open += 1));
      try {
        for (const piece of reply(offset, length)) {
          await setImmediate();
          seen.bytes += piece.length;
          yield piece;
        }
      } finally {
        seen.open -= 1;
      }
    },
  };
  return { artifact, seen };
}

function* pieces(bytes: Buffer) {
  for (let at = 0; at < bytes.length; at += 97) yield bytes.subarray(at, at + 97);
}

function expectOnly(directory: string, wanted: Part[]) {
  expect(readdirSync(directory).sort()).toEqual(
    wanted.map((part) => basename(partFile(directory, part))).sort(),
  );
  for (const part of wanted) {
    expect(sha256(readFileSync(partFile(directory, part)))).toBe(part.sha256);
    expect(statSync(partFile(directory, part)).mode & 0o777).toBe(0o600);
  }
}

describe('fetchParts', () => {
  test('gets neighbours and a narrow gap in one request, in any order and with repeats', async () => {
    const { artifact, seen } = served();
    const directory = `${scratch()}/new/parts`;
    const wanted = parts.toSpliced(7, 1);
    const result = await fetchParts(artifact, [...wanted.toReversed(), parts[0]], directory, log);
    expectOnly(directory, wanted);
    expect([seen.requests, result.downloadedBytes]).toEqual([1, seen.bytes]);
  });

  test('runs a few requests at a time', async () => {
    const { artifact, seen } = served();
    const directory = scratch();
    await fetchParts(artifact, scattered, directory, log);
    expectOnly(directory, scattered);
    expect(seen).toMatchObject({ mostOpen: 8, open: 0 });
  });

  test('keeps what is sound and fetches again what is damaged', async () => {
    const directory = scratch();
    await fetchParts(served().artifact, parts, directory, log);
    const { artifact, seen } = served();
    expect(await fetchParts(artifact, parts, directory, log)).toEqual({ downloadedBytes: 0 });
    writeFileSync(partFile(directory, parts[3]), Buffer.alloc(parts[3].length));
    writeFileSync(partFile(directory, parts[30]), '');
    await fetchParts(artifact, parts, directory, log);
    expect(seen.bytes).toBe(parts[3].length + parts[30].length);
    expectOnly(directory, parts);
  });

  test('refuses a changed byte, and keeps only the parts before it', async () => {
    const changed = Buffer.from(tarball);
    changed[parts[2].offset + 20] ^= 1;
    const { artifact, seen } = served((offset, length) => pieces(changed.subarray(offset, offset + length)));
    const directory = scratch();
    await expect(fetchParts(artifact, parts, directory, log)).rejects.toMatchObject(refusal(parts[2].root));
    expectOnly(directory, parts.slice(0, 2));
    expect(seen.open).toBe(0);
  });

  test('checks a part too large to hold, as it arrives and on disk', async () => {
    const bytes = randomBytes(1_200_000);
    const part = { ...parts[0], offset: 0, length: bytes.length, sha256: sha256(bytes) };
    const changed = Buffer.from(bytes).fill(0, 1_100_000);
    const directory = scratch();
    writeFileSync(partFile(directory, part), changed);
    const lying = served(() => [changed]).artifact;
    await expect(fetchParts(lying, [part], directory, log)).rejects.toMatchObject(refusal('SHA-256'));
    expectOnly(directory, []);
    await fetchParts(served(() => [bytes]).artifact, [part], directory, log);
    expectOnly(directory, [part]);
    expect(await fetchParts(lying, [part], directory, log)).toEqual({ downloadedBytes: 0 });
  });

  test('refuses a cut reply', async () => {
    const { artifact } = served((offset, length) => [tarball.subarray(offset, offset + length - 1)]);
    const directory = scratch();
    await expect(fetchParts(artifact, [parts[0]], directory, log)).rejects.toMatchObject(refusal('shorter'));
    expectOnly(directory, []);
  });

  test('refuses an endless reply', async () => {
    const { artifact, seen } = served(function* (offset, length) {
      for (;;) yield tarball.subarray(offset, offset + length);
    });
    await expect(fetchParts(artifact, [parts[0]], scratch(), log)).rejects.toMatchObject(
      refusal('more than was asked'),
    );
    expect(seen.open).toBe(0);
  });

  test("passes on the store's failure, once every request has ended, and starts no more", async () => {
    const failure = new PupistryError('The store is unreachable.');
    const { artifact, seen } = served(function* (offset) {
      yield tarball.subarray(offset, offset + 50);
      throw failure;
    });
    const directory = scratch();
    await expect(fetchParts(artifact, scattered, directory, log)).rejects.toBe(failure);
    expect(seen.open).toBe(0);
    expect(seen.requests).toBe(8);
    expectOnly(directory, []);
  });
});

test.each([60, 600, 5000])('every second one of twice %d modules takes at most 16 requests', (count) => {
  const wanted = Array.from({ length: count }, (_, n) => ({
    ...parts[0],
    offset: n * 80_000,
    length: 40_000,
  }));
  expect(planRequests(wanted).length).toBeLessThanOrEqual(16);
});

test('parts that lie far apart are not joined, however many', () => {
  const wanted = Array.from({ length: 50 }, (_, n) => ({ ...parts[0], offset: n * 1_000_000, length: 100 }));
  expect(planRequests(wanted)).toHaveLength(50);
});

test('requests cover each part once, and for a few parts waste at most a quarter', () => {
  const layout = fc.array(
    fc.record({
      gap: fc.oneof(fc.constant(0), fc.nat(400_000)),
      length: fc.integer({ min: 1, max: 900_000 }),
    }),
    { maxLength: 16 },
  );
  const property = fc.property(layout, (spans) => {
    let end = 0;
    const wanted = spans.map(({ gap, length }) => ({
      ...parts[0],
      length,
      offset: (end += gap + length) - length,
    }));
    const requests = planRequests(wanted);
    const total = (list: { length: number }[]) => list.reduce((sum, { length }) => sum + length, 0);
    expect(requests.flatMap((request) => request.parts)).toEqual(wanted);
    expect(total(requests)).toBeLessThanOrEqual(total(wanted) * 1.25);
    requests.forEach(({ offset, length, parts }, n) => {
      expect([offset, offset + length]).toEqual([
        parts[0].offset,
        parts.at(-1)!.offset + parts.at(-1)!.length,
      ]);
      expect(offset + length).toBeLessThan(requests[n + 1]?.offset ?? Infinity);
    });
  });
  fc.assert(property, { seed: 4, numRuns: 200 });
});
