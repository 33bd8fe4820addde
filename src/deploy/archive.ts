// The tar archives that a host unpacks in its folder.
import { open, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type Gunzip, createGunzip, createGzip } from 'node:zlib';
import { Header, type HeaderData, Pack, PackSync, ReadEntry } from 'tar';
import { FIXED_TIME } from '../artifact/tar-writer.js';
import { readChunks } from '../basics/file-chunks.js';
import { temporaryNameFor } from '../basics/files.js';

const TIME = new Date(FIXED_TIME * 1000);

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
  const chunks: Buffer[] = [];
  const pack = new PackSync({}).on('data', (chunk) => chunks.push(chunk));
  const add = (header: HeaderData, content: Buffer): void => {
    const entry = new ReadEntry(new Header({ ...header, size: content.length, uid: 0, gid: 0, mtime: TIME }));
    pack.add(entry);
    entry.end(content);
  };
  // Some tars refuse an archive with no entry.
  add({ type: 'Directory', path: 'facts.d/', mode: 0o755 }, Buffer.alloc(0));
  for (const [path, content] of files) add({ type: 'File', path, mode: 0o644 }, content);
  pack.end();
  return { length: chunks.reduce((total, { length }) => total + length, 0), chunks };
}

/** Packs these paths below `root` into a file that has no name, so that not even a kill leaves it behind. */
export async function packTree(root: string, paths: readonly string[]): Promise<PackedTree> {
  const name = temporaryNameFor(join(root, 'archive'));
  const file = await open(name, 'wx+', 0o600);
  let plainLength = 0;
  try {
    await unlink(name);
    const pack = new Pack({
      cwd: root,
      noDirRecurse: true,
      // As in a release: nothing of this machine's owners, clock or umask.
      portable: true,
      mtime: TIME,
      onWriteEntry(entry) {
        // Portable would leave directories a time of zero.
        entry.noMtime = false;
        if (entry.stat) entry.stat.mode = entry.stat.mode & 0o100 ? 0o755 : 0o644;
      },
    });
    for (const path of paths) pack.add(path);
    const plain = async function* (): AsyncIterable<Buffer> {
      for await (const chunk of pack.end()) {
        plainLength += chunk.length;
        yield chunk;
      }
    };
    await pipeline(plain, createGzip(), (packed) => writeFile(file, packed));
    const { size } = await file.stat();
    return {
      open: (gzip) =>
        gzip
          ? { length: size, chunks: readChunks(file) }
          : { length: plainLength, chunks: Readable.from(readChunks(file)).compose<Gunzip>(createGunzip()) },
      close: () => file.close(),
    };
  } catch (error) {
    await file.close();
    throw error;
  }
}
