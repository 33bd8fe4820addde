import { createHash } from 'node:crypto';
import { closeSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { PupistryError } from '../basics/errors.js';
import { temporaryNameFor } from '../basics/files.js';
import { KiB, formatBytes } from '../basics/units.js';
import type { Part } from '../format/artifact-index.js';
import { LIMITS } from '../format/limits.js';
import { isInnerPath } from '../format/names.js';
import { partFile } from './artifact.js';
import { encodeHeader, paddingAfter } from './tar-writer.js';
import type { TreeEntry } from './tree-entry.js';

/** Raise it whenever the same input would give other tar bytes: it is in every cache key and shared module's name. */
export const PART_LAYOUT = 1;

const BATCH_BYTES = 256 * KiB;
const LONGEST_NAME_BYTES = 255;

/** Only link parts hold hard links. Their `target` is a path from the top of the archive. */
export type PartEntry = TreeEntry | { type: 'hardlink'; path: string; target: string; executable: boolean };
export type PartEntries = AsyncIterable<PartEntry> | Iterable<PartEntry>;

/** Compresses entries into `partFile(directory, part)`. The offset is 0 until the part joins a tarball. */
export async function writePart(
  { kind, root }: Pick<Part, 'kind' | 'root'>,
  entries: PartEntries,
  directory: string,
): Promise<Part> {
  const inner = measure(LIMITS.inflatedBytes);
  const outer = measure(LIMITS.tarballBytes);
  const temporary = temporaryNameFor(join(directory, 'part'));
  const descriptor = openSync(temporary, 'wx', 0o600);
  try {
    await pipeline(
      async function* () {
        for await (const batch of tarBatches({ kind, root }, entries)) yield inner.add(batch);
      },
      createGzip({ chunkSize: 64 * KiB }),
      async (chunks: AsyncIterable<Buffer>) => {
        for await (const chunk of chunks) writeFileSync(descriptor, outer.add(chunk));
      },
    );
    const [size, digest] = inner.result();
    const [length, sha256] = outer.result();
    renameSync(temporary, partFile(directory, { sha256 }));
    return { kind, root, offset: 0, length, sha256, size, digest };
  } finally {
    closeSync(descriptor);
    rmSync(temporary, { force: true });
  }
}

/** Refuses a path below `root` that a node could not, or would not, unpack. */
export function checkEntryPath(root: string, path: string): void {
  const whole = `${root}/${path}`;
  const bytes = Buffer.byteLength(whole);
  const refuse = (reason: string): never => {
    throw new PupistryError(`The path "${path.slice(0, 300)}" ${reason}.`, {
      advice: 'Rename or remove it.',
    });
  };
  if (!isInnerPath(path)) refuse('leaves its directory');
  // Nearly every path is too short to pass any limit.
  if (bytes <= Math.min(2 * LIMITS.pathDepth, LONGEST_NAME_BYTES)) return;
  const names = whole.split('/');
  if (bytes > LIMITS.pathBytes) refuse(`is longer than ${LIMITS.pathBytes} bytes in the tarball`);
  if (names.length > LIMITS.pathDepth) refuse(`is more than ${LIMITS.pathDepth} levels deep in the tarball`);
  if (names.some((name) => Buffer.byteLength(name) > LONGEST_NAME_BYTES)) {
    refuse(`has a name longer than ${LONGEST_NAME_BYTES} bytes`);
  }
}

/** Small entries are gathered, because each write to zlib costs a trip to another thread. */
async function* tarBatches(
  { kind, root }: Pick<Part, 'kind' | 'root'>,
  entries: PartEntries,
): AsyncGenerator<Buffer> {
  let batch: Buffer[] = [];
  let batchBytes = 0;
  let count = 1;
  const add = (bytes: Buffer): void => {
    batch.push(bytes);
    batchBytes += bytes.length;
  };
  const flush = (): Buffer => {
    const bytes = Buffer.concat(batch, batchBytes);
    [batch, batchBytes] = [[], 0];
    return bytes;
  };

  if (kind !== 'links') add(encodeHeader({ type: 'directory', path: root }));
  for await (const entry of entries) {
    checkEntry(root, entry, (count += 1));
    add(encodeHeader({ ...entry, path: `${root}/${entry.path}` }));
    if (entry.type === 'file') {
      const start = batchBytes;
      let written: number;
      if (Buffer.isBuffer(entry.content)) {
        add(entry.content);
        written = batchBytes - start;
      } else {
        yield flush();
        written = 0;
        for await (const chunk of entry.content) {
          written += chunk.length;
          yield chunk;
        }
      }
      if (written !== entry.size) throw new PupistryError(`"${entry.path}" changed size while it was read.`);
      add(paddingAfter(entry.size));
    }
    if (batchBytes >= BATCH_BYTES) yield flush();
  }
  yield flush();
}

function checkEntry(root: string, entry: PartEntry, count: number): void {
  checkEntryPath(root, entry.path);
  if (count > LIMITS.entriesPerPart) {
    throw new PupistryError(`There are more than ${LIMITS.entriesPerPart} files, at "${entry.path}".`);
  }
  if (entry.type === 'file' && entry.size > LIMITS.inflatedBytes) {
    throw new PupistryError(`"${entry.path}" is larger than ${formatBytes(LIMITS.inflatedBytes)}.`);
  }
  if (entry.type !== 'symlink') return;
  if (
    entry.target === '' ||
    entry.target.includes('\0') ||
    Buffer.byteLength(entry.target) > LIMITS.pathBytes
  ) {
    throw new PupistryError(
      `The symlink "${entry.path}" has a target that is empty, too long or holds a NUL.`,
    );
  }
}

function measure(limit: number): { add(bytes: Buffer): Buffer; result(): [number, string] } {
  const hash = createHash('sha256');
  let length = 0;
  return {
    add(bytes): Buffer {
      length += bytes.length;
      if (length > limit) throw new PupistryError(`The content is larger than ${formatBytes(limit)}.`);
      hash.update(bytes);
      return bytes;
    },
    result: () => [length, hash.digest('hex')],
  };
}
