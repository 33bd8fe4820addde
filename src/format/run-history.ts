// The `history` of a report: a node's last runs, and their errors for operators' eyes. docs/format.md says how to open those.
import * as z from 'zod';
import { KiB } from '../basics/units.js';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { NODE_NAME, anyVersionSchema, countSchema, timeSchema } from './names.js';
import { runRecordSchema } from './node-state.js';

export const HISTORY_LIMITS = {
  runs: 20,
  /** In each of a run's two lists. */
  resources: 5,
  text: 200,
  /** The errors of all runs together, before they are encrypted. */
  errorBytes: 12 * KiB,
  /** Of one run. */
  errorLines: 50,
  errorLineLength: 1100,
} as const;

const text = z.string().max(HISTORY_LIMITS.text);
const resources = z.array(text).max(HISTORY_LIMITS.resources).optional();
const mark = z.literal(true).optional();
const position = countSchema.max(HISTORY_LIMITS.runs - 1);

export const reportedOriginSchema = z.object({ branch: text, commit: text, workingTree: mark });

const releaseSchema = z.object({
  version: anyVersionSchema.nullable(),
  environment: z.string().regex(ENVIRONMENT_NAME),
  origin: reportedOriginSchema.optional(),
});

/** What is false or empty is left out, since every look at the fleet downloads this. */
const pastRunSchema = z.object({
  started: timeSchema.max(40),
  seconds: runRecordSchema.shape.seconds,
  /** A position in `releases`. */
  release: position,
  result: runRecordSchema.shape.result,
  noop: mark,
  oneOff: mark,
  rollback: mark,
  counts: runRecordSchema.shape.counts,
  changed: resources,
  failed: resources,
});

export const runHistorySchema = z
  .object({
    releases: z.array(releaseSchema).max(HISTORY_LIMITS.runs),
    /** Newest first. */
    runs: z.array(pastRunSchema).max(HISTORY_LIMITS.runs),
    /** An age file in base64, which holds `RunErrors`. */
    errors: z.string().optional(),
    /** Why there are none, though a run had some. */
    withheld: z.enum(['noOperators', 'noRoom', 'badOperator']).optional(),
  })
  .refine(({ runs, releases }) => runs.every(({ release }) => release < releases.length));

export const runErrorsSchema = z.object({
  /** So that no node can pass another's errors off as its own. */
  node: z.string().regex(NODE_NAME),
  errors: z
    .array(
      z.object({
        /** The positions of the runs that said just this. */
        runs: z.array(position).max(HISTORY_LIMITS.runs),
        lines: z.array(z.string().max(HISTORY_LIMITS.errorLineLength)).max(HISTORY_LIMITS.errorLines),
      }),
    )
    .max(HISTORY_LIMITS.runs),
});

export type RunHistory = z.infer<typeof runHistorySchema>;
export type RunErrors = z.infer<typeof runErrorsSchema>;
