import { z } from 'zod';
import { LIMITS } from './limits.js';
import { CHANNEL_NAME, countSchema, listSchema, sha256Schema, timeSchema, versionSchema } from './names.js';
import { parseVersioned } from './versioned.js';

export const STATEMENT_FORMAT = 1;
export const LONGEST_MESSAGE = 2000;
export const LONGEST_ACTION = 40;

const message = z.string().max(LONGEST_MESSAGE);

const indexBytesSchema = z.object({ sha256: sha256Schema, length: countSchema.max(LIMITS.indexBytes) });

export const releaseSchema = z.object({
  version: versionSchema,
  tarball: z.object({ sha256: sha256Schema, length: countSchema.max(LIMITS.tarballBytes) }),
  index: indexBytesSchema,
  /** The first gzip member of the index, which a node may have from an earlier release. */
  indexStem: indexBytesSchema,
  /** Base64 of a detached signature over the tarball. Only gem nodes check it. */
  gpgsig: z.base64().max(16_384).nullable(),
});

const candidateSchema = z.object({
  release: releaseSchema,
  percent: z.number().min(0).max(100),
  /** A node's facts must match all of these. A dotted name reaches into a structured fact. */
  where: listSchema(z.object({ fact: z.string().min(1).max(200), value: z.string().max(1000) }), 20),
});

const statementSchema = z.object({
  /** Keeps a signature made for another purpose from passing as a statement. */
  type: z.literal('pupistry.statement'),
  format: z.literal(STATEMENT_FORMAT),
  fleet: z.string().min(1).max(1200),
  channel: z.string().regex(CHANNEL_NAME),
  sequence: countSchema,
  /** The digest of the statement that this one replaced. */
  previous: sha256Schema.nullable(),
  published: timeSchema,
  publisher: z.string().max(300),
  /** SHA-256 of the public key that comes with the signature, so that nobody can pad or trim it. */
  signedWith: sha256Schema.nullable(),
  /** The command that made it. Free text, so that a new command needs no new format. */
  action: z.string().max(LONGEST_ACTION),
  message: message.nullable(),
  expires: timeSchema.nullable(),
  freeze: z.object({ reason: message, since: timeSchema }).nullable(),
  stable: releaseSchema,
  /** The statement whose stable release `rollback` returns to; null when there is none. */
  rollbackTo: sha256Schema.nullable(),
  candidate: candidateSchema.nullable(),
});

export type Release = z.infer<typeof releaseSchema>;
export type Candidate = z.infer<typeof candidateSchema>;
export type FactCondition = Candidate['where'][number];
export type Statement = z.infer<typeof statementSchema>;
/** A statement or a signers list. */
export type Dated = Pick<Statement, 'published' | 'expires'>;
/** A candidate as `--json` shows it. */
export type RolloutSummary = Omit<Candidate, 'release'> & { version: string };

export function parseStatement(text: string): Statement {
  return parseVersioned(text, { name: 'the statement', format: STATEMENT_FORMAT, schema: statementSchema });
}

export function releasesOf({ stable, candidate }: Statement): Release[] {
  return candidate === null ? [stable] : [stable, candidate.release];
}

/** The release that a statement is about: the one being rolled out, or else the stable one. */
export function newestRelease({ stable, candidate }: Statement): Release {
  return candidate?.release ?? stable;
}

export function summariseRollout(candidate: Candidate | null): RolloutSummary | null {
  return (
    candidate && { version: candidate.release.version, percent: candidate.percent, where: candidate.where }
  );
}

export function isExpired({ expires }: { expires: string | null }, now: Date): boolean {
  return expires !== null && Date.parse(expires) <= now.getTime();
}

/** In seconds; null for what never expires. */
export function lifetimeOf({ published, expires }: Dated): number | null {
  return expires === null ? null : (Date.parse(expires) - Date.parse(published)) / 1000;
}
