import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { TEMPORARY_MARK } from '../basics/files.js';
import { ARCHIVE_ROOT } from '../format/artifact-index.js';
import { LIMITS } from '../format/limits.js';
import { inflateFile } from './inflate.js';
import { quoted, refuseArchive, refuseEntry } from './refusal.js';
import { type TarEntry, readTar } from './tar-reader.js';
import { type TreeEntry, chunksOf } from './tree-entry.js';
import { TreeShape, pathBelow } from './tree-shape.js';

/** The gem's tarball has a full copy of every module in every environment. */
const MOST_ENTRIES = 5 * LIMITS.entriesPerPart;

/**
 * The entries of a verified tarball that the gem published, relative to `puppetcode/`, so that each path starts
 * with its environment. A hard link comes out as a copy of its file.
 */
export async function* readGemTarball(file: string): AsyncIterable<TreeEntry> {
  const shape = new TreeShape(ARCHIVE_ROOT, MOST_ENTRIES);
  const linked = new LinkedFiles(file);
  try {
    for await (const entry of readEntries(file)) {
      if (entry.type === 'directory' && entry.path === '.') continue;
      const path = pathBelow(ARCHIVE_ROOT, entry.path);
      if (entry.type === 'directory' && path === '') continue;
      if (entry.type === 'hardlink' && !namesEarlierFile(shape, entry.target)) {
        throw refuseEntry(
          entry.path,
          `is a hard link to ${quoted(entry.target)}, which is no earlier file in it`,
        );
      }
      const resolved = entry.type === 'hardlink' ? await linked.copyFor(entry) : entry;
      for (const admitted of shape.admit({ ...resolved, path })) yield admitted;
    }
  } finally {
    await linked.discard();
  }
}

/** The entries of one environment, relative to its root. If the tarball lacks it, `lacking` is thrown at the end. */
export async function* readGemEnvironment(
  file: string,
  environment: string,
  lacking: Error,
): AsyncIterable<TreeEntry> {
  const prefix = `${environment}/`;
  let found = false;
  for await (const entry of readGemTarball(file)) {
    if (entry.path.startsWith(prefix)) yield { ...entry, path: entry.path.slice(prefix.length) };
    if (entry.path !== environment) continue;
    if (entry.type !== 'directory') throw refuseEntry(`${ARCHIVE_ROOT}/${environment}`, 'is not a directory');
    found = true;
  }
  if (!found) throw lacking;
}

/** Drops the `./` that tar puts before every name when it is given `.` to pack. */
async function* readEntries(file: string): AsyncIterable<TarEntry> {
  const plain = (name: string): string => (name.startsWith('./') ? name.slice(2) : name);
  for await (const entry of readTar(inflateFile(file, 'the tarball', LIMITS.inflatedBytes), {
    endMarker: true,
  })) {
    entry.path = plain(entry.path);
    if (entry.type === 'hardlink') entry.target = plain(entry.target);
    yield entry;
  }
}

function namesEarlierFile(shape: TreeShape, name: string): boolean {
  return name.startsWith(`${ARCHIVE_ROOT}/`) && shape.kindOf(name.slice(ARCHIVE_ROOT.length + 1)) === 'file';
}

interface SpooledFile {
  start: number;
  size: number;
  executable: boolean;
}

/** The files that hard links name. Links are rare, so the tarball is read again for them when the first one turns up. */
class LinkedFiles {
  readonly #tarball: string;
  readonly #files = new Map<string, SpooledFile>();
  #directory: string | undefined;
  #copiedBytes = 0;

  constructor(tarball: string) {
    this.#tarball = tarball;
  }

  async copyFor({ path, target }: { path: string; target: string }): Promise<TreeEntry> {
    if (this.#directory === undefined) {
      this.#directory = await mkdtemp(join(tmpdir(), TEMPORARY_MARK));
      await pipeline(this.#targetContents(), createWriteStream(join(this.#directory, 'spool')));
    }
    const spooled = this.#files.get(target);
    if (spooled === undefined) throw refuseEntry(path, 'is a hard link to another hard link');
    const { start, size, executable } = spooled;
    this.#copiedBytes += size;
    if (this.#copiedBytes > LIMITS.inflatedBytes) {
      throw refuseArchive(`its hard links come to more than ${LIMITS.inflatedBytes} bytes`);
    }
    return {
      type: 'file',
      path,
      executable,
      size,
      content: readSlice(join(this.#directory, 'spool'), start, size),
    };
  }

  async discard(): Promise<void> {
    if (this.#directory !== undefined) await rm(this.#directory, { recursive: true, force: true });
  }

  async *#targetContents(): AsyncIterable<Buffer> {
    const targets = new Set<string>();
    for await (const entry of readEntries(this.#tarball)) {
      if (entry.type === 'hardlink') targets.add(entry.target);
      if (targets.size > MOST_ENTRIES) throw refuseArchive(`it has more than ${MOST_ENTRIES} entries`);
    }
    let start = 0;
    for await (const entry of readEntries(this.#tarball)) {
      if (entry.type !== 'file' || !targets.delete(entry.path)) continue;
      this.#files.set(entry.path, { start, size: entry.size, executable: entry.executable });
      start += entry.size;
      yield* chunksOf(entry);
    }
  }
}

/** Opens the file only if the content is wanted. */
async function* readSlice(file: string, start: number, size: number): AsyncIterable<Buffer> {
  if (size > 0) yield* createReadStream(file, { start, end: start + size - 1 }) as AsyncIterable<Buffer>;
}
