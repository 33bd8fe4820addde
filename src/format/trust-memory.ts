import * as z from 'zod';
import { signedTextSchema } from './envelope.js';
import { countSchema, fingerprintSchema, sha256Schema } from './names.js';

const floorSchema = z.object({
  channel: z.string(),
  fleet: z.string(),
  sequence: countSchema,
  digest: sha256Schema,
  /** The primary key, and the key or subkey that made the signature. Null for an unsigned statement. */
  signer: fingerprintSchema.nullable(),
  signingKey: fingerprintSchema.nullable(),
});

/** What a node or workstation remembers, so that the store cannot turn back time. */
export const trustMemorySchema = z.object({
  /** The fleet of the last accepted statement; null until there has been one. */
  fleet: z.string().nullable(),
  /** The newest statement accepted from each signing key, for each channel. */
  floors: z.array(floorSchema),
  /** The newest signers list accepted. */
  signers: signedTextSchema.nullable(),
  /** Public keys (base64) by fingerprint: the newest copy, and any others that hold a revocation. */
  keys: z.record(fingerprintSchema, z.array(z.base64())),
  /** The one key that the gem's short `gpg_signing_key` was found to mean. */
  shortKey: z.object({ id: z.string(), fingerprint: fingerprintSchema }).nullable(),
});

export type Floor = z.infer<typeof floorSchema>;
export type TrustMemory = z.infer<typeof trustMemorySchema>;

export function emptyTrustMemory(): TrustMemory {
  return { fleet: null, floors: [], signers: null, keys: {}, shortKey: null };
}
