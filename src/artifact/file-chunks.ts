import { closeSync, openSync, readSync } from 'node:fs';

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
