// What every text that a node signs begins with, so that none can be used in another place or at another time.
import * as z from 'zod';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { NODE_NAME, countSchema, timeSchema } from './names.js';

export const nodeClaimSchema = z.object({
  fleet: z.string().max(4096),
  environment: z.string().regex(ENVIRONMENT_NAME),
  kind: z.enum(['report', 'shared']),
  node: z.string().regex(NODE_NAME),
  /** The group whose key signed, if it was not the node's own. */
  group: z.string().regex(NODE_NAME).nullable(),
  sequence: countSchema,
  signed: timeSchema.max(40),
  expires: timeSchema.max(40),
});

export type NodeClaim = z.infer<typeof nodeClaimSchema>;
