import { type FileHandle, writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { refuseArchive } from '../../artifact/refusal.js';
import { readTar } from '../../artifact/tar-reader.js';
import { errorCode, messageOf } from '../../basics/errors.js';
import { KiB, MiB, formatBytes } from '../../basics/units.js';
import { ARCHIVE_LIMITS, type Member, MemberTree } from './members.js';

const CHUNK_BYTES = 128 * KiB;
/** Headers and padding that the permitted number of entries could need. */
const OVERHEAD_BYTES = 512 * MiB;
const BATCH_PIECES = 128;
const GZIP_MARK = Buffer.from([0x1f, 0x8b]);

/** Reads by position, so that one handle serves any number of readers. */
export async function* readChunks(file: FileHandle, start = 0, length = Infinity): AsyncGenerator<Buffer> {
  for (let done = 0; done < length;) {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, length - done));
    const { bytesRead } = await file.read(buffer, 0, buffer.length, start + done);
    if (bytesRead === 0) return;
    done += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/**
 * Checks a whole tar archive, gzipped or plain, and copies the content of its files into `spool`, end to end.
 * No name from the archive ever reaches the file system.
 */
export async function unpack(archive: FileHandle, spool: FileHandle): Promise<Map<string, Member>> {
  const { buffer: start } = await archive.read(Buffer.alloc(GZIP_MARK.length), 0, GZIP_MARK.length, 0);
  const tree = new MemberTree();
  const bytes = start.equals(GZIP_MARK) ? inflated(readChunks(archive)) : readChunks(archive);
  await writeFile(spool, batched(fileContents(bytes, tree)));
  return tree.members;
}

async function* fileContents(bytes: AsyncIterable<Buffer>, tree: MemberTree): AsyncGenerator<Buffer> {
  let offset = 0;
  for await (const entry of readTar(bytes, { endMarker: true })) {
    tree.add(entry, offset);
    if (entry.type !== 'file') continue;
    offset += entry.size;
    yield* Buffer.isBuffer(entry.content) ? [entry.content] : entry.content;
  }
}

/** One write for many small files. */
async function* batched(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const batch: Buffer[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    batch.push(chunk);
    length += chunk.length;
    // However small a piece is, it keeps the chunk that it was cut from in memory.
    if (length < CHUNK_BYTES && batch.length < BATCH_PIECES) continue;
    yield Buffer.concat(batch.splice(0));
    length = 0;
  }
  yield Buffer.concat(batch);
}

async function* inflated(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const gunzip: AsyncIterable<Buffer> = pipeline(
    chunks,
    createGunzip({ chunkSize: CHUNK_BYTES }),
    () => undefined,
  );
  let length = 0;
  try {
    for await (const chunk of gunzip) {
      length += chunk.length;
      if (length > ARCHIVE_LIMITS.contentBytes + OVERHEAD_BYTES) {
        throw refuseArchive(`it inflates past the limit of ${formatBytes(ARCHIVE_LIMITS.contentBytes)}`);
      }
      yield chunk;
    }
  } catch (error) {
    const code = errorCode(error);
    if (!code?.startsWith('Z_')) throw error;
    throw refuseArchive(
      code === 'Z_BUF_ERROR' ? 'it is cut short' : `it is damaged (${messageOf(error)})`,
      error,
    );
  }
}
