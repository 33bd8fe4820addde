import { createReadStream } from 'node:fs';
import { createGunzip } from 'node:zlib';
import { errorCode, messageOf } from '../basics/errors.js';
import { KiB } from '../basics/units.js';
import { refuseArchive } from './refusal.js';

/** Each chunk costs a trip to the thread pool, so they are larger than the default. */
export const CHUNK_BYTES = 256 * KiB;

export function isZlibError(error: unknown): boolean {
  return errorCode(error)?.startsWith('Z_') === true;
}

/** The content of a gzip file. It stops as soon as more than `maxBytes` come out. `name` is for messages. */
export async function* inflateFile(file: string, name: string, maxBytes: number): AsyncIterable<Buffer> {
  const source = createReadStream(file);
  const inflater = createGunzip({ chunkSize: Math.min(CHUNK_BYTES, maxBytes + KiB) });
  source.on('error', (error) => inflater.destroy(error)).pipe(inflater);
  let size = 0;
  try {
    for await (const chunk of inflater as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > maxBytes) throw refuseArchive(`${name} inflates past its limit of ${maxBytes} bytes`);
      yield chunk;
    }
  } catch (error) {
    throw isZlibError(error)
      ? refuseArchive(`${name} is not sound gzip (${messageOf(error)})`, error)
      : error;
  } finally {
    source.destroy();
  }
}
