import * as z from 'zod';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { LIMITS } from './limits.js';
import {
  CHANNEL_NAME,
  NODE_NAME,
  countSchema,
  listSchema,
  sha256Schema,
  timeSchema,
  versionSchema,
} from './names.js';
import { parseVersioned } from './versioned.js';

export const STATEMENT_FORMAT = 1;
export const LONGEST_MESSAGE = 2000;
export const LONGEST_ACTION = 40;
export const MOST_ROLLOUTS = 20;
export const MOST_RUN_REQUESTS = 20;
export const MOST_NAMED_NODES = 200;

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

/** A node's facts must match all of these. A dotted name reaches into a structured fact. */
const conditionsSchema = listSchema(
  z.object({ fact: z.string().min(1).max(200), value: z.string().max(1000) }),
  20,
);
const nodeNamesSchema = listSchema(z.string().regex(NODE_NAME), MOST_NAMED_NODES);

const candidateSchema = z.object({
  release: releaseSchema,
  percent: z.number().min(0).max(100),
  where: conditionsSchema,
});

const rolloutSchema = candidateSchema.extend({
  /** Nodes take only these from its release. No two rollouts share one. */
  environments: listSchema(z.string().regex(ENVIRONMENT_NAME), LIMITS.environments),
  /** These are in it whatever their facts and the percentage. */
  nodes: nodeNamesSchema,
});

/** Asks nodes to run once. It names whom, and never what. */
const runRequestSchema = z.object({
  nonce: z.string().regex(/^[0-9a-f]{32}$/),
  deadline: timeSchema,
  /** With no names, every node whose facts match. */
  nodes: nodeNamesSchema,
  where: conditionsSchema,
  noop: z.boolean(),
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
  /** The one rollout that 3.1 and earlier understand. Where it is set, every node goes by it. */
  candidate: candidateSchema.nullable(),
  /** Oldest first. Absent only from what 3.1 and earlier signed. */
  rollouts: listSchema(rolloutSchema, MOST_ROLLOUTS).optional(),
  runs: listSchema(runRequestSchema, MOST_RUN_REQUESTS).optional(),
  /** The nodes of these environments take no slot. */
  ignoreSlots: listSchema(z.string().regex(ENVIRONMENT_NAME), LIMITS.environments).optional(),
});

export type Release = z.infer<typeof releaseSchema>;
export type Candidate = z.infer<typeof candidateSchema>;
export type Rollout = z.infer<typeof rolloutSchema>;
export type RunRequest = z.infer<typeof runRequestSchema>;
export type FactCondition = Candidate['where'][number];
export type Statement = z.infer<typeof statementSchema>;
/** A statement or a signers list. */
export type Dated = Pick<Statement, 'published' | 'expires'>;
/** As `--json` shows it. `environments` is empty for a rollout that 3.1 or earlier began. */
export type RolloutSummary = Omit<Rollout, 'release'> & { version: string };

export function parseStatement(text: string): Statement {
  return parseVersioned(text, { name: 'the statement', format: STATEMENT_FORMAT, schema: statementSchema });
}

export function releasesOf({
  stable,
  candidate,
  rollouts = [],
}: Pick<Statement, 'stable' | 'candidate' | 'rollouts'>): Release[] {
  const others = candidate === null ? rollouts.map(({ release }) => release) : [candidate.release];
  return [...new Map([stable, ...others].map((release) => [release.index.sha256, release])).values()];
}

/** The release that a statement is about: that of the newest rollout, or else the stable one. */
export function newestRelease({ stable, candidate, rollouts }: Statement): Release {
  return (candidate ?? rollouts?.at(-1))?.release ?? stable;
}

/** Oldest first. */
export function summariseRollouts({
  candidate,
  rollouts,
}: Pick<Statement, 'candidate' | 'rollouts'>): RolloutSummary[] {
  const all = rollouts ?? (candidate === null ? [] : [{ ...candidate, environments: [], nodes: [] }]);
  return all.map(({ release, ...rest }) => ({ version: release.version, ...rest }));
}

export function isExpired({ expires }: { expires: string | null }, now: Date): boolean {
  return expires !== null && Date.parse(expires) <= now.getTime();
}

/** In seconds; null for what never expires. */
export function lifetimeOf({ published, expires }: Dated): number | null {
  return expires === null ? null : (Date.parse(expires) - Date.parse(published)) / 1000;
}
