import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { type TreeEntry, chunksOf } from '../../artifact/tree-entry.js';
import { Digester } from '../../basics/digest.js';
import { MiB } from '../../basics/units.js';
import type { FileVersion, Omission } from './result.js';

export const LARGEST_COMPARED = 8 * MiB;
/** Git's rule: a NUL this near the start makes a file binary. */
const SNIFFED_BYTES = 8000;

/** The text of the files being compared, kept on disk, each distinct one once. */
export class Contents {
  readonly #descriptor: number;
  readonly #places = new Map<string, number | Omission>();
  #end = 0;

  constructor(file: string) {
    this.#descriptor = openSync(file, 'wx+', 0o600);
  }

  async add(entry: Exclude<TreeEntry, { type: 'directory' }>): Promise<FileVersion> {
    const content = entry.type === 'symlink' ? Buffer.from(entry.target) : entry.content;
    const digester = new Digester();
    const kept: Buffer[] = [];
    for await (const chunk of chunksOf({ content })) {
      if (digester.length <= LARGEST_COMPARED) kept.push(chunk);
      digester.add(chunk);
    }
    const { sha256, length: size } = digester.result();
    if (!this.#places.has(sha256)) this.#places.set(sha256, this.#store(Buffer.concat(kept)));
    return {
      mode: entry.type === 'symlink' ? '120000' : entry.executable ? '100755' : '100644',
      size,
      sha256,
    };
  }

  read({ sha256, size }: FileVersion): Buffer | Omission {
    const place = this.#places.get(sha256);
    if (place === undefined) throw new RangeError(`The content ${sha256} was never added`);
    if (typeof place === 'string') return place;
    const bytes = Buffer.alloc(size);
    readSync(this.#descriptor, bytes, 0, size, place);
    return bytes;
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  #store(bytes: Buffer): number | Omission {
    if (bytes.subarray(0, SNIFFED_BYTES).includes(0)) return 'binary';
    if (bytes.length > LARGEST_COMPARED) return 'tooLarge';
    writeFileSync(this.#descriptor, bytes);
    this.#end += bytes.length;
    return this.#end - bytes.length;
  }
}
