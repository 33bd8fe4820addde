import { type FileHandle, writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { ReadEntry } from 'tar';
import { PupistryError, errorCode, messageOf } from '../../basics/errors.js';
import { KiB, MiB, formatBytes } from '../../basics/units.js';
import { ARCHIVE_LIMITS, type Member, MemberTree } from './members.js';

const CHUNK_BYTES = 256 * KiB;
/** Headers and padding that the permitted number of entries could need. */
const OVERHEAD_BYTES = 512 * MiB;
const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^504b0304/, 'a zip file'],
  [/^425a68/, 'compressed with bzip2'],
  [/^fd377a585a/, 'compressed with xz'],
  [/^28b52ffd/, 'compressed with zstd'],
  [/^(0[9ad]|20|efbbbf)*3c(21|3f|[46]8)/, 'a web page'],
];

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
  const { buffer, bytesRead } = await archive.read(Buffer.alloc(16), 0, 16, 0);
  const start = buffer.toString('hex', 0, bytesRead);
  const tree = new MemberTree();
  try {
    await writeFile(spool, fileContents(archive, start.startsWith('1f8b'), tree));
  } catch (cause) {
    if (cause instanceof PupistryError || 'syscall' in (cause as object)) throw cause;
    const format = OTHER_FORMATS.find(([signature]) => signature.test(start))?.[1];
    const reason = errorCode(cause) === 'Z_BUF_ERROR' ? 'it is cut short' : messageOf(cause);
    throw new PupistryError(
      format ? `it is ${format}, not a tar archive.` : `it is not a whole tar archive (${reason}).`,
      { advice: 'A module must be a .tar.gz or .tar file. Check what the source serves.', cause },
    );
  }
  return tree.members;
}

async function* fileContents(
  archive: FileHandle,
  gzipped: boolean,
  tree: MemberTree,
): AsyncGenerator<Buffer> {
  const { Parser } = await import('tar/parse');
  // The parser calls its listeners before `write` returns, so what they throw arrives here.
  const parser = new Parser({ strict: true, brotli: false, zstd: false });
  const pending: Buffer[] = [];
  let offset = 0;
  let sawEndMarker = false;
  let ended = false;
  parser.on('nullBlock', () => (sawEndMarker = true)).on('eof', () => (ended = true));
  parser.on('ignoredEntry', (entry: ReadEntry) => tree.add(entry, offset));
  parser.on('entry', (entry: ReadEntry) => {
    tree.add(entry, offset);
    entry.on('data', (chunk: Buffer) => {
      offset += chunk.length;
      pending.push(chunk);
    });
  });

  for await (const chunk of tarBytes(archive, gzipped)) {
    // Past the end marker, reading goes on only so that gzip checks its own sum.
    if (!ended) parser.write(chunk);
    if (pending.length > 0) yield Buffer.concat(pending.splice(0));
  }
  parser.end();
  if (!gzipped && !sawEndMarker) throw new Error('it is cut short');
}

async function* tarBytes(archive: FileHandle, gzipped: boolean): AsyncGenerator<Buffer> {
  const chunks: AsyncIterable<Buffer> = gzipped
    ? pipeline(readChunks(archive), createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined)
    : readChunks(archive);
  let length = 0;
  for await (const chunk of chunks) {
    // The parser would inflate this by itself, beyond the reach of the limit below.
    if (length === 0 && chunk[0] === 0x1f) throw new Error('it is compressed twice');
    length += chunk.length;
    if (length > ARCHIVE_LIMITS.contentBytes + OVERHEAD_BYTES) {
      throw new PupistryError(`it inflates past the limit of ${formatBytes(ARCHIVE_LIMITS.contentBytes)}.`);
    }
    yield chunk;
  }
}
