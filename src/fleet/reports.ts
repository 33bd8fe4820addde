import pLimit from 'p-limit';
import { PupistryError, RefusedError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { MiB, formatBytes } from '../basics/units.js';
import { NODE_NAME } from '../format/names.js';
import type { NodeClaim } from '../format/node-claim.js';
import { type NodeReport, REPORT_LIMITS, parseNodeReport } from '../format/node-report.js';
import { objectKeys } from '../format/object-keys.js';
import type { Member } from '../format/roster.js';
import { runHistorySchema } from '../format/run-history.js';
import { type ObjectInfo, type Store, isFaultOfObject } from '../store/store.js';
import type { WorkstationContext } from '../workstation/workstation.js';

export const REPORTS_PREFIX = 'reports/';
const REQUESTS_AT_ONCE = 32;

/** Any node can write reports under any name, so these bound what reading them can cost. */
const FLEET_LIMITS = { reports: 200_000, bytes: 512 * MiB };

export interface StoredReport {
  report: NodeReport;
  /** By the store's clock. */
  written: Date;
  /** Who signed it, and when by its own clock; or else why it is not verified, where the site has a roster. */
  verified?: { member: Member; signed: number };
  unverified?: string;
  /** No gate goes by it, since only verified reports count. */
  uncounted?: true;
  /** A checked RunHistory, if it was asked for. As JSON, which takes a fraction of the memory. */
  history?: string | undefined;
}

export interface UnreadableReport {
  node: string;
  problem: string;
  /**
   * Absent when it cannot be read or judged.
   * - `forged`: it has an enrolled name, and is altered, signed with another key or for another fleet, or unsigned
   *   although its node is known to sign.
   * - `replayed`: it was stored after its signature expired, or this workstation has seen a later one.
   * - `surplus`: its group has more live members than its cap.
   * - `unverified`: it should be verified and is not, as after a new key, a downgrade or a move to another environment.
   * - `missing`: build.require_verified_reports is on, and this enrolled node has no report.
   */
  verdict?: 'forged' | 'replayed' | 'surplus' | 'unverified' | 'missing';
  uncounted?: true;
}

export function isRefused({ verdict }: UnreadableReport): boolean {
  return verdict === 'forged' || verdict === 'replayed';
}

export interface ReadOptions {
  /** No other report is listed or read. */
  node?: string | undefined;
  /** Whose runs to keep. They are most of a report. */
  wantsRuns?: ((report: NodeReport) => boolean) | undefined;
  verify?:
    | ((
        stored: StoredReport,
        signed: { bytes: Buffer; claim: NodeClaim | undefined },
        now: Date,
      ) => Known['content'])
    | undefined;
}

export interface Reports {
  readable: StoredReport[];
  unreadable: UnreadableReport[];
  /** By the store's clock, where it tells the time. */
  now: Date;
}

export type ListedReport = ObjectInfo & { node: string };

interface Known {
  /** Without one it is read again at each look. */
  etag: string | undefined;
  content: StoredReport | UnreadableReport;
  /** The last look that listed it. */
  look: number;
}

/** The node whose report has this key; undefined for any other object. */
export function nodeOfKey(key: string): string | undefined {
  const node = key.slice(REPORTS_PREFIX.length, -'.json'.length);
  return NODE_NAME.test(node) && objectKeys.report(node) === key ? node : undefined;
}

/** Works on several at once, with a counter. After a failure it starts no more. */
export async function forEachReport(
  log: Logger,
  label: string,
  reports: readonly ListedReport[],
  work: (report: ListedReport) => Promise<void>,
): Promise<void> {
  const limit = pLimit(REQUESTS_AT_ONCE);
  const progress = log.progress(label, reports.length);
  try {
    await Promise.all(reports.map((report) => limit(() => work(report).then(() => progress.advance()))));
  } finally {
    limit.clearQueue();
    progress.finish();
  }
}

/** Reads every report once, and after that only those that have changed. */
export class ReportReader {
  private readonly known = new Map<string, Known>();
  private look = 0;
  private storeAheadMs = 0;

  constructor(
    private readonly context: WorkstationContext,
    private readonly store: Store,
    private readonly limits = FLEET_LIMITS,
  ) {}

  /** The next look reads them all again. */
  forget(): void {
    this.known.clear();
  }

  async read(options: ReadOptions = {}): Promise<Reports> {
    const look = (this.look += 1);
    await forEachReport(
      this.context.log,
      'Reading reports',
      await this.listChanged(options),
      async (object) => {
        const found = await this.fetch(object, options);
        if (found !== undefined) this.known.set(object.node, { ...found, look });
      },
    );
    const reports: Reports = {
      readable: [],
      unreadable: [],
      now: this.storeTime(),
    };
    for (const [node, { content, look: listed }] of this.known) {
      if (listed !== look) this.known.delete(node);
      else if ('report' in content) reports.readable.push(content);
      else reports.unreadable.push(content);
    }
    return reports;
  }

  /** Marks the others as still there. */
  private async listChanged({ node: only }: ReadOptions): Promise<ListedReport[]> {
    const changed: ListedReport[] = [];
    let [objects, bytes] = [0, 0];
    for await (const object of this.store.list(
      only === undefined ? REPORTS_PREFIX : objectKeys.report(only),
    )) {
      if (++objects > this.limits.reports) throw this.tooMuch(`${this.limits.reports} reports`);
      const node = nodeOfKey(object.key);
      if (node === undefined || node !== (only ?? node)) continue;
      if (object.size <= REPORT_LIMITS.bytes) bytes += object.size;
      if (bytes > this.limits.bytes) throw this.tooMuch(`${formatBytes(this.limits.bytes)} of reports`);
      const known = this.known.get(node);
      if (known?.etag === object.etag) known.look = this.look;
      else changed.push({ ...object, node });
    }
    return changed;
  }

  /** A fault of the report is a result. A fault of the store throws, so that no node drops out of sight. */
  private async fetch(
    { node, key, size, etag, modified }: ListedReport,
    { wantsRuns, verify }: ReadOptions,
  ): Promise<Omit<Known, 'look'> | undefined> {
    const unreadable = (problem: string): Omit<Known, 'look'> => ({ etag, content: { node, problem } });
    if (size > REPORT_LIMITS.bytes)
      return unreadable(`The report is larger than ${formatBytes(REPORT_LIMITS.bytes)}.`);
    try {
      const found = await this.store.read(key, { maxBytes: REPORT_LIMITS.bytes });
      if (found.status !== 'found') return undefined;
      if (found.storeTime) this.storeAheadMs = found.storeTime.getTime() - this.ownTime();
      const { claim, history, ...report } = parseNodeReport(found.bytes);
      if (report.node !== node) return unreadable('The report names another node.');
      const runs = wantsRuns?.(report) ? runHistorySchema.safeParse(history).data : undefined;
      const stored = { report, written: modified, history: runs && JSON.stringify(runs) };
      return { etag, content: verify?.(stored, { bytes: found.bytes, claim }, this.storeTime()) ?? stored };
    } catch (error) {
      if (error instanceof RefusedError) return unreadable(error.message);
      if (!isFaultOfObject(error)) throw error;
      return { ...unreadable(error.message), etag: undefined };
    }
  }

  private storeTime(): Date {
    return new Date(this.ownTime() + this.storeAheadMs);
  }

  private ownTime(): number {
    return this.context.now?.().getTime() ?? Date.now();
  }

  private tooMuch(amount: string): PupistryError {
    return new PupistryError(`${this.store.location} has more than ${amount}.`, {
      advice:
        'Remove old ones with "pupistry fleet --forget --older-than 7d", or find the node that floods it.',
    });
  }
}
