import { createReadStream } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { crc32, createInflateRaw } from 'node:zlib';
import { Digester, digestStream, sameDigest } from '../basics/digest.js';
import { KiB } from '../basics/units.js';
import type { ArtifactIndex, Part } from '../format/artifact-index.js';
import { LIMITS } from '../format/limits.js';
import { ZLIB_CHUNK_BYTES, isZlibError } from './inflate.js';

/** Magic number, deflate, no optional field, no time. The two bytes that follow give the level and the system. */
const PLAIN_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0]);
const HEADER_BYTES = 10;
const TRAILER_BYTES = 8;

/** No honest compressor makes this release larger, so a download of a stored copy may stop here. */
export function longestStoredTarball(index: ArtifactIndex): number {
  const total = index.parts.reduce((sum, part) => sum + longestMember(part), 0);
  return Math.min(total, LIMITS.tarballBytes);
}

/**
 * The index as it describes `file`, if that untrusted file holds exactly the same parts, perhaps compressed by
 * another zlib. Otherwise undefined. The file is about to be signed, so it may hold nothing else at all.
 */
export async function describeStoredTarball(
  file: string,
  index: ArtifactIndex,
): Promise<ArtifactIndex | undefined> {
  const handle = await open(file, 'r');
  try {
    const { size } = await handle.stat();
    if (size > longestStoredTarball(index)) return undefined;
    const parts: Part[] = [];
    let offset = 0;
    for (const part of index.parts) {
      const length = await measureMember(file, handle, { ...part, offset });
      if (length === undefined) return undefined;
      const stored = await digestStream(createReadStream(file, { start: offset, end: offset + length - 1 }));
      parts.push({ ...part, offset, ...stored });
      offset += length;
    }
    return offset === size ? { ...index, parts } : undefined;
  } finally {
    await handle.close();
  }
}

/** At worst deflate spends nine bits on a byte, and a little on each block. */
function longestMember({ size }: Part): number {
  return size + Math.ceil(size / 7) + 128;
}

/** The length of the gzip member at the part's offset, if it is a plain one with the part's content. */
async function measureMember(file: string, handle: FileHandle, part: Part): Promise<number | undefined> {
  if (!(await holdsAt(handle, part.offset, PLAIN_HEADER))) return undefined;
  const body = await inflateBody(file, part);
  if (body === undefined) return undefined;
  const trailer = Buffer.alloc(TRAILER_BYTES);
  trailer.writeUInt32LE(body.crc, 0);
  trailer.writeUInt32LE(part.size % 2 ** 32, 4);
  const length = HEADER_BYTES + body.length;
  return (await holdsAt(handle, part.offset + length, trailer)) ? length + TRAILER_BYTES : undefined;
}

async function holdsAt(handle: FileHandle, position: number, expected: Buffer): Promise<boolean> {
  const { buffer, bytesRead } = await handle.read(
    Buffer.alloc(expected.length),
    0,
    expected.length,
    position,
  );
  return bytesRead === expected.length && buffer.equals(expected);
}

/** Raw deflate stops at the end of the member and tells where that is; gunzip would run on into the next. */
async function inflateBody(file: string, part: Part): Promise<{ length: number; crc: number } | undefined> {
  const source = createReadStream(file, {
    start: part.offset + HEADER_BYTES,
    end: part.offset + longestMember(part),
  });
  const inflater = createInflateRaw({ chunkSize: Math.min(ZLIB_CHUNK_BYTES, part.size + KiB) });
  source.on('error', (error) => inflater.destroy(error)).pipe(inflater);
  const digester = new Digester();
  let crc = 0;
  try {
    for await (const chunk of inflater as AsyncIterable<Buffer>) {
      crc = crc32(digester.add(chunk), crc);
      if (digester.length > part.size) return undefined;
    }
  } catch (error) {
    if (isZlibError(error)) return undefined;
    throw error;
  } finally {
    source.destroy();
  }
  const matches = sameDigest(digester.result(), { sha256: part.digest, length: part.size });
  return matches ? { length: inflater.bytesWritten, crc } : undefined;
}
