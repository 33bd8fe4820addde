import { createHash } from 'node:crypto';
import { type FileHandle, lstat, mkdir, open, readFile, readdir, rename, rm, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { digestStream, sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import {
  TEMPORARY_MARK,
  temporaryNameFor,
  unlessMissing,
  withTemporaryDirectory,
  writeFileAtomic,
} from '../../basics/files.js';
import { formatBytes } from '../../basics/units.js';
import { ARCHIVE_LIMITS } from './members.js';
import { readChunks } from './unpack.js';

/** It is part of each record's name, so releases with other formats can share a cache without meeting. */
const RECORD_FORMAT = 1;
const ABANDONED_AFTER_SECONDS = 6 * 3600;

const recordSchema = z.object({ format: z.literal(RECORD_FORMAT), value: z.unknown(), check: z.string() });

/**
 * Archives under their SHA-256, and records of what sources last answered. Each arrives by a rename and is
 * checked when read, so nothing here needs a lock: whatever is missing or damaged is fetched again.
 */
export class DownloadCache {
  constructor(private readonly directory: string) {}

  /** Also marks it as used. Its bytes are not checked until it is opened. */
  hasArchive(digest: string): Promise<boolean> {
    return touchFile(this.#archiveFile(digest));
  }

  /** Undefined when it is missing or damaged. Once it is open, pruning cannot take it away. */
  async openArchive(digest: string): Promise<FileHandle | undefined> {
    if (!(await this.hasArchive(digest))) return undefined;
    const handle = await unlessMissing(open(this.#archiveFile(digest)));
    let intact = false;
    try {
      intact = handle !== undefined && (await digestStream(readChunks(handle))).sha256 === digest;
      return intact ? handle : undefined;
    } finally {
      if (!intact) await handle?.close();
    }
  }

  /** Returns the SHA-256. */
  storeArchive(chunks: AsyncIterable<Buffer>): Promise<string> {
    return this.withWorkDirectory(async (directory) => {
      const hash = createHash('sha256');
      const incoming = join(directory, 'archive');
      await writeFileAtomic(incoming, measured(chunks, hash), { mode: 0o600, durable: false });
      const digest = hash.digest('hex');
      await rename(incoming, await makeRoomFor(this.#archiveFile(digest)));
      return digest;
    });
  }

  async recall<T>(key: readonly string[], schema: z.ZodType<T>): Promise<T | undefined> {
    const file = this.#recordFile(key);
    if (!(await touchFile(file))) return undefined;
    try {
      const { value, check } = recordSchema.parse(JSON.parse(await readFile(file, 'utf8')));
      return check === sha256(JSON.stringify([key, value])) ? schema.parse(value) : undefined;
    } catch {
      return undefined;
    }
  }

  async remember(key: readonly string[], value: unknown): Promise<void> {
    const record = { format: RECORD_FORMAT, value, check: sha256(JSON.stringify([key, value])) };
    const file = await makeRoomFor(this.#recordFile(key));
    await writeFileAtomic(file, JSON.stringify(record), { mode: 0o600, durable: false });
  }

  withWorkDirectory<T>(work: (directory: string) => Promise<T>): Promise<T> {
    return withTemporaryDirectory(work, join(this.directory, 'work'));
  }

  /** A file with no name, which vanishes when it is closed or its process dies. */
  async openSpool(): Promise<FileHandle> {
    const file = await makeRoomFor(temporaryNameFor(join(this.directory, 'work', 'spool')));
    const handle = await open(file, 'wx+', 0o600);
    await rm(file, { force: true });
    return handle;
  }

  async prune(unusedForSeconds: number): Promise<void> {
    for (const folder of ['archives', 'records', 'work']) {
      for (const name of (await unlessMissing(readdir(join(this.directory, folder)))) ?? []) {
        const path = join(this.directory, folder, name);
        const keepSeconds = name.includes(TEMPORARY_MARK) ? ABANDONED_AFTER_SECONDS : unusedForSeconds;
        const status = await unlessMissing(lstat(path));
        if (status && Date.now() - status.mtimeMs > keepSeconds * 1000) {
          await rm(path, { recursive: true, force: true });
        }
      }
    }
  }

  #archiveFile(digest: string): string {
    return join(this.directory, 'archives', digest);
  }

  #recordFile(key: readonly string[]): string {
    return join(this.directory, 'records', `${sha256(JSON.stringify([RECORD_FORMAT, ...key]))}.json`);
  }
}

async function* measured(
  chunks: AsyncIterable<Buffer>,
  hash: { update(chunk: Buffer): unknown },
): AsyncGenerator<Buffer> {
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.length;
    if (length > ARCHIVE_LIMITS.downloadBytes) {
      const limit = formatBytes(ARCHIVE_LIMITS.downloadBytes);
      throw new PupistryError(`The archive is larger than the limit of ${limit}.`);
    }
    hash.update(chunk);
    yield chunk;
  }
}

/** False unless a plain file is there. */
async function touchFile(path: string): Promise<boolean> {
  if ((await unlessMissing(lstat(path)))?.isFile() !== true) return false;
  const now = new Date();
  await unlessMissing(utimes(path, now, now));
  return true;
}

async function makeRoomFor(file: string): Promise<string> {
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  if ((await unlessMissing(lstat(file)))?.isDirectory()) await rm(file, { recursive: true, force: true });
  return file;
}
