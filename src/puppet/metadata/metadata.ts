import * as z from 'zod';
import { decodeLeniently } from '../../basics/decode.js';

const text = z.string().trim().min(1).max(1000).nullable().catch(null);

export const metadataSchema = z.object({
  name: text,
  version: text,
  dependencies: z.array(z.object({ name: z.string().max(1000), version_requirement: text })).nullish(),
});

/** What matters here of a module's metadata.json. */
export type Metadata = z.infer<typeof metadataSchema>;

/** Undefined when it is not what Puppet could read. */
export function parseMetadata(content: Buffer | undefined): Metadata | undefined {
  try {
    return content && metadataSchema.parse(JSON.parse(decodeLeniently(content)));
  } catch {
    return undefined;
  }
}
