// One sender's object for one rule, as bytes in the store.
import { sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import { KiB } from '../basics/units.js';
import { parseExactJson } from '../facts/exact-json.js';
import type { Member, Rule } from '../format/roster.js';
import {
  type Content,
  SHARED_FORMAT,
  SHARED_LIMITS,
  type SharedText,
  contentSchema,
  sharedObjectSchema,
  sharedTextSchema,
} from '../format/shared-data.js';
import { parseVersioned } from '../format/versioned.js';
import { type Expectation, verifyClaim } from '../trust/node-claims.js';

/**
 * A heartbeat signs the same content again, and a listing's etag cannot tell that from a change. So an object is padded
 * until its size, divided by this, leaves its revision. It is only a hint, which spares receivers a download.
 */
export const REVISIONS = 256;
/** Room for an object's names, times, signature and padding. */
const ENVELOPE_BYTES = 8 * KiB;

/** PuppetDB also forgets a node after a week. The members of a group are often gone for good. */
const DEFAULT_SECONDS = { node: 7 * 86_400, group: 86_400 };

export function lifetimeSeconds({ expires }: Pick<Rule, 'expires'>, kind: Member['kind']): number {
  return expires ?? DEFAULT_SECONDS[kind];
}

/** Content is JSON in JSON in JSON, so each quote in it takes eight bytes. */
export function fitsObject(content: string): boolean {
  const sealed = Buffer.byteLength(JSON.stringify(JSON.stringify(content)));
  return sealed + ENVELOPE_BYTES <= SHARED_LIMITS.objectBytes;
}

export function sealObject(
  said: Omit<SharedText, 'format' | 'kind'>,
  revision: number,
  sign: (text: string) => string,
): Buffer {
  const text = JSON.stringify({ format: SHARED_FORMAT, kind: 'shared', ...said });
  const bytes = Buffer.from(JSON.stringify({ format: SHARED_FORMAT, text, signature: sign(text) }));
  const size = Math.ceil(bytes.length / REVISIONS) * REVISIONS + (revision % REVISIONS);
  return Buffer.concat([bytes, Buffer.alloc(size - bytes.length, ' ')]);
}

export interface OpenedObject {
  said: SharedText;
  member: Member;
  /** Of the signed text. */
  digest: string;
}

/** The verified object; or else why it is refused, as the rest of a sentence. */
export function openObject(
  bytes: Uint8Array,
  expected: Omit<Expectation, 'kind'> & { rule: string },
): OpenedObject | string {
  try {
    const format = { name: 'it', format: SHARED_FORMAT };
    const { text, signature } = parseVersioned(bytes, { ...format, schema: sharedObjectSchema });
    const said = parseVersioned(text, { ...format, schema: sharedTextSchema });
    const member = verifyClaim({ text, signature, claim: said }, { ...expected, kind: 'shared' });
    if (typeof member === 'string') return member;
    if (said.rule !== expected.rule) return `it was signed for rule ${said.rule}`;
    if (said.content !== null && readContent(said.content) === undefined)
      return 'its content is malformed, or past a limit';
    return { said, member, digest: sha256(text) };
  } catch (error) {
    if (!(error instanceof RefusedError)) throw error;
    return error.message.replace(/^C|\.$/g, (found) => (found === 'C' ? 'c' : ''));
  }
}

export function readContent(text: string): Content | undefined {
  try {
    return contentSchema.safeParse(parseExactJson(text)).data;
  } catch {
    return undefined;
  }
}
