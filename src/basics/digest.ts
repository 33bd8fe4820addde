import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';

/** What identifies a run of bytes. */
export interface Digested {
  sha256: string;
  length: number;
}

export function sha256(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('hex');
}

export function digestBytes(content: Uint8Array): Digested {
  return { sha256: sha256(content), length: content.length };
}

export async function digestStream(chunks: AsyncIterable<Uint8Array>): Promise<Digested> {
  const hash = createHash('sha256');
  let length = 0;
  for await (const chunk of chunks) {
    hash.update(chunk);
    length += chunk.length;
  }
  return { sha256: hash.digest('hex'), length };
}

export function digestFile(path: string): Promise<Digested> {
  return digestStream(createReadStream(path));
}

export function sameDigest(one: Digested, other: Digested): boolean {
  return one.sha256 === other.sha256 && one.length === other.length;
}
