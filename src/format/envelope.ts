import * as z from 'zod';
import { signedStringSchema } from './names.js';
import { isReplaceable, parseVersioned } from './versioned.js';

const ENVELOPE_FORMAT = 1;

export const signedTextSchema = z.object({
  /** JSON kept as text, so that the signed bytes are never re-encoded. */
  text: signedStringSchema,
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

/**
 * The formats of signers.json, by what the channels have. A higher one means only that an older workstation must not
 * publish, and such a file may hold no list.
 */
export const SIGNERS_FORMATS = { plain: ENVELOPE_FORMAT, rollouts: 2, rosters: 3 } as const;
export type SignersFormat = (typeof SIGNERS_FORMATS)[keyof typeof SIGNERS_FORMATS];

const NEWER_ONLY_NOTE = 'A channel has rollouts that Pupistry 3.1 and earlier would drop.';
export const NEWER_ONLY_CHANNEL = Buffer.from(
  JSON.stringify({ format: SIGNERS_FORMATS.rollouts, note: NEWER_ONLY_NOTE }),
);

const signersFileSchema = z.union([
  z.object({ format: z.literal(ENVELOPE_FORMAT), signers: signedTextSchema }),
  z.object({
    format: z.literal([SIGNERS_FORMATS.rollouts, SIGNERS_FORMATS.rosters]),
    signers: signedTextSchema.nullable(),
  }),
]);

type SignersFile = z.infer<typeof signersFileSchema>;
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
  return parseWholeSignersFile(content).signers;
}

export function encodeSignersFile(
  signers: SignedText | null,
  format: SignersFormat = SIGNERS_FORMATS.plain,
): Buffer {
  return Buffer.from(JSON.stringify({ format, signers }));
}

/** For a file that is about to be replaced. One that is missing or damaged holds no list, and keeps nobody out. */
export function salvageSignersFile(content: Uint8Array | undefined): {
  format: SignersFormat;
  signers: SignedText | null;
} {
  try {
    if (content !== undefined) return parseWholeSignersFile(content);
  } catch (error) {
    if (!isReplaceable(error)) throw error;
  }
  return { format: SIGNERS_FORMATS.plain, signers: null };
}

function parseWholeSignersFile(content: Uint8Array): SignersFile {
  return parseVersioned(content, {
    name: 'the signers list',
    format: SIGNERS_FORMATS.rosters,
    schema: signersFileSchema,
  });
}
