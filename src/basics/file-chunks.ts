import { closeSync, openSync, readSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { KiB } from './units.js';

/**
 * A file's bytes, as views of `buffer`: each must be used before the next is asked for.
 * A build reads hundreds of small parts, for which streams cost several times as much.
 */
export function* fileChunks(file: string, buffer: Buffer): Generator<Buffer> {
  const descriptor = openSync(file, 'r');
  try {
    for (let count; (count = readSync(descriptor, buffer)) > 0;) yield buffer.subarray(0, count);
  } finally {
    closeSync(descriptor);
  }
}

/** Reads by position, so that one handle serves any number of readers. */
export async function* readChunks(file: FileHandle, start = 0, length = Infinity): AsyncGenerator<Buffer> {
  for (let done = 0; done < length;) {
    const buffer = Buffer.allocUnsafe(Math.min(128 * KiB, length - done));
    const { bytesRead } = await file.read(buffer, 0, buffer.length, start + done);
    if (bytesRead === 0) return;
    done += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
