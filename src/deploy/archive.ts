// The tar archives that a host unpacks in its folder.
import { createReadStream, readFileSync, statSync } from 'node:fs';
import { type FileHandle, open, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type Gunzip, createGunzip, createGzip } from 'node:zlib';
import { type TarHeader, encodeHeader, endMarker, paddingAfter } from '../artifact/tar-writer.js';
import { temporaryNameFor } from '../basics/files.js';
import { KiB } from '../basics/units.js';

const CHUNK = 256 * KiB;

export interface Archive {
  length: number;
  chunks: Iterable<Buffer> | AsyncIterable<Buffer>;
}

/** An environment, packed once for all its hosts. */
export interface PackedTree {
  /** Plain for a host that has no gzip. */
  open(gzip: boolean): Archive;
  close(): Promise<void>;
}

/** For facts and data, which stay in memory. tar makes the directories. */
export function archiveOf(files: Iterable<readonly [path: string, content: Buffer]>): Archive {
  const blocks = [...files].flatMap(([path, content]) => [
    encodeHeader({ type: 'file', path, size: content.length }),
    content,
    paddingAfter(content.length),
  ]);
  // Some tars refuse an archive with no entry.
  const chunks = [encodeHeader({ type: 'directory', path: 'facts.d' }), ...blocks, endMarker()];
  return { length: chunks.reduce((total, { length }) => total + length, 0), chunks };
}

/** Packs these entries of `root` into a file that has no name, so that not even a kill leaves it behind. */
export async function packTree(root: string, entries: readonly TarHeader[]): Promise<PackedTree> {
  const name = temporaryNameFor(join(root, 'archive'));
  const file = await open(name, 'wx+', 0o600);
  let plainLength = 0;
  async function* batches(): AsyncIterable<Buffer> {
    let [batch, start] = [[] as Buffer[], 0];
    for await (const block of blocksOf(root, entries)) {
      batch.push(block);
      plainLength += block.length;
      if (plainLength - start < CHUNK) continue;
      yield Buffer.concat(batch);
      [batch, start] = [[], plainLength];
    }
    yield Buffer.concat(batch);
  }
  try {
    await unlink(name);
    await pipeline(batches(), createGzip(), (packed) => writeFile(file, packed));
    const { size } = await file.stat();
    return {
      open: (gzip) =>
        gzip
          ? { length: size, chunks: chunksOf(file) }
          : { length: plainLength, chunks: Readable.from(chunksOf(file)).compose<Gunzip>(createGunzip()) },
      close: () => file.close(),
    };
  } catch (error) {
    await file.close();
    throw error;
  }
}

async function* blocksOf(root: string, entries: readonly TarHeader[]): AsyncIterable<Buffer> {
  for (const entry of entries) {
    const path = join(root, entry.path);
    const size = entry.type === 'file' ? statSync(path).size : 0;
    yield encodeHeader({ ...entry, size });
    if (size > CHUNK) yield* createReadStream(path);
    else if (size > 0) yield readFileSync(path);
    yield paddingAfter(size);
  }
  yield endMarker();
}

/** By position, since many hosts read at once. */
async function* chunksOf(file: FileHandle): AsyncIterable<Buffer> {
  for (let position = 0; ;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK), 0, CHUNK, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
