// A diff can run to many megabytes, and making one string of it takes several times that in memory.
import type { Writable } from 'node:stream';
import { printableJson } from '../../basics/printable.js';
import { KiB } from '../../basics/units.js';

const BATCH = 32 * KiB;
/** The result, its changes, a change, and its files: each file is one piece. */
const LEVELS_SPLIT = 4;

/** Plain data as `printableJson` gives it, a piece at a time. */
export function* jsonPieces(value: unknown, level = 0): Iterable<string> {
  const indent = `\n${'  '.repeat(level)}`;
  const isSplit = level < LEVELS_SPLIT && typeof value === 'object' && value !== null;
  const members = isSplit ? Object.entries(value).filter(([, member]) => member !== undefined) : [];
  if (members.length === 0) {
    yield printableJson(value).replaceAll('\n', indent);
    return;
  }
  const isList = Array.isArray(value);
  let before = isList ? '[' : '{';
  for (const [key, member] of members) {
    yield `${before}${indent}  ${isList ? '' : `${printableJson(key)}: `}`;
    yield* jsonPieces(member, level + 1);
    before = ',';
  }
  yield `${indent}${isList ? ']' : '}'}`;
}

/** Writes the pieces and a line end. It stops at a failure, which is for the stream's listener to report. */
export async function printPieces(stream: Writable, pieces: Iterable<string>): Promise<void> {
  const write = (text: string): Promise<boolean> =>
    new Promise((resolve) => stream.write(text, (error) => resolve(!error)));
  let batch = '';
  for (const piece of pieces) {
    batch += piece;
    if (batch.length < BATCH) continue;
    if (!(await write(batch))) return;
    batch = '';
  }
  await write(`${batch}\n`);
}
