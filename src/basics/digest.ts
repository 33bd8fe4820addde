import { createHash, hash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { fileChunks } from './file-chunks.js';
import { MiB } from './units.js';

/** What identifies a run of bytes. */
export interface Digested {
  sha256: string;
  length: number;
}

let spare: Buffer | undefined;

export function sha256(content: string | Uint8Array): string {
  return hash('sha256', content);
}

export function digestBytes(content: Uint8Array): Digested {
  return { sha256: sha256(content), length: content.length };
}

/** Measures bytes as they pass. */
export class Digester {
  readonly #hash = createHash('sha256');
  length = 0;

  add<T extends Uint8Array>(chunk: T): T {
    this.#hash.update(chunk);
    this.length += chunk.length;
    return chunk;
  }

  result(): Digested {
    return { sha256: this.#hash.digest('hex'), length: this.length };
  }
}

export async function digestStream(chunks: AsyncIterable<Uint8Array>): Promise<Digested> {
  const digester = new Digester();
  for await (const chunk of chunks) digester.add(chunk);
  return digester.result();
}

/** Passes the chunks on, and throws after the last unless they were those expected. Until then, none counts. */
export async function* expecting(
  expected: Digested,
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  refusal: () => Error,
): AsyncIterable<Buffer> {
  const digester = new Digester();
  for await (const chunk of chunks) yield digester.add(chunk);
  if (!sameDigest(digester.result(), expected)) throw refusal();
}

export function digestFile(path: string): Promise<Digested> {
  return digestStream(createReadStream(path));
}

/** For many small files. */
export function digestFileSync(path: string): Digested {
  const digester = new Digester();
  for (const chunk of fileChunks(path, (spare ??= Buffer.allocUnsafe(MiB)))) digester.add(chunk);
  return digester.result();
}

export function sameDigest(one: Digested, other: Digested): boolean {
  return one.sha256 === other.sha256 && one.length === other.length;
}
