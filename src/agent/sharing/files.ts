// What a node keeps in .pupistry/sharing/. Lost copies are fetched again, with no memory of their sequences.
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import { unlessMissing } from '../../basics/files.js';
import { countSchema } from '../../format/names.js';
import { NODE_FORMAT } from '../../format/node-state.js';
import { SHARED_LIMITS, entrySchema, sharingNoticeSchema } from '../../format/shared-data.js';
import type { NodeHome } from '../home.js';
import { type Reading, readRecord, readRecordOrNull, writeRecord } from '../records.js';

const format = z.literal(NODE_FORMAT);
/** Nodes and groups each have that much room. Each content may be there twice, and JSON may double its length. */
const LARGEST_COPIES = 10 * SHARED_LIMITS.ruleBytes;

const copiesSchema = z.object({
  format,
  /** The rule's folder has been read to its end at least once. */
  whole: z.boolean(),
  /** The rosters that it was last read with. */
  rosters: z.string(),
  /** Digests of the rule's terms, and of other rules' copies that were carried over already. */
  terms: z.string().optional(),
  carried: z.array(z.string()).optional(),
  /** The rules that the node had when it last opened this one. */
  beside: z.array(z.string()).optional(),
  entries: z.array(entrySchema),
});

/** What the last whole, real, successful run took from other nodes. */
const collectedSchema = z.object({
  format,
  /** JSON of its collectors and queries, and a digest of their answers. */
  asked: z.string(),
  digest: z.string(),
  /** Digests of the resources that Puppet was given, each followed by its sender, its rule and what that overrode. */
  proven: z.array(z.string()),
  /** Its collectors, queries and tags that got nothing. */
  unanswered: z.array(z.string()).optional(),
  /** A query or a tag that it looked up got something. */
  answered: z.boolean().optional(),
  /** Who sent each resource. */
  holders: z.array(z.tuple([z.string(), z.string()])),
  notices: z.array(sharingNoticeSchema),
});

const sendingSchema = z.object({
  environment: z.string(),
  rule: z.string(),
  node: z.string(),
  group: z.string().nullable(),
  /** What is to be in the store. Null is a withdrawal. */
  content: z.string().nullable(),
  /** The node's code no longer has the rule. */
  ended: z.literal(true).optional(),
  lifetime: countSchema,
  /** A digest of the rule's terms. */
  terms: z.string().optional(),
  /** What is there. `stamp` is a digest of what it says, `roster` the last that had this key, and `time` is in milliseconds. */
  sent: z
    .object({
      stamp: z.string(),
      key: z.string(),
      roster: z.string().nullable(),
      revision: countSchema,
      time: z.number(),
    })
    .optional(),
  /** The revision and sequence of the last attempt, since one that seemed to fail may have arrived. */
  tried: z.object({ revision: countSchema, sequence: countSchema }).optional(),
  /** Digests of the last object that is known to have arrived, and of attempts since. */
  written: z.array(z.string()).optional(),
  /** When content was last sent and not refused, so that it may have arrived. */
  unsure: z.number().optional(),
});

const fleetSchema = z.object({ format, fleet: z.string() });
const outboxSchema = z.object({ format, objects: z.array(sendingSchema) });

export type Copies = Omit<z.infer<typeof copiesSchema>, 'format'>;
export type Collected = Omit<z.infer<typeof collectedSchema>, 'format'>;
export type Sending = z.infer<typeof sendingSchema>;

const copiesName = (environment: string, rule: string): string => `copies.${environment}.${rule}.json`;

/** Call it first. What the node has sent and collected in one fleet counts in no other. */
export async function enterFleet(home: NodeHome, fleet: string | null): Promise<void> {
  const last = await readRecordOrNull(join(home.sharing, 'fleet.json'), fleetSchema);
  if (fleet === null || last?.fleet === fleet) return;
  // The mark goes last, so that a kill leaves nothing of the other fleet unmarked.
  for (const name of last === null ? [] : await readdir(home.sharing))
    if (name !== 'fleet.json') await rm(join(home.sharing, name), { recursive: true });
  await write(home, 'fleet.json', { fleet });
}

export function readCopies(home: NodeHome, environment: string, rule: string): Promise<Reading<Copies>> {
  return readRecord(join(home.sharing, copiesName(environment, rule)), copiesSchema, LARGEST_COPIES);
}

export function writeCopies(
  home: NodeHome,
  environment: string,
  rule: string,
  copies: Copies,
): Promise<void> {
  return write(home, copiesName(environment, rule), copies);
}

/** The rules that the node has copies under. Those that it has lost stay until a run succeeds without them. */
export async function rulesWithCopies(home: NodeHome, environment: string): Promise<string[]> {
  const [start = '', end = ''] = copiesName(environment, '*').split('*');
  return ((await unlessMissing(readdir(home.sharing))) ?? [])
    .filter((name) => name.startsWith(start) && name.endsWith(end))
    .map((name) => name.slice(start.length, -end.length));
}

export async function removeOtherCopies(
  home: NodeHome,
  environment: string,
  rules: readonly string[],
): Promise<void> {
  const wanted = rules.map((rule) => copiesName(environment, rule));
  for (const name of (await unlessMissing(readdir(home.sharing))) ?? [])
    if (name.startsWith('copies.') && !wanted.includes(name)) await rm(join(home.sharing, name));
}

export function readCollected(home: NodeHome): Promise<Collected | null> {
  return readRecordOrNull(join(home.sharing, 'collected.json'), collectedSchema, LARGEST_COPIES);
}

export function writeCollected(home: NodeHome, collected: Collected): Promise<void> {
  return write(home, 'collected.json', collected);
}

export async function forgetCollected(home: NodeHome): Promise<void> {
  await removeOtherCopies(home, '', []);
  await rm(join(home.sharing, 'collected.json'), { force: true });
}

/** Null if there is none, or it is damaged. */
export async function readOutbox(home: NodeHome): Promise<Sending[] | null> {
  return (await readRecordOrNull(join(home.sharing, 'outbox.json'), outboxSchema))?.objects ?? null;
}

export function writeOutbox(home: NodeHome, objects: readonly Sending[]): Promise<void> {
  return write(home, 'outbox.json', { objects });
}

export function forgetOutbox(home: NodeHome): Promise<void> {
  return rm(join(home.sharing, 'outbox.json'), { force: true });
}

async function write(home: NodeHome, name: string, value: object): Promise<void> {
  await mkdir(home.sharing, { recursive: true, mode: 0o700 });
  await writeRecord(join(home.sharing, name), value);
}
