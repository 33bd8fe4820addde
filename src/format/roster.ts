// An environment's roster: who is enrolled, with which key, and what they may share. docs/format.md describes it.
import * as z from 'zod';
import { MiB } from '../basics/units.js';
import { parseExactJson } from '../facts/exact-json.js';
import { type Facts, isFactMap } from '../facts/facts.js';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { NODE_NAME, countSchema, listSchema } from './names.js';
import { parseVersioned } from './versioned.js';

export const ROSTER_FORMAT = 1;

export const RULE_NAME = /^[a-z0-9][a-z0-9_-]{0,63}$/;
/** `namespace:predicate`, or one word. */
export const TAG_NAME = /^(?=.{1,200}$)[a-z0-9_]+(:[A-Za-z][A-Za-z0-9_]*)?$/;

export const ROSTER_LIMITS = {
  bytes: 32 * MiB,
  members: 20_000,
  /** Of one group. */
  groupMembers: 10_000,
  operators: 50,
  rules: 100,
  /** Parameters, facts or classes in one rule, and choices in one check. */
  names: 200,
  /** Characters in a name or a choice. */
  text: 1000,
  expirySeconds: 28 * 86_400,
} as const;

/** src/sharing/fit.ts says what each allows. */
export const VALUE_KINDS = [
  'ip',
  'cidr',
  'port',
  'hostname',
  'word',
  'path',
  'base64',
  'integer',
  'number',
  'boolean',
  'line',
] as const;

const text = z.string().max(ROSTER_LIMITS.text);
const texts = z.array(text).max(ROSTER_LIMITS.names);
/** Names to values of any kind, with ExactNumbers. z.record would copy them, and pass over some names. */
export const valuesSchema = z.custom<Facts>(isFactMap, 'must be a map');

/**
 * A value fits if it is of one of the kinds or equals one of the choices, and a list fits if each item does.
 * In a choice, `*` stands for any letters, digits and `_.:@-`. `%{node}`, `%{certname}` and `%{facts.PATH}` stand
 * for the sender's name and for what its node file says.
 */
const checkSchema = z.object({ kinds: z.array(z.enum(VALUE_KINDS)), choices: texts });
const checksSchema = z.record(text, checkSchema);

const memberSchema = z.object({
  kind: z.enum(['node', 'group']),
  name: z.string().regex(NODE_NAME),
  /** An `ssh-ed25519 BASE64` line; null when its file has a key that cannot sign. */
  key: text.nullable(),
  /** A node's `clientcert`, if its file has one, and it sends something or there is a group, whose members may not take it. */
  certname: text.optional(),
  /** By dotted path: those of its file's facts that the rules it sends under name, and no others. */
  facts: valuesSchema.optional(),
  /** Of a group: the names that its members may have, where `*` is any text; and how many count at once. */
  pattern: text.optional(),
  max: countSchema.max(ROSTER_LIMITS.groupMembers).optional(),
});

const positions = listSchema(countSchema, ROSTER_LIMITS.members);
const ruleBase = z.object({
  name: z.string().regex(RULE_NAME),
  /** Positions in `members`. */
  from: positions,
  to: positions,
  /** Seconds for which what a sender signs holds; null for the default. */
  expires: countSchema.positive().max(ROSTER_LIMITS.expirySeconds).nullable(),
});

const ruleSchema = z.discriminatedUnion('kind', [
  ruleBase.extend({
    kind: z.literal('resources'),
    /** As in a catalog: `Haproxy::Balancermember`. */
    type: text,
    title: checkSchema,
    allow: z.union([z.literal('anything'), checksSchema]),
    /** Each must be given, as one value, unless `ensure` is `absent`. */
    required: texts.optional(),
    /** These replace what the sender gave. A null removes the parameter. */
    set: valuesSchema,
  }),
  ruleBase.extend({
    kind: z.literal('inventory'),
    /** By dotted path. */
    facts: checksSchema,
    /** Names in lower case, where `*` is any text. */
    classes: texts,
    /** By class, in lower case. Its name is shared too. */
    parameters: z.record(text, checksSchema),
  }),
  ruleBase.extend({ kind: z.literal('tag'), tag: z.string().regex(TAG_NAME), value: checkSchema }),
]);

const rosterSchema = z.object({
  format: z.literal(ROSTER_FORMAT),
  environment: z.string().regex(ENVIRONMENT_NAME),
  /** The age recipients to which nodes encrypt their errors. */
  operators: z.array(text).max(ROSTER_LIMITS.operators),
  members: listSchema(memberSchema, ROSTER_LIMITS.members),
  /** Sorted by name. Null without pupistry/sharing.yaml, and Puppet then runs as it would without Pupistry. */
  rules: listSchema(ruleSchema, ROSTER_LIMITS.rules).nullable(),
});

export type ValueKind = (typeof VALUE_KINDS)[number];
export type Check = z.infer<typeof checkSchema>;
export type Member = z.infer<typeof memberSchema>;
export type Rule = z.infer<typeof ruleSchema>;
export type RuleOf<Kind extends Rule['kind']> = Extract<Rule, { kind: Kind }>;
export type Roster = z.infer<typeof rosterSchema>;

/** `factsToJson` writes one. */
export function parseRoster(content: string | Uint8Array): Roster {
  return parseVersioned(content, {
    name: 'the roster',
    format: ROSTER_FORMAT,
    schema: rosterSchema,
    parse: parseExactJson,
  });
}
