import { join } from 'node:path';
import * as z from 'zod';
import { sha256 } from '../../basics/digest.js';
import { PupistryError, messageOf } from '../../basics/errors.js';
import { formatDuration } from '../../basics/units.js';
import { anyVersionSchema, countSchema, sha256Schema, timeSchema } from '../../format/names.js';
import { nodeClaimSchema } from '../../format/node-claim.js';
import { type NodeReport, nodeReportSchema } from '../../format/node-report.js';
import { NODE_FORMAT } from '../../format/node-state.js';
import { objectKeys } from '../../format/object-keys.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import { AccessDeniedError, type Store } from '../../store/store.js';
import { withTimeLimit } from '../../store/timing.js';
import { nodeHome } from '../home.js';
import { readRecordOrNull, writeRecord } from '../records.js';
import { recentAnswers } from '../request-log.js';
import { type Check, type NodeStatus, readNodeStatus, readRuns } from '../status.js';
import { tellingRun } from '../telling-run.js';
import { composeReport } from './content.js';
import { facterCacheSchema, gatherFacts } from './facts.js';
import type { Packing } from './pack.js';

const UPLOAD_SECONDS = 10;
const FIRST_RETRY_SECONDS = 30;
/** A little early, so that an hourly cron job with an hourly heartbeat does not miss every other one. */
const HEARTBEAT_SHARE = 0.95;

/** The last attempt to send a report. Losing it costs one upload. */
const attemptSchema = z.object({
  format: z.literal(NODE_FORMAT),
  time: timeSchema,
  /** Of what the report said, and where it went. */
  digest: sha256Schema,
  /** Attempts that have failed in a row. */
  failures: countSchema,
  facter: facterCacheSchema.nullable(),
  facts: nodeReportSchema.shape.facts.optional(),
  /** The release that the store knows this node to have started on. */
  started: anyVersionSchema.nullable().optional(),
  sequence: countSchema.optional(),
  /** As whom it last signed, and with which public key. */
  signer: nodeClaimSchema
    .pick({ fleet: true, node: true, group: true })
    .extend({ key: z.string() })
    .optional(),
});

type Attempt = z.infer<typeof attemptSchema>;

/** A `Run` is one of these. */
export interface ReportContext extends Context {
  store: Store;
  now: () => Date;
  daemon?: boolean | undefined;
  uploadSeconds?: number;
}

/** How a report differs from the one that follows a recorded check. */
export interface Occasion {
  running?: 'starting' | 'still';
  /** In place of the last check, or of the whole status. */
  check?: Check;
  status?: NodeStatus;
  /** The facts of the command line may be missing, and the node must not drop out of `fleet --where` for that. */
  keepFacts?: boolean;
  /** The node's directory cannot be used. */
  homeless?: boolean;
  /** A member of a group is shutting down, and may never report again. */
  leaving?: boolean;
}

/** It never throws: a failure is a warning. */
export async function sendReportIfDue(context: ReportContext, occasion: Occasion = {}): Promise<void> {
  if (!context.settings.agent.reports) return;
  try {
    await send(context, occasion);
  } catch (error) {
    context.log.warn(`Cannot send this node's report: ${messageOf(error)}`);
    if (error instanceof AccessDeniedError) {
      context.log.info('  Let this node write reports/<node>.json, or turn agent.reports off.');
    }
  }
}

/**
 * When a run would send a report although nothing has changed: a heartbeat, or the retry of a failed upload.
 * Null when reports are off. It reads one small file, and never throws.
 */
export async function nextReportDue(settings: Settings, now: Date = new Date()): Promise<Date | null> {
  if (!settings.agent.reports) return null;
  try {
    return dueAfter(await readAttempt(settings), settings, now);
  } catch {
    // No run could send one either.
    return null;
  }
}

