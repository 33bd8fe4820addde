import { z } from 'zod';
import { parseVersioned } from './versioned.js';

const ENVELOPE_FORMAT = 1;

export const signedTextSchema = z.object({
  /** JSON kept as text, so that the signed bytes are never re-encoded. */
  text: z.string(),
  /** Base64 of a detached OpenPGP signature over the text; null under `gpg_disable`. */
  signature: z.base64().nullable(),
  /** Base64 of the signer's public key. It counts only if its fingerprint is trusted. */
  key: z.base64().nullable(),
});

const envelopeSchema = z.object({
  format: z.literal(ENVELOPE_FORMAT),
  statement: signedTextSchema,
  /** Travels with the statement, so that one request brings a node all that it needs to decide. */
  signers: signedTextSchema.nullable(),
});

const signersFileSchema = z.object({ format: z.literal(ENVELOPE_FORMAT), signers: signedTextSchema });

export type SignedText = z.infer<typeof signedTextSchema>;
/** The content of a channel, and of a stored statement. */
export type Envelope = z.infer<typeof envelopeSchema>;

export function parseEnvelope(content: string | Uint8Array, name: string): Envelope {
  return parseVersioned(content, { name, format: ENVELOPE_FORMAT, schema: envelopeSchema });
}

export function encodeEnvelope(statement: SignedText, signers: SignedText | null): Buffer {
  return Buffer.from(JSON.stringify({ format: ENVELOPE_FORMAT, statement, signers } satisfies Envelope));
}

export function parseSignersFile(content: Uint8Array): SignedText {
  return parseVersioned(content, {
    name: 'the signers list',
    format: ENVELOPE_FORMAT,
    schema: signersFileSchema,
  }).signers;
}

export function encodeSignersFile(signers: SignedText): Buffer {
  return Buffer.from(JSON.stringify({ format: ENVELOPE_FORMAT, signers }));
}
