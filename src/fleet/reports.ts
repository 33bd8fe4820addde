import pLimit from 'p-limit';
import { PupistryError, RefusedError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { MiB, formatBytes } from '../basics/units.js';
import { NODE_NAME } from '../format/names.js';
import { type NodeReport, REPORT_LIMITS, parseNodeReport } from '../format/node-report.js';
import { objectKeys } from '../format/object-keys.js';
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
}

export interface UnreadableReport {
  node: string;
  problem: string;
}

export interface Reports {
  readable: StoredReport[];
  unreadable: UnreadableReport[];
  /** By the store's clock, where it tells the time. */
  now: Date;
}

export type ListedReport = ObjectInfo & { node: string };
/** Without an etag it is read again at each look. */
type Content = { etag?: string } & ({ report: NodeReport } | { problem: string });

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
  private known = new Map<string, Content>();
  private storeAheadMs = 0;

  constructor(
    private readonly context: WorkstationContext,
    private readonly store: Store,
    private readonly limits = FLEET_LIMITS,
  ) {}

  async read(): Promise<Reports> {
    const listed = await this.list();
    const changed = listed.filter(({ node, etag }) => this.known.get(node)?.etag !== etag);
    await forEachReport(this.context.log, 'Reading reports', changed, async (object) => {
      const content = await this.fetch(object);
      if (content === undefined) this.known.delete(object.node);
      else this.known.set(object.node, content);
    });
    const reports: Reports = {
      readable: [],
      unreadable: [],
      now: new Date(this.ownTime() + this.storeAheadMs),
    };
    const stillThere = new Map<string, Content>();
    for (const { node, modified } of listed) {
      const content = this.known.get(node);
      if (content === undefined) continue;
      stillThere.set(node, content);
      if ('report' in content) reports.readable.push({ report: content.report, written: modified });
      else reports.unreadable.push({ node, problem: content.problem });
    }
    this.known = stillThere;
    return reports;
  }

  private async list(): Promise<ListedReport[]> {
    const listed: ListedReport[] = [];
    let [objects, bytes] = [0, 0];
    for await (const object of this.store.list(REPORTS_PREFIX)) {
      if (++objects > this.limits.reports) throw this.tooMuch(`${this.limits.reports} reports`);
      const node = nodeOfKey(object.key);
      if (node === undefined) continue;
      if (object.size <= REPORT_LIMITS.bytes) bytes += object.size;
      if (bytes > this.limits.bytes) throw this.tooMuch(`${formatBytes(this.limits.bytes)} of reports`);
      listed.push({ ...object, node });
    }
    return listed;
  }

  /** A fault of the report is a result. A fault of the store throws, so that no node drops out of sight. */
  private async fetch({ node, key, size, etag }: ListedReport): Promise<Content | undefined> {
    if (size > REPORT_LIMITS.bytes) {
      return { etag, problem: `The report is larger than ${formatBytes(REPORT_LIMITS.bytes)}.` };
    }
    try {
      const found = await this.store.read(key, { maxBytes: REPORT_LIMITS.bytes });
      if (found.status !== 'found') return undefined;
      if (found.storeTime) this.storeAheadMs = found.storeTime.getTime() - this.ownTime();
      const report = parseNodeReport(found.bytes);
      return report.node === node ? { etag, report } : { etag, problem: 'The report names another node.' };
    } catch (error) {
      if (error instanceof RefusedError) return { etag, problem: error.message };
      if (!isFaultOfObject(error)) throw error;
      return { problem: error.message };
    }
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
