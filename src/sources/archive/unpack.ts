import { type FileHandle, writeFile } from 'node:fs/promises';
import { inflate } from '../../artifact/inflate.js';
import { readTar } from '../../artifact/tar-reader.js';
import { chunksOf } from '../../artifact/tree-entry.js';
import { readChunks } from '../../basics/file-chunks.js';
import { MiB } from '../../basics/units.js';
import { ARCHIVE_LIMITS, type Member, MemberTree } from './members.js';

/** Headers and padding that the permitted number of entries could need. */
const OVERHEAD_BYTES = 512 * MiB;
const GZIP_MARK = Buffer.from([0x1f, 0x8b]);

/**
 * Checks a whole tar archive, gzipped or plain, and copies the content of its files into `spool`, end to end.
 * No name from the archive ever reaches the file system.
 */
export async function unpack(archive: FileHandle, spool: FileHandle): Promise<Map<string, Member>> {
  const { buffer: start } = await archive.read(Buffer.alloc(GZIP_MARK.length), 0, GZIP_MARK.length, 0);
  const tree = new MemberTree();
  const bytes = start.equals(GZIP_MARK)
    ? inflate(readChunks(archive), 'it', ARCHIVE_LIMITS.contentBytes + OVERHEAD_BYTES)
    : readChunks(archive);
  await writeFile(spool, fileContents(bytes, tree));
  return tree.members;
}

async function* fileContents(bytes: AsyncIterable<Buffer>, tree: MemberTree): AsyncGenerator<Buffer> {
  let offset = 0;
  for await (const entry of readTar(bytes, { endMarker: true })) {
    tree.add(entry, offset);
    if (entry.type !== 'file') continue;
    offset += entry.size;
    yield* chunksOf(entry);
  }
}
