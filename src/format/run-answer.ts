// What a node says of a request to run.
import * as z from 'zod';
import { anyVersionSchema, timeSchema } from './names.js';
import { NODE_FORMAT, outcomeSchema, runRecordSchema } from './node-state.js';

export const NAMES_IN_ANSWER = 10;

const names = z.array(z.string().max(200)).max(NAMES_IN_ANSWER);
const { noop, counts, seconds } = runRecordSchema.shape;

export const answerSchema = z.object({
  nonce: z.string().regex(/^[0-9a-f]{32}$/),
  /** `late`: first seen after its deadline. `new`: made before the node's first run. */
  state: z.enum(['waiting', 'running', 'ended', 'unselected', 'late', 'new']),
  /** As `apply` gives them. */
  outcome: outcomeSchema.optional(),
  exitCode: z.literal([0, 1, 2, 3, 4]).optional(),
  /** Absent if Puppet did not run. */
  run: z
    .object({ version: anyVersionSchema.nullable(), noop, seconds, counts, changed: names, failed: names })
    .optional(),
});

/** Apart from the state, so that neither its loss nor an older Pupistry makes a node forget what it has run. */
export const requestLogSchema = z.object({
  format: z.literal(NODE_FORMAT),
  requests: z.array(answerSchema.extend({ deadline: timeSchema })),
});

export type RunAnswer = z.infer<typeof answerSchema>;
export type LoggedRequest = z.infer<typeof requestLogSchema>['requests'][number];
