import { Writable } from 'node:stream';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { printableJson } from '../../../src/basics/printable.js';
import { jsonPieces, printPieces } from '../../../src/inspect/diff/print.js';

test('JSON in pieces is the JSON of the whole', () => {
  const property = fc.property(fc.jsonValue({ maxDepth: 7, stringUnit: 'binary' }), (value) => {
    const result = { absent: undefined, value, deep: [[[[[value, '\u202e\n']]]]], empty: [{}, []] };
    expect([...jsonPieces(result)].join('')).toBe(printableJson(result));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

function* counted(seen: { made: number }) {
  for (; seen.made < 1000; seen.made += 1) yield 'x'.repeat(1000);
}

test('pieces are made no faster than a reader takes them', async () => {
  const seen = { made: 0, written: 0, furthestAhead: 0 };
  const slow = new Writable({
    write(chunk: Buffer, _, done) {
      seen.furthestAhead = Math.max(seen.furthestAhead, seen.made * 1000 - seen.written);
      seen.written += chunk.length;
      setImmediate(done);
    },
  });
  await printPieces(slow, counted(seen));
  expect(seen.written).toBe(1_000_001);
  expect(seen.furthestAhead).toBeLessThan(100_000);
});

test('a reader that leaves ends the printing', async () => {
  const seen = { made: 0 };
  const gone = new Writable({ write: (_chunk, _, done) => done(new Error('EPIPE')) }).on('error', () => {});
  await printPieces(gone, counted(seen));
  expect(seen.made).toBeLessThan(100);
});
