// A package part: one encrypted file, as a gzip member of its own. A roster's part has the same form.
import { readFile } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { gunzipSync, gzipSync } from 'node:zlib';
import { partFile } from '../artifact/artifact.js';
import { quoted, refuseArchive } from '../artifact/refusal.js';
import { readTar } from '../artifact/tar-reader.js';
import { encodeHeader, paddingAfter } from '../artifact/tar-writer.js';
import { wholeFile } from '../artifact/tree-entry.js';
import { sha256 } from '../basics/digest.js';
import type { Part } from '../format/artifact-index.js';
import { MOST_DATA_BYTES } from '../format/data-package.js';

/** Leaves room for tar's headers and for S/MIME's base64. */
export const LARGEST_PACKAGE = 4 * MOST_DATA_BYTES;

export function makePackagePart(
  root: string,
  ciphertext: Buffer,
  kind: Part['kind'] = 'package',
): { part: Part; bytes: Buffer } {
  const header = encodeHeader({ type: 'file', path: root, size: ciphertext.length });
  const entry = Buffer.concat([header, ciphertext, paddingAfter(ciphertext.length)]);
  const bytes = gzipSync(entry, { level: 1 });
  const stored = { offset: 0, length: bytes.length, sha256: sha256(bytes) };
  return { bytes, part: { kind, root, ...stored, size: entry.length, digest: sha256(entry) } };
}

/** The ciphertext in a part that `fetchParts` has fetched. */
export async function readPackagePart(partsDirectory: string, part: Part): Promise<Buffer> {
  const refusal = refuseArchive(`the package ${quoted(part.root)} is not what the index says`);
  const entries = inflateWithin(
    await readFile(partFile(partsDirectory, part)),
    Math.min(part.size, LARGEST_PACKAGE),
  );
  if (entries?.length !== part.size || sha256(entries) !== part.digest) throw refusal;
  let ciphertext: Buffer | undefined;
  for await (const entry of readTar(Readable.from([entries]), { endMarker: false })) {
    if (entry.type !== 'file' || entry.path !== part.root || ciphertext !== undefined) throw refusal;
    ciphertext = await wholeFile(entry);
  }
  if (ciphertext === undefined) throw refusal;
  return ciphertext;
}

/** Undefined for what is not gzip, or is longer. */
export function inflateWithin(bytes: Buffer, limit: number): Buffer | undefined {
  try {
    return gunzipSync(bytes, { maxOutputLength: limit });
  } catch {
    return undefined;
  }
}
