// What a node keeps in agent.puppetcode/.pupistry. src/agent/home-layout.ts lists the files.
import * as z from 'zod';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { expirySchema } from './expiry.js';
import { anyVersionSchema as version, countSchema, sha256Schema, timeSchema } from './names.js';
import { sharingNoticeSchema } from './shared-data.js';
import { groupSchema, slotIdSchema, slotWaitSchema } from './slots.js';
import { releaseSchema } from './statement.js';
import { emptyTrustMemory, trustMemorySchema } from './trust-memory.js';

export const NODE_FORMAT = 1;

const format = z.literal(NODE_FORMAT);
const environment = z.string().regex(ENVIRONMENT_NAME);

const problemSchema = z.object({
  message: z.string(),
  advice: z.string().nullable(),
  exitCode: z.literal([1, 2, 3, 4]),
});

/** Where an environment's code came from. Absent for the gem's releases, and in what 3.1 and earlier recorded. */
const origin = z
  .object({ branch: z.string(), commit: z.string(), workingTree: z.literal(true).optional() })
  .optional();

const treeSchema = z.object({
  /** Its name in releases/. */
  directory: z.string().regex(/^[\w-]{1,100}$/),
  environment,
  /** Equal for trees with the same content. */
  digest: sha256Schema,
  /** The latest release that gave this tree; null when the record of it was lost. */
  version: version.nullable(),
  /** Null for what came from the gem or its buckets. */
  release: releaseSchema.nullable(),
  origin,
  /** That release's roster, by its name in rosters/; null if it has none. Absent in what 3.2 and earlier recorded. */
  roster: sha256Schema.nullable().optional(),
  /** The compressed parts that it was made from. */
  parts: z.array(sha256Schema),
  /** Files that were made plain UTF-8 for Puppet, with the SHA-256 that they then had. */
  rewritten: z.record(z.string(), sha256Schema).optional(),
  /** The gem installed it, and Pupistry took it over. */
  inherited: z.boolean(),
});

const seenSchema = z.object({
  channel: z.string(),
  /** The release that the channel gives this node, whatever is pinned or held. */
  version,
  /** That release is the candidate of a rollout. */
  candidate: z.boolean(),
  /** Null for the gem's manifests. */
  statement: z
    .object({
      digest: sha256Schema,
      sequence: countSchema,
      signer: z.string().nullable(),
      published: timeSchema,
      expires: timeSchema.nullable(),
      freeze: z.object({ reason: z.string(), since: timeSchema }).nullable(),
      /** Of the statement, and of the keys and the list that it rests on. */
      expiries: z.array(expirySchema).optional(),
      ignoreSlots: z.array(environment).optional(),
    })
    .nullable(),
});

const appliedSchema = z.object({
  version: version.nullable(),
  environment,
  digest: sha256Schema,
  origin,
  /** A digest of the settings that Puppet was given. */
  inputs: sha256Schema,
  /** The tree that last succeeded with each set of flags, by their digest. Absent if none were ever given. */
  proven: z.record(z.string(), sha256Schema).optional(),
  time: timeSchema,
});

const heldSchema = z.object({
  version,
  environment,
  digest: sha256Schema,
  reason: z.string(),
  /** Those of the run that failed. */
  errors: z.array(z.string()).optional(),
  since: timeSchema,
});

const countsSchema = z.object({
  total: countSchema,
  changed: countSchema,
  failed: countSchema,
  skipped: countSchema,
  /** Under --noop, the resources that would change. */
  pending: countSchema,
});

export const runRecordSchema = z.object({
  started: timeSchema,
  seconds: z.number().nonnegative(),
  version: version.nullable(),
  environment,
  origin,
  noop: z.boolean(),
  /** It applied less than this node's runs usually do. */
  oneOff: z.literal(true).optional(),
  /** The node had applied this code already. */
  repeat: z.literal(true).optional(),
  /** `unhealthy`: Puppet succeeded and the health command did not. `stopped`: cut short, by a signal or a resource. */
  result: z.enum(['succeeded', 'failed', 'unhealthy', 'stopped']),
  /** It re-applied the previous release after a failure. */
  rollback: z.boolean(),
  /** Null when Puppet never came to apply a catalog. */
  counts: countsSchema.nullable(),
  /** The first few names. Under --noop, `changed` lists what would change. */
  changed: z.array(z.string()),
  failed: z.array(z.string()),
  /** Why it did not succeed: our sentence, and then what Puppet or the health command said. It may hold secrets. */
  errors: z.array(z.string()).optional(),
  /** In the log of runs: the keys to which those errors may be encrypted. */
  operators: z.array(z.string()).optional(),
});

/** How much of an environment a run applies. Without manifests and narrowing arguments, all of it. */
const extentSchema = z.object({
  manifests: z.array(z.string()),
  narrowing: z.array(z.string()),
  /** Each is given only if it is not the one in the settings. */
  environment: environment.optional(),
  channel: z.string().optional(),
  /** The names of the facts on the command line. */
  facts: z.array(z.string()),
});

const slotSchema = z.object({
  group: groupSchema,
  node: z.string(),
  /** `asked`: it may be in the store, and nothing has run under it. `done`: it is only left to give it back. */
  stage: z.enum(['asked', 'used', 'done']),
  /** The channel's code that the node began on under this slot. */
  owed: z.object({ digest: sha256Schema, channel: z.string() }).optional(),
});

