import * as z from 'zod';
import { LIMITS } from './limits.js';
import { countSchema, fingerprintSchema, listSchema, sha256Schema, timeSchema } from './names.js';
import { parseVersioned } from './versioned.js';

export const SIGNERS_FORMAT = 1;

const signersListSchema = z.object({
  type: z.literal('pupistry.signers'),
  format: z.literal(SIGNERS_FORMAT),
  fleet: z.string().min(1).max(1200),
  sequence: countSchema,
  published: timeSchema,
  signedWith: sha256Schema,
  expires: timeSchema.nullable(),
  /** Fingerprints alone, to keep channels small: each statement brings its signer's key. */
  keys: listSchema(z.object({ fingerprint: fingerprintSchema, name: z.string().max(300) }), LIMITS.signers),
});

export type SignersList = z.infer<typeof signersListSchema>;
export type ListedSigner = SignersList['keys'][number];

export function parseSignersList(text: string): SignersList {
  return parseVersioned(text, {
    name: 'the signers list',
    format: SIGNERS_FORMAT,
    schema: signersListSchema,
  });
}
