// The signed record of what `bootstrap --publish` put in the store.
import * as z from 'zod';
import { MiB } from '../basics/units.js';
import { type SignedText, signedTextSchema } from './envelope.js';
import { countSchema, sha256Schema, timeSchema } from './names.js';
import { parseVersioned } from './versioned.js';

export const BOOTSTRAP_FORMAT = 1;
export const RECORD_NAME = 'the record of bootstrap files';
export const LARGEST_PUBLISHED_FILE = 512 * MiB;
export const PLATFORMS = ['linux-x64', 'linux-arm64'] as const;

/** Files are named by their digest and never pruned, as scripts in launch templates ask for them for years. */
export const bootstrapKeys = {
  record: 'bootstrap/record.json',
  file: (sha256: string): string => `bootstrap/${sha256}`,
} as const;

const fileSchema = z.object({
  sha256: sha256Schema,
  length: z.int().positive().max(LARGEST_PUBLISHED_FILE),
  /** Null for a runtime that could not be asked. */
  version: z
    .string()
    .regex(/^[\w.+-]{1,50}$/)
    .nullable(),
});

const recordSchema = z.object({
  type: z.literal('pupistry.bootstrap'),
  format: z.literal(BOOTSTRAP_FORMAT),
  fleet: z.string().min(1).max(1200),
  sequence: countSchema,
  published: timeSchema,
  signedWith: sha256Schema.nullable(),
  agent: fileSchema,
  /** By platform. A later release may know more of them. */
  runtimes: z.record(z.string().regex(/^[a-z0-9-]{1,30}$/), fileSchema),
});

const wrapperSchema = z.object({ format: z.literal(BOOTSTRAP_FORMAT), record: signedTextSchema });

export type Platform = (typeof PLATFORMS)[number];
export type PublishedFile = z.infer<typeof fileSchema>;
export type BootstrapRecord = z.infer<typeof recordSchema>;

export function parseBootstrapRecord(text: string): BootstrapRecord {
  return parseVersioned(text, { name: RECORD_NAME, format: BOOTSTRAP_FORMAT, schema: recordSchema });
}

export function parseRecordFile(content: Uint8Array): SignedText {
  return parseVersioned(content, { name: RECORD_NAME, format: BOOTSTRAP_FORMAT, schema: wrapperSchema })
    .record;
}

export function encodeRecordFile(record: SignedText): Buffer {
  return Buffer.from(JSON.stringify({ format: BOOTSTRAP_FORMAT, record }));
}