export const nodeStateSchema = z.object({
  format,
  trust: trustMemorySchema,
  /** The channel as last read, for the conditional GET. */
  cached: z.object({ channel: z.string(), etag: z.string(), content: z.string() }).nullable(),
  seen: seenSchema.nullable(),
  /** Whole trees in releases/, most recently installed first. The links say which are installed now. */
  trees: z.array(treeSchema),
  /** The last whole, real run that succeeded. */
  applied: appliedSchema.nullable(),
  /** A run has started since then, so the machine may match no release. */
  unsettled: z.boolean(),
  /** False only until the node's first good run, which a freeze lets through. */
  configured: z.boolean(),
  held: heldSchema.nullable(),
  /** A release that this node cannot use, so that polls do not fetch it again. */
  unusable: z
    .object({ version, environment, problem: problemSchema, inputs: sha256Schema.optional() })
    .nullable(),
  lastRun: runRecordSchema.nullable(),
  /** The last real run that began, while the node is unsettled. `repeat`: of code that was applied and settled. */
  started: z
    .object({
      version: version.nullable(),
      environment,
      origin,
      time: timeSchema,
      repeat: z.boolean(),
      ended: z.boolean(),
    })
    .optional(),
  /** The last real run that failed, until a whole one succeeds. */
  failedRun: runRecordSchema.optional(),
  failedWith: extentSchema.optional(),
  /** The last of its channel's releases that failed, until one of them succeeds; and the statement under which it did. */
  failedOn: z.object({ version, channel: z.string(), statement: sha256Schema.nullable() }).optional(),
  /** The slot that this node holds; what marks a slot as its own; and what it waits to apply. */
  slot: slotSchema.optional(),
  slotId: slotIdSchema.optional(),
  slotWait: slotWaitSchema.optional(),
  /** What this node's runs apply; and what all of them have applied since some time, if that is less. */
  usual: extentSchema.optional(),
  /** The usual flags have been given just once, so that a run without any takes their place. */
  usualOnce: z.literal(true).optional(),
  /** The node's usual environment, while its last run was of another. */
  awayFrom: environment.optional(),
  unusual: z.object({ extent: extentSchema, runs: countSchema, since: timeSchema }).optional(),
  /** The roster of the node's own environment in the newest release accepted, whatever is installed; and that release's index. */
  newestRoster: z.object({ environment, index: sha256Schema, roster: sha256Schema.nullable() }).optional(),
  /** What did not cross between this node and others, alarms first. */
  sharing: z.array(sharingNoticeSchema).optional(),
});

export const outcomeSchema = z.enum([
  'applied',
  'noop',
  'unchanged',
  'disabled',
  'frozen',
  'failed',
  'rolledBack',
  'stopped',
  'busy',
]);

export const lastCheckSchema = z.object({
  format,
  time: timeSchema,
  environment,
  channel: z.string(),
  outcome: outcomeSchema,
  exitCode: z.literal([0, 1, 2, 3, 4]),
  /** When the store last gave an answer that was accepted. */
  lastContact: timeSchema.nullable(),
  lastError: problemSchema.extend({ time: timeSchema }).nullable(),
});

export const runLogSchema = z.object({ format, runs: z.array(runRecordSchema) });

export const disabledSchema = z.object({
  format,
  reason: z.string(),
  by: z.string(),
  since: timeSchema,
  until: timeSchema.nullable(),
});

export const pinSchema = z.object({
  format,
  version,
  /** Null for a release of the gem's, which can be kept but not fetched again. */
  release: releaseSchema.nullable(),
  by: z.string(),
  since: timeSchema,
});

/** Not in the pin's file, where an older Pupistry would take it for a pin that never ends. */
export const trialSchema = z.object({
  format,
  environment,
  /** The one that was checked to have it. */
  channel: z.string(),
  by: z.string(),
  since: timeSchema,
  until: timeSchema,
});

export const lockHolderSchema = z.object({
  format,
  pid: countSchema.positive(),
  daemon: z.boolean(),
  user: z.string(),
  since: timeSchema,
  /** The process group of the Puppet or health command that it started last. */
  childPid: countSchema.positive().nullable(),
});

export type NodeState = z.infer<typeof nodeStateSchema>;
export type NodeProblem = z.infer<typeof problemSchema>;
export type InstalledTree = z.infer<typeof treeSchema>;
export type Origin = NonNullable<z.infer<typeof origin>>;
export type RunExtent = z.infer<typeof extentSchema>;
export type Seen = z.infer<typeof seenSchema>;
export type Held = z.infer<typeof heldSchema>;
export type ResourceCounts = z.infer<typeof countsSchema>;
export type RunRecord = z.infer<typeof runRecordSchema>;
export type ApplyOutcome = z.infer<typeof outcomeSchema>;
export type LastCheck = z.infer<typeof lastCheckSchema>;
export type Disabled = Omit<z.infer<typeof disabledSchema>, 'format'>;
export type Pin = Omit<z.infer<typeof pinSchema>, 'format'>;
export type Trial = Omit<z.infer<typeof trialSchema>, 'format'>;
export type LockHolder = Omit<z.infer<typeof lockHolderSchema>, 'format'>;

export function emptyNodeState(): NodeState {
  return {
    format: NODE_FORMAT,
    trust: emptyTrustMemory(),
    cached: null,
    seen: null,
    trees: [],
    applied: null,
    unsettled: false,
    configured: false,
    held: null,
    unusable: null,
    lastRun: null,
  };
}
