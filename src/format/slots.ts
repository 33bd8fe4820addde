// slots/<group>.json lists the holders of a group's slots. Any node can write it, so every field is bounded.
import * as z from 'zod';
import { SLOT_LIMITS } from './limits.js';
import { GROUP_NAME, NODE_NAME, anyVersionSchema, listSchema } from './names.js';
import { parseVersioned } from './versioned.js';

export const SLOTS_FORMAT = 1;

export const groupSchema = z.string().regex(GROUP_NAME);
export const slotIdSchema = z.string().regex(/^[0-9a-f]{32}$/);
const max = z.int().min(1).max(SLOT_LIMITS.holders);
const time = z.iso.datetime().max(40);

const holderSchema = z.object({
  node: z.string().regex(NODE_NAME),
  /** Random, and kept in the node's state. It tells two machines of one name apart. */
  id: slotIdSchema,
  /** Its own agent.slots.max. */
  max,
  version: anyVersionSchema.nullable(),
  /** By the node's clock. Nothing is decided by it. */
  since: time,
});

const slotsSchema = z.object({
  format: z.literal(SLOTS_FORMAT),
  holders: listSchema(holderSchema, SLOT_LIMITS.holders),
});

/** In a node's state and its report. */
export const slotWaitSchema = z.object({
  group: groupSchema,
  max,
  version: anyVersionSchema.nullable(),
  since: time,
});

export type SlotHolder = z.infer<typeof holderSchema>;
export type SlotWait = z.infer<typeof slotWaitSchema>;

export function parseSlots(content: Uint8Array, name: string): SlotHolder[] {
  return parseVersioned(content, { name, format: SLOTS_FORMAT, schema: slotsSchema }).holders;
}
