import { createReadStream, readFileSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream';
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
  yield* isSmall
    ? within(inflateAtOnce(file, maxBytes), name, maxBytes)
    : inflate(createReadStream(file), name, maxBytes);
}

/** The same for a stream. */
export function inflate(
  source: AsyncIterable<Buffer>,
  name: string,
  maxBytes: number,
): AsyncIterable<Buffer> {
  // A failure of either end reaches the reader of the last.
  const inflated = pipeline(source, createGunzip({ chunkSize: ZLIB_CHUNK_BYTES }), () => undefined);
  return within(inflated, name, maxBytes);
}

async function* within(
  inflated: AsyncIterable<Buffer>,
  name: string,
  maxBytes: number,
): AsyncIterable<Buffer> {
  let size = 0;
  try {
    for await (const chunk of inflated) {
      if ((size += chunk.length) > maxBytes) throw tooLarge(name, maxBytes);
      yield chunk;
    }
  } catch (error) {
    if (errorCode(error) === 'ERR_BUFFER_TOO_LARGE') throw tooLarge(name, maxBytes);
    if (!isZlibError(error)) throw error;
    const cut = errorCode(error) === 'Z_BUF_ERROR' ? 'is cut short, so it ' : '';
    throw refuseArchive(`${name} ${cut}is not sound gzip (${messageOf(error)})`, error);
  }
}

async function* inflateAtOnce(file: string, maxBytes: number): AsyncIterable<Buffer> {
  // Nothing else on this path waits, and signals and timers need their turn.
  await nextTurn();
  yield gunzipSync(readFileSync(file), { chunkSize: maxBytes + KiB, maxOutputLength: maxBytes + 1 });
}

function tooLarge(name: string, maxBytes: number): Error {
  return refuseArchive(`${name} inflates past its limit of ${maxBytes} bytes`);
}
