// reports/<node>.json. Any node can forge one, so every field is bounded. docs/format.md says how it is signed.
import * as z from 'zod';
import { KiB } from '../basics/units.js';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { CHANNEL_NAME, NODE_NAME, anyVersionSchema as version, countSchema, sha256Schema } from './names.js';
import { nodeClaimSchema } from './node-claim.js';
import { outcomeSchema, runRecordSchema } from './node-state.js';
import { answerSchema } from './run-answer.js';
import { reportedOriginSchema } from './run-history.js';
import { sharingNoticeSchema } from './shared-data.js';
import { slotWaitSchema } from './slots.js';
import { MOST_RUN_REQUESTS } from './statement.js';
import { parseVersioned } from './versioned.js';

export const REPORT_FORMAT = 1;

export const REPORT_LIMITS = {
  bytes: 32 * KiB,
  /** In each of the two lists. */
  resources: 20,
  facts: 50,
  /** All facts together, as JSON. */
  factBytes: 4 * KiB,
  itemsPerFact: 20,
  /** Characters in a resource, a reason, or the name or value of a fact. */
  text: 200,
  intervalSeconds: 7 * 86_400,
  notices: 10,
  /** A signed report must reach the store within this time, which is also how far its node's clock may be out. */
  signatureSeconds: 900,
} as const;

/** While Puppet runs, a node reports this often, so that a release which cuts it off shows well within a wait. */
export function runningHeartbeat(intervalSeconds: number): number {
  return Math.min(intervalSeconds, 240);
}

const text = z.string().max(REPORT_LIMITS.text);
const time = z.iso.datetime().max(40);
const resources = z.array(text).max(REPORT_LIMITS.resources);
const scalar = z.union([text, z.number(), z.boolean()]);

export const factValueSchema = z.union([scalar, z.array(scalar).max(REPORT_LIMITS.itemsPerFact)]);

/** Named one by one, so that nothing new in a node's own record is published unasked. */
const { seconds, noop, oneOff, repeat, result, rollback, counts } = runRecordSchema.shape;
const runSchema = z.object({
  started: time,
  seconds,
  version: version.nullable(),
  noop,
  oneOff,
  repeat,
  result,
  rollback,
  counts,
  changed: resources,
  failed: resources,
});

export const nodeReportSchema = z.object({
  format: z.literal(REPORT_FORMAT),
  node: z.string().regex(NODE_NAME),
  /** By the node's clock. Silence is judged by the store's. */
  time,
  /** The seconds between heartbeats. */
  interval: z.number().positive().max(REPORT_LIMITS.intervalSeconds),
  /** The seconds between the daemon's polls; null when something else starts the runs. */
  poll: z.number().positive().max(REPORT_LIMITS.intervalSeconds).nullable().optional(),
  pupistry: z.string().max(40),
  channel: z.string().regex(CHANNEL_NAME),
  environment: z.string().regex(ENVIRONMENT_NAME),
  /** The node's usual environment, when somebody has run another by hand. */
  awayFrom: z.string().regex(ENVIRONMENT_NAME).optional(),
  /** Likewise its usual channel. */
  usualChannel: z.string().regex(CHANNEL_NAME).optional(),
  /** The last check. Its exit code stands in for the text of an error, which may hold anything. */
  outcome: outcomeSchema,
  exitCode: z.literal([0, 1, 2, 3, 4]),
  /** The last statement accepted (null for the gem's manifests), and the release that it gives this node. */
  seen: z.object({ statement: sha256Schema.nullable(), version, candidate: z.boolean() }).nullable(),
  installed: version.nullable(),
  applied: version.nullable(),
  /** Of the applied release. */
  origin: reportedOriginSchema.optional(),
  /** The release that Puppet has begun on and not yet applied. Absent from a node too old to say. */
  started: version.nullable().optional(),
  /** Puppet or the health command is running. */
  running: z.boolean().optional(),
  /** A release that failed here and has not succeeded since, whatever the node has run meanwhile. */
  failedOn: z.object({ version, statement: sha256Schema.nullable() }).optional(),
  /** A failed run stands until a whole one succeeds. */
  lastRun: runSchema.nullable(),
  disabled: z.object({ reason: text, until: time.nullable() }).nullable(),
  /** The version is null when the record of the pin is damaged, and while the node tries another environment. */
  pinned: z
    .object({
      version: version.nullable(),
      environment: z.string().regex(ENVIRONMENT_NAME).optional(),
      until: time.optional(),
    })
    .nullable(),
  /** To recent requests to run. Absent from a node too old to take them. */
  answers: z.array(answerSchema).max(MOST_RUN_REQUESTS).optional(),
  held: version.nullable(),
  /** It has a release to apply, and its group has no free slot. */
  waiting: slotWaitSchema.optional(),
  /** A member of a group that has shut down. */
  left: z.literal(true).optional(),
  /** What did not cross between nodes: the first few notices, alarms first, and how many there are. */
  sharing: z
    .object({ notices: z.array(sharingNoticeSchema).max(REPORT_LIMITS.notices), total: countSchema })
    .optional(),
  /** Structured facts are flattened to dotted names. */
  facts: z
    .record(text, factValueSchema)
    .refine((facts) => Object.keys(facts).length <= REPORT_LIMITS.facts, 'too many facts')
    .refine((facts) => JSON.stringify(facts).length <= REPORT_LIMITS.factBytes, 'too large'),
});

/** Few readers need the history, so it is checked only by those that do. */
const storedReportSchema = nodeReportSchema.extend({
  claim: nodeClaimSchema.optional(),
  history: z.unknown().optional(),
});

export type NodeReport = z.infer<typeof nodeReportSchema>;
export type ReportedRun = z.infer<typeof runSchema>;
export type ReportedFacts = NodeReport['facts'];

export function parseNodeReport(content: Uint8Array): z.infer<typeof storedReportSchema> {
  return parseVersioned(content, { name: 'the report', format: REPORT_FORMAT, schema: storedReportSchema });
}
