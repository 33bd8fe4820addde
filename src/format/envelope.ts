import { z } from 'zod';
import { isReplaceable, parseVersioned } from './versioned.js';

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

/** It means only that an older workstation must not publish. Such a file may hold no list. */
const NEWER_ONLY_FORMAT = 2;
const NEWER_ONLY_NOTE = 'A channel has rollouts that Pupistry 3.1 and earlier would drop.';
export const NEWER_ONLY_CHANNEL = Buffer.from(
  JSON.stringify({ format: NEWER_ONLY_FORMAT, note: NEWER_ONLY_NOTE }),
);

const signersFileSchema = z.union([
  z.object({ format: z.literal(ENVELOPE_FORMAT), signers: signedTextSchema }),
  z.object({ format: z.literal(NEWER_ONLY_FORMAT), signers: signedTextSchema.nullable() }),
]);

export type SignedText = z.infer<typeof signedTextSchema>;
/** The content of a channel, and of a stored statement. */
export type Envelope = z.infer<typeof envelopeSchema>;

export function parseEnvelope(content: string | Uint8Array, name: string): Envelope {
  return parseVersioned(content, { name, format: ENVELOPE_FORMAT, schema: envelopeSchema });
}

export function encodeEnvelope(statement: SignedText, signers: SignedText | null): Buffer {
  return Buffer.from(JSON.stringify({ format: ENVELOPE_FORMAT, statement, signers } satisfies Envelope));
}

export function parseSignersFile(content: Uint8Array): SignedText | null {
  return parseVersioned(content, {
    name: 'the signers list',
    format: NEWER_ONLY_FORMAT,
    schema: signersFileSchema,
  }).signers;
}

export function encodeSignersFile(signers: SignedText | null, newerOnly = false): Buffer {
  return Buffer.from(JSON.stringify({ format: newerOnly ? NEWER_ONLY_FORMAT : ENVELOPE_FORMAT, signers }));
}

/** The same list in the other format; undefined where there is then nothing to store. A damaged file holds none. */
export function markSignersFile(content: Uint8Array | undefined, newerOnly: boolean): Buffer | undefined {
  let signers: SignedText | null = null;
  try {
    signers = content === undefined ? null : parseSignersFile(content);
  } catch (error) {
    if (!isReplaceable(error)) throw error;
  }
  return signers === null && !newerOnly ? undefined : encodeSignersFile(signers, newerOnly);
}
