import { type Hash, createHash } from 'node:crypto';
import {
  createReadStream,
  createWriteStream,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createDeflate, deflateSync } from 'node:zlib';
import { PupistryError } from '../../../basics/errors.js';
import { fileChunks } from '../../../basics/file-chunks.js';
import { temporaryNameFor } from '../../../basics/files.js';
import { type GitObject, LARGEST_BUFFERED, type ObjectSource } from '../object-reader.js';

const QUICKLY = { level: 1 };

type Place = { type: string; size: number } & ({ content: Buffer } | { file: string });

/** Git objects that are in no repository: files stay where they are. Reading them needs no git. */
export class DiskObjects implements ObjectSource {
  private readonly places = new Map<string, Place>();
  private readonly buffer = Buffer.allocUnsafe(LARGEST_BUFFERED);

  constructor(private readonly idLength: number) {}

  add(type: string, content: Buffer): string {
    return this.place({ type, size: content.length, content }, [content]);
  }

  addFile(file: string, size: number): string {
    return this.place({ type: 'blob', size, file }, fileChunks(file, this.buffer));
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- other sources have to wait
  async *read(ids: readonly string[]): AsyncGenerator<GitObject, void> {
    for (const id of ids) yield this.object(id);
  }

  sizes(ids: readonly string[]): number[] {
    return ids.map((id) => this.places.get(id)?.size ?? 0);
  }

  /** Copies them into a repository, as loose objects. */
  async storeIn(directory: string): Promise<void> {
    for (const id of this.places.keys()) {
      const file = join(directory, 'objects', id.slice(0, 2), id.slice(2));
      if (existsSync(file)) continue;
      mkdirSync(dirname(file), { recursive: true });
      const temporary = temporaryNameFor(directory);
      try {
        await writeLoose(this.object(id), temporary);
        renameSync(temporary, file);
      } finally {
        rmSync(temporary, { force: true });
      }
    }
  }

  private place(place: Place, chunks: Iterable<Buffer>): string {
    const hash = this.hashFor(place);
    for (const chunk of chunks) hash.update(chunk);
    const id = hash.digest('hex');
    this.places.set(id, place);
    return id;
  }

  /** Parts are cached under these ids, so a file must still be what was hashed. */
  private object(id: string): GitObject {
    const place = this.places.get(id);
    if (place === undefined) throw new RangeError(`Object ${id} was never added.`);
    if ('content' in place) return place;
    const { type, size, file } = place;
    const hash = this.hashFor(place);
    function finish(length: number): void {
      if (length !== size || hash.digest('hex') !== id)
        throw new PupistryError(`${file} changed while it was read.`, { advice: 'Run the command again.' });
    }
    async function* stream(): AsyncGenerator<Buffer> {
      let length = 0;
      for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
        hash.update(chunk);
        length += chunk.length;
        yield chunk;
      }
      finish(length);
    }
    if (size > LARGEST_BUFFERED) return { type, size, content: stream() };
    const content = readFileSync(file);
    hash.update(content);
    finish(content.length);
    return { type, size, content };
  }

  private hashFor(place: Place): Hash {
    return createHash(this.idLength === 64 ? 'sha256' : 'sha1').update(headerOf(place));
  }
}

function headerOf({ type, size }: Pick<GitObject, 'type' | 'size'>): Buffer {
  return Buffer.from(`${type} ${size}\0`);
}

async function writeLoose({ content, ...object }: GitObject, file: string): Promise<void> {
  if (Buffer.isBuffer(content))
    return writeFileSync(file, deflateSync(Buffer.concat([headerOf(object), content]), QUICKLY));
  async function* whole(): AsyncGenerator<Buffer> {
    yield headerOf(object);
    yield* content as AsyncIterable<Buffer>;
  }
  await pipeline(whole, createDeflate(QUICKLY), createWriteStream(file));
}