async function send(context: ReportContext, occasion: Occasion): Promise<void> {
  const { settings, store } = context;
  const { running, homeless = false, leaving = false } = occasion;
  const now = context.now();
  const last = homeless ? null : await readAttempt(settings);
  const status = occasion.status ?? (await readNodeStatus(settings, now, occasion.check));
  const started = status.started?.version ?? null;
  if (running === 'starting' && (started === null || started === last?.started)) return;
  const isFresh = (time: string): boolean => leaving || now < after(time, Infinity, settings, now);
  const { facter, ...gathered } = await gatherFacts(context, last?.facter ?? null, isFresh);
  const facts = ((occasion.keepFacts || leaving) && last?.facts) || gathered.facts;
  const answers = homeless ? [] : await recentAnswers(nodeHome(settings.agent.puppetcode), now);
  const report = composeReport(context, status, {
    facts,
    answers,
    running: running !== undefined,
    leaving,
    now,
  });
  if (report === undefined) return;
  const digest = digestOf(report, status, store);
  // Fresh facts are sent even if they are the same, which keeps Facter in step with the heartbeat.
  const isKnown = digest === last?.digest && facter === last.facter && now < dueAfter(last, settings, now);
  if (isKnown && running === undefined) return;

  // Most polls send nothing, and so need neither this code nor the roster and the host key.
  const { packReport, sequenceAfter } = await import('./pack.js');
  const sequence = sequenceAfter(last?.sequence, now);
  const attempt = { time: now.toISOString(), digest, facter, facts, sequence, signer: last?.signer };
  let outcome = { failures: (last?.failures ?? 0) + (running ? 0 : 1), started: last?.started };
  try {
    const packing = await readPacking(context, report, homeless, last?.signer);
    if (packing.identity?.sign !== undefined) {
      const { fleet, node, group, key } = packing.identity;
      attempt.signer = { fleet, node, group, key };
    }
    const bytes = await packReport(report, { ...packing, sequence, now }, context.log);
    // A start that goes unreported would pass for an absence, so it is worth a second try.
    await upload(context, report.node, bytes).catch((error: unknown) => {
      if (running !== 'starting') throw error;
      return upload(context, report.node, bytes);
    });
    // Where puppet.conf asks for noop, each run would otherwise announce the same start again.
    outcome = { failures: 0, started: started ?? (report.lastRun?.noop ? last?.started : null) };
  } finally {
    if (!homeless) await writeRecord(attemptFile(settings), { ...attempt, ...outcome }, { durable: false });
  }
}

/** A node that cannot sign still reports. */
async function readPacking(
  context: Context,
  { awayFrom, environment }: NodeReport,
  homeless: boolean,
  signer: Attempt['signer'],
): Promise<Omit<Packing, 'sequence' | 'now'>> {
  const { settings, log } = context;
  const nothing = { identity: undefined, operators: [], runs: [] };
  if (homeless) return nothing;
  try {
    const { readFormerIdentity, readIdentity, readOperators } = await import('../identity.js');
    const former = signer && { ...signer, environment: awayFrom ?? environment };
    const identity = (former && (await readFormerIdentity(context, former))) ?? (await readIdentity(context));
    if (identity?.whyNot !== undefined) log.warn(`This node's report is not signed. ${identity.whyNot}`);
    const operators = identity?.operators ?? (await readOperators(context));
    return { identity, operators, runs: await readRuns(settings) };
  } catch (error) {
    log.warn(`This node's report has no signature and no runs: ${messageOf(error)}`);
    return nothing;
  }
}

async function upload(
  { store, uploadSeconds = UPLOAD_SECONDS }: ReportContext,
  node: string,
  bytes: Buffer,
): Promise<void> {
  await withTimeLimit(
    uploadSeconds,
    store.write(objectKeys.report(node), bytes),
    () => new PupistryError(`${store.location} did not take it within ${formatDuration(uploadSeconds)}.`),
  );
}

function dueAfter(last: Attempt | null, settings: Settings, now: Date): Date {
  if (last === null) return now;
  const retry = last.failures === 0 ? Infinity : FIRST_RETRY_SECONDS * 2 ** (last.failures - 1);
  return after(last.time, retry, settings, now);
}

/** That many seconds later, or one heartbeat if that is sooner. */
function after(time: string, seconds: number, { agent }: Settings, now: Date): Date {
  // A time in the future means that the clock was set back.
  if (Date.parse(time) > now.getTime()) return now;
  return new Date(Date.parse(time) + Math.min(seconds, agent.report_interval * HEARTBEAT_SHARE) * 1000);
}

/** Leaves out what differs between two runs that went the same way. It covers errors, so it stays on the node. */
function digestOf(report: NodeReport, status: NodeStatus, store: Store): string {
  const outcome = report.outcome === 'unchanged' ? 'applied' : report.outcome;
  const lastRun = report.lastRun && { ...report.lastRun, started: null, seconds: null, repeat: null };
  const errors = tellingRun(status)?.errors?.map((line) => line.replace(/\d+/g, '0'));
  return sha256(JSON.stringify([store.location, { ...report, time: null, outcome, lastRun, errors }]));
}

function attemptFile({ agent }: Settings): string {
  return join(nodeHome(agent.puppetcode).directory, 'last-report.json');
}

function readAttempt(settings: Settings): Promise<Attempt | null> {
  return readRecordOrNull(attemptFile(settings), attemptSchema);
}
