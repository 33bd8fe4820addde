import { buffer } from 'node:stream/consumers';
import { z } from 'zod';
import type { TreeEntry } from '../../artifact/tree-entry.js';
import { decodeLeniently } from '../../basics/decode.js';
import { MiB } from '../../basics/units.js';

const LARGEST_FILE = 4 * MiB;

const text = z.string().trim().min(1).max(1000).nullable().catch(null);

const metadataSchema = z.object({
  name: text,
  version: text,
  dependencies: z.array(z.object({ name: z.string().max(1000), version_requirement: text })).nullish(),
});

/** What matters here of a module's metadata.json. */
export type Metadata = z.infer<typeof metadataSchema>;

/** Undefined when it is not what Puppet could read. */
export function parseMetadata(content: Buffer | undefined): Metadata | undefined {
  return parseJson(content, metadataSchema);
}

export function parseJson<T>(content: Buffer | undefined, schema: z.ZodType<T>): T | undefined {
  try {
    return content && schema.parse(JSON.parse(decodeLeniently(content)));
  } catch {
    return undefined;
  }
}

/** Undefined for what is not a file, or is too large for a configuration file. */
export async function smallContent(entry: TreeEntry): Promise<Buffer | undefined> {
  if (entry.type !== 'file' || entry.size > LARGEST_FILE) return undefined;
  return Buffer.isBuffer(entry.content) ? Buffer.from(entry.content) : buffer(entry.content);
}
