import { lstatSync, readFileSync } from 'node:fs';
import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { z } from 'zod';
import { Digester, digestStream, sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { readChunks } from '../../basics/file-chunks.js';
import {
  temporaryNameFor,
  unlessMissing,
  withTemporaryDirectory,
  writeFileAtomic,
} from '../../basics/files.js';
import { removeSync } from '../../basics/remove.js';
import { formatBytes } from '../../basics/units.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache, downloadsDirectory, makeRoomFor, markUsed } from '../record-cache.js';
import { ARCHIVE_LIMITS } from './members.js';

/**
 * Archives under their SHA-256, and records of what sources last answered. Each arrives by a rename and is
 * checked when read: whatever is missing or damaged is fetched again.
 */
export class DownloadCache {
  private readonly directory: string;
  private readonly records: RecordCache<unknown>;
  /** Of this command: what arrived new, what a module took, and what turned out to be no usable archive. */
  readonly #arrived = new Set<string>();
  readonly #taken = new Set<string>();
  readonly #refused = new Set<string>();

  constructor(settings: Settings) {
    this.directory = downloadsDirectory(settings);
    // One scope for all releases, so that an offline build works after an upgrade.
    this.records = new RecordCache(settings, 'downloads 1');
  }

  /** Also marks it as used. Its bytes are not checked until it is opened. */
  hasArchive(digest: string): boolean {
    const file = this.#archiveFile(digest);
    const isThere = lstatSync(file, { throwIfNoEntry: false })?.isFile() === true;
    if (isThere) markUsed(file);
    return isThere;
  }

  /** Undefined when it is missing or damaged. Once it is open, pruning cannot take it away. */
  async openArchive(digest: string): Promise<FileHandle | undefined> {
    if (!this.hasArchive(digest)) return undefined;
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
      const digester = new Digester();
      const incoming = join(directory, 'archive');
      await writeFileAtomic(incoming, measured(chunks, digester), { mode: 0o600, durable: false });
      const digest = digester.result().sha256;
      if (!this.hasArchive(digest)) this.#arrived.add(digest);
      await rename(incoming, makeRoomFor(this.#archiveFile(digest)));
      return digest;
    });
  }

  take(digest: string): void {
    this.#taken.add(digest);
  }

  refuse(digest: string): void {
    this.#refused.add(digest);
  }

  /** Last of all, since another module may be reading the same bytes. A download that no module took had a wrong checksum. */
  removeRefused(): void {
    const untaken = [...this.#arrived].filter((digest) => !this.#taken.has(digest));
    for (const digest of [...untaken, ...this.#refused]) removeSync(this.#archiveFile(digest));
  }

  /** A record in the earlier format comes first. It can only be the newer one, since `remember` removes it. */
  recall<T>(key: readonly string[], schema: z.ZodType<T>): T | undefined {
    return schema.safeParse(this.#earlierRecord(key) ?? this.records.get(key)).data;
  }

  remember(key: readonly string[], value: unknown): void {
    this.records.set(key, value);
    removeSync(this.#earlierFile(key));
  }

  withWorkDirectory<T>(work: (directory: string) => Promise<T>): Promise<T> {
    return withTemporaryDirectory(work, join(this.directory, 'work'));
  }

  /** A file with no name, which vanishes when it is closed or its process dies. */
  async openSpool(): Promise<FileHandle> {
    const file = makeRoomFor(temporaryNameFor(join(this.directory, 'work', 'spool')));
    const handle = await open(file, 'wx+', 0o600);
    await rm(file, { force: true });
    return handle;
  }

  #archiveFile(digest: string): string {
    return join(this.directory, 'archives', digest);
  }

  /** Earlier releases kept these records here, and an offline build may have no others. */
  #earlierFile(key: readonly string[]): string {
    return join(this.directory, 'records', `${sha256(JSON.stringify([1, ...key]))}.json`);
  }

  #earlierRecord(key: readonly string[]): unknown {
    const file = this.#earlierFile(key);
    try {
      const { value, check } = JSON.parse(readFileSync(file, 'utf8')) as Record<string, unknown>;
      markUsed(file);
      return check === sha256(JSON.stringify([key, value])) ? value : undefined;
    } catch {
      return undefined;
    }
  }
}

async function* measured(chunks: AsyncIterable<Buffer>, digester: Digester): AsyncGenerator<Buffer> {
  const limit = ARCHIVE_LIMITS.downloadBytes;
  for await (const chunk of chunks) {
    if (digester.length + chunk.length > limit)
      throw new PupistryError(`The archive is larger than the limit of ${formatBytes(limit)}.`);
    yield digester.add(chunk);
  }
}
