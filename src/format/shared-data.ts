// shared/<environment>/<rule>/<node>.json: what one node sends under one rule. docs/format.md describes it.
import * as z from 'zod';
import { KiB, MiB } from '../basics/units.js';
import { NODE_NAME, countSchema, listSchema, sha256Schema, signedStringSchema } from './names.js';
import { nodeClaimSchema } from './node-claim.js';
import { RULE_NAME, valuesSchema } from './roster.js';

export const SHARED_FORMAT = 1;

export const SHARED_LIMITS = {
  /** One object, and what it sends. */
  objectBytes: 256 * KiB,
  contentBytes: 96 * KiB,
  /** What a receiver keeps under one rule from nodes, and again from all groups. */
  ruleBytes: 24 * MiB,
  /** From one sender under one rule. */
  resources: 200,
  classes: 2000,
  /** Of one resource, and in one list. */
  tags: 100,
  items: 200,
  /** Characters in a value that is checked, and in a title, a tag or a notice. */
  value: 8 * KiB,
  text: 500,
  notices: 20,
} as const;

const text = z.string().max(SHARED_LIMITS.text);

const resourceSchema = z.object({
  type: text,
  title: text,
  /** Puppet's own, which collectors filter by. */
  tags: z.array(text).max(SHARED_LIMITS.tags),
  parameters: valuesSchema,
});

/** `what` is such as `Sshkey[web1]`, or `fact role`. A reason names parameters, and never a value. */
const droppedSchema = z.object({ what: text, reason: text });

export const contentSchema = z.object({
  resources: listSchema(resourceSchema, SHARED_LIMITS.resources).optional(),
  /** By dotted path. */
  facts: valuesSchema.optional(),
  classes: listSchema(z.object({ name: text, parameters: valuesSchema }), SHARED_LIMITS.classes).optional(),
  /** The tag that the values are of, since a rule can come to name another. */
  tag: text.optional(),
  values: z.array(text).max(SHARED_LIMITS.items).optional(),
  /** What the sender itself kept back. */
  dropped: z.array(droppedSchema).max(SHARED_LIMITS.notices).optional(),
});

export const sharedObjectSchema = z.object({
  format: z.literal(SHARED_FORMAT),
  text: signedStringSchema,
  signature: z.string().max(KiB),
});

export const sharedTextSchema = nodeClaimSchema.extend({
  format: z.literal(SHARED_FORMAT),
  rule: z.string().regex(RULE_NAME),
  /** JSON of the content, as text, so that its numbers stay as they were written. Null is a withdrawal. */
  content: z
    .string()
    .refine((json) => Buffer.byteLength(json) <= SHARED_LIMITS.contentBytes, 'is too large')
    .nullable(),
  /** With no content: the sender's code has no such rule. That is no withdrawal, since a receiver's code may still have it. */
  ended: z.literal(true).optional(),
});

/** Something that did not cross, or that an operator should know. An alarm needs one to act. */
export const sharingNoticeSchema = droppedSchema.extend({
  rule: z.string().regex(RULE_NAME).nullable(),
  sender: z.string().regex(NODE_NAME).nullable(),
  alarm: z.literal(true).optional(),
  /** An alarm about what the node itself would send, and so no other node's doing. */
  own: z.literal(true).optional(),
});

export type SharedResource = z.infer<typeof resourceSchema>;
export type Dropped = z.infer<typeof droppedSchema>;
export type Content = z.infer<typeof contentSchema>;
export type SharedText = z.infer<typeof sharedTextSchema>;
export type SharingNotice = z.infer<typeof sharingNoticeSchema>;

const copySchema = z.object({
  group: nodeClaimSchema.shape.group,
  /** The key that it was verified with. Another key starts another sequence. */
  key: z.string(),
  sequence: countSchema,
  digest: sha256Schema,
  /** In milliseconds since 1970. */
  signed: z.number(),
  expires: z.number(),
  /** When it goes, because the roster has another key now. */
  retired: z.number().optional(),
  /** It was sent under this other rule, whose place the present one took. */
  carriedFrom: z.string().regex(RULE_NAME).optional(),
  /** Null once it is withdrawn or has expired. The sequence still keeps an older one out. */
  content: z.string().nullable(),
});

/** What a receiver knows of one sender under one rule. */
export const entrySchema = z.object({
  node: z.string(),
  /** The object as it was listed when last read, and when that was; absent once it has gone. */
  listed: z.object({ size: countSchema, etag: z.string(), time: z.number() }).optional(),
  /** Why that object was not believed. */
  refused: z.string().optional(),
  copy: copySchema.optional(),
  /** While the copy has yet to compile here: the content that last did, or null if none has. */
  good: z.string().nullable().optional(),
  /** The copy failed to compile with this tree, or failed when it was applied; and may have `changed` since. */
  rejected: z
    .object({
      tree: sha256Schema,
      time: z.number(),
      step: z.enum(['compile', 'apply']),
      changed: z.boolean().optional(),
    })
    .optional(),
});

export type Copy = z.infer<typeof copySchema>;
export type Entry = z.infer<typeof entrySchema>;
