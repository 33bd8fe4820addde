import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';

/** The only file access in this folder. A bundler replaces this module with one that inlines the bytes. */
export function prismWasm(): Promise<Uint8Array> {
  return readFile(createRequire(import.meta.url).resolve('@ruby/prism/src/prism.wasm'));
}
