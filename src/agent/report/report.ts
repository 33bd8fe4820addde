import { join } from 'node:path';
import { z } from 'zod';
import { sha256 } from '../../basics/digest.js';
import { PupistryError, messageOf } from '../../basics/errors.js';
import { formatDuration } from '../../basics/units.js';
import { countSchema, sha256Schema, timeSchema } from '../../format/names.js';
import type { NodeReport } from '../../format/node-report.js';
import { NODE_FORMAT } from '../../format/node-state.js';
import { objectKeys } from '../../format/object-keys.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import { AccessDeniedError, type Store } from '../../store/store.js';
import { withTimeLimit } from '../../store/timing.js';
import { nodeHome } from '../home.js';
import { readRecordOrNull, writeRecord } from '../records.js';
import { readNodeStatus } from '../status.js';
import { composeReport } from './content.js';
import { facterCacheSchema, gatherFacts } from './facts.js';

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
});

type Attempt = z.infer<typeof attemptSchema>;

/** A `Run` is one of these. */
export interface ReportContext extends Context {
  store: Store;
  now: () => Date;
  uploadSeconds?: number;
}

/** Call it under the lock, once the check is recorded. It never throws: a failure is a warning. */
export async function sendReportIfDue(context: ReportContext): Promise<void> {
  if (!context.settings.agent.reports) return;
  try {
    await send(context);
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

async function send(context: ReportContext): Promise<void> {
  const { settings, store, uploadSeconds = UPLOAD_SECONDS } = context;
  const now = context.now();
  const last = await readAttempt(settings);
  const isFresh = (time: string): boolean => now < after(time, Infinity, settings, now);
  const { facts, facter } = await gatherFacts(context, last?.facter ?? null, isFresh);
  const report = composeReport(context, await readNodeStatus(settings, now), facts, now);
  if (report === undefined) return;
  const digest = digestOf(report, store);
  // Fresh facts are sent even if they are the same, which keeps Facter in step with the heartbeat.
  if (digest === last?.digest && facter === last.facter && now < dueAfter(last, settings, now)) return;

  let failures = (last?.failures ?? 0) + 1;
  try {
    await withTimeLimit(
      uploadSeconds,
      store.write(objectKeys.report(report.node), Buffer.from(JSON.stringify(report))),
      () => new PupistryError(`${store.location} did not take it within ${formatDuration(uploadSeconds)}.`),
    );
    failures = 0;
  } finally {
    const attempt = { time: now.toISOString(), digest, failures, facter };
    await writeRecord(attemptFile(settings), attempt, { durable: false });
  }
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

/** Leaves out what differs between two runs that went the same way. */
function digestOf(report: NodeReport, store: Store): string {
  const outcome = report.outcome === 'unchanged' ? 'applied' : report.outcome;
  const lastRun = report.lastRun && { ...report.lastRun, started: null, seconds: null };
  return sha256(JSON.stringify([store.location, { ...report, time: null, outcome, lastRun }]));
}

function attemptFile({ agent }: Settings): string {
  return join(nodeHome(agent.puppetcode).directory, 'last-report.json');
}

function readAttempt(settings: Settings): Promise<Attempt | null> {
  return readRecordOrNull(attemptFile(settings), attemptSchema);
}
