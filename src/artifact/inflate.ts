import { createReadStream, readFileSync, statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createGunzip, gunzipSync } from 'node:zlib';
import { errorCode, messageOf } from '../basics/errors.js';
import { KiB, MiB } from '../basics/units.js';
import { refuseArchive } from './refusal.js';

/** Each chunk costs a trip to the thread pool, so they are larger than the default. */
export const ZLIB_CHUNK_BYTES = 256 * KiB;
/** Nearly every module is smaller. Streaming them all costs a node a third more CPU time to install 600 modules. */
const LARGEST_AT_ONCE = 4 * MiB;

export function isZlibError(error: unknown): boolean {
  return errorCode(error)?.startsWith('Z_') === true;
}

/** The content of a gzip file. It stops as soon as more than `maxBytes` come out. `name` is for messages. */
export async function* inflateFile(file: string, name: string, maxBytes: number): AsyncIterable<Buffer> {
  const isSmall = maxBytes <= LARGEST_AT_ONCE && statSync(file).size <= LARGEST_AT_ONCE;
  let size = 0;
  try {
    for await (const chunk of isSmall ? inflateAtOnce(file, maxBytes) : inflateInChunks(file)) {
      size += chunk.length;
      if (size > maxBytes) throw tooLarge(name, maxBytes);
      yield chunk;
    }
  } catch (error) {
    if (errorCode(error) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(name, maxBytes);
    throw isZlibError(error)
      ? refuseArchive(`${name} is not sound gzip (${messageOf(error)})`, error)
      : error;
  }
}

async function* inflateAtOnce(file: string, maxBytes: number): AsyncIterable<Buffer> {
  // Nothing else on this path waits, and signals and timers need their turn.
  await nextTurn();
  yield gunzipSync(readFileSync(file), { chunkSize: maxBytes + KiB, maxOutputLength: maxBytes + 1 });
}

async function* inflateInChunks(file: string): AsyncIterable<Buffer> {
  const source = createReadStream(file);
  const inflater = createGunzip({ chunkSize: ZLIB_CHUNK_BYTES });
  source.on('error', (error) => inflater.destroy(error)).pipe(inflater);
  try {
    yield* inflater as AsyncIterable<Buffer>;
  } finally {
    source.destroy();
  }
}

function tooLarge(name: string, maxBytes: number): Error {
  return refuseArchive(`${name} inflates past its limit of ${maxBytes} bytes`);
}
