import type { z } from 'zod';
import { type ErrorDetails, type PupistryError, RefusedError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';

/** Something written by a later release. It is not damaged, so nothing may replace or repair it. */
export class NewerFormatError extends RefusedError {}

/** A refusal of something that its owner may write anew. */
export function isReplaceable(error: unknown): error is RefusedError {
  return error instanceof RefusedError && !(error instanceof NewerFormatError);
}

export interface VersionedFormat<T> {
  /** How messages name it, such as "the index". */
  name: string;
  /** The highest `format` that this release understands. */
  format: number;
  schema: z.ZodType<T>;
  /** In place of JSON.parse. */
  parse?: (text: string) => unknown;
  /** The error for malformed content; RefusedError when absent. */
  Malformed?: new (message: string, details?: ErrorDetails) => PupistryError;
}

/** Reads a JSON document that has a `format` number. */
export function parseVersioned<T>(content: string | Uint8Array, expected: VersionedFormat<T>): T {
  const { name, format, schema, Malformed = RefusedError, parse = JSON.parse } = expected;
  let document: unknown;
  try {
    document = parse(typeof content === 'string' ? content : Buffer.from(content).toString());
  } catch (cause) {
    throw new Malformed(`Cannot read ${name}: it is not whole, valid JSON.`, { cause });
  }
  const found: unknown = (document as { format?: unknown } | null)?.format;
  if (typeof found === 'number' && found > format) {
    throw new NewerFormatError(
      `Cannot read ${name}: it has format ${found}, and this Pupistry knows ${format}.`,
      {
        advice: 'Upgrade Pupistry on this machine.',
      },
    );
  }
  const result = schema.safeParse(document);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const where = excerpt(issue?.path.map(String).join('.') ?? '') || 'the document';
  throw new Malformed(`Cannot read ${name}: ${where}: ${issue?.message ?? 'invalid'}.`);
}
