import { createHash } from 'node:crypto';
import { constants, createReadStream, rmSync, statSync } from 'node:fs';
import { copyFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { wholeFile } from '../../../artifact/tree-entry.js';
import { digestFile } from '../../../basics/digest.js';
import { temporaryNameFor } from '../../../basics/files.js';
import { cachePath } from '../../../settings/paths.js';
import type { Settings } from '../../../settings/schema.js';
import { makeRoomFor, markUsed } from '../../record-cache.js';
import { CacheDamage } from '../cache-damage.js';
import { type GitObject, LARGEST_BUFFERED, type ObjectSource } from '../object-reader.js';
import type { LfsPointer } from './lfs-pointer.js';

export function lfsDirectory(settings: Settings): string {
  return cachePath(settings, 'lfs');
}

/** The content of Git LFS files in the cache, by SHA-256. It is checked on the way in and on the way out. */
export class LfsObjects implements ObjectSource {
  readonly directory: string;

  constructor(settings: Settings) {
    this.directory = lfsDirectory(settings);
  }

  /** Asking counts as using it. */
  holds({ oid, size }: LfsPointer): boolean {
    const file = join(this.directory, oid);
    const status = statSync(file, { throwIfNoEntry: false });
    if (status?.isFile() !== true || status.size !== size) return false;
    markUsed(file);
    return true;
  }

  /** Copies a file in, if it is what the pointer names. It may be a hard link into somebody's repository. */
  async add({ oid, size }: LfsPointer, file: string): Promise<void> {
    if (statSync(file, { throwIfNoEntry: false })?.size !== size) return;
    const target = makeRoomFor(join(this.directory, oid));
    const temporary = temporaryNameFor(target);
    try {
      await copyFile(file, temporary, constants.COPYFILE_FICLONE);
      if ((await digestFile(temporary)).sha256 === oid) await rename(temporary, target);
    } finally {
      rmSync(temporary, { force: true });
    }
  }

  sizes(oids: readonly string[]): number[] {
    return oids.map((oid) => this.sizeOf(oid));
  }

  async *read(oids: readonly string[]): AsyncGenerator<GitObject, void> {
    for (const oid of oids) {
      const [size, content] = [this.sizeOf(oid), this.stream(oid)];
      yield { type: 'blob', size, content: size > LARGEST_BUFFERED ? content : await wholeFile({ content }) };
    }
  }

  private sizeOf(oid: string): number {
    const status = statSync(join(this.directory, oid), { throwIfNoEntry: false });
    if (status === undefined) throw new CacheDamage(this.directory, `object ${oid} is missing`);
    return status.size;
  }

  private async *stream(oid: string): AsyncGenerator<Buffer> {
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(join(this.directory, oid)) as AsyncIterable<Buffer>) {
      hash.update(chunk);
      yield chunk;
    }
    if (hash.digest('hex') !== oid)
      throw new CacheDamage(this.directory, `object ${oid} has the wrong content`);
  }
}
