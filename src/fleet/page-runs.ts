// The runs of all nodes, for the page's timelines. Ten thousand nodes mostly say the same, so each text is held once.
import type { FleetErrors } from './failures.js';
import type { StoredReport } from './reports.js';
import { type RunView, WHY_NO_ERRORS, historyOf, runsOf } from './runs.js';
import { describeOrigins, describeResult, describeVersion } from './wording.js';

/** What the page shows beyond a view. */
export interface PageExtras {
  reports?: readonly StoredReport[];
  /** Only when they were asked for. */
  errors?: FleetErrors | undefined;
}

/** As templates/fleet/page.js reads it. `what` and `errors` are positions in `shared`, and `started` is in seconds. */
type PageRun = [started: number, seconds: number, what: number, errors?: number];

export class PageRuns {
  readonly shared: unknown[] = [];
  private readonly positions = new Map<string, number>();
  private readonly reports: Map<string, StoredReport>;

  constructor(private readonly extras: PageExtras) {
    this.reports = new Map(extras.reports?.map((stored) => [stored.report.node, stored]));
  }

  /** Newest first. */
  of(node: string): { runs: PageRun[]; whyNoErrors: string[] } {
    const stored = this.reports.get(node);
    const history = stored && historyOf(stored);
    const opened = this.extras.errors?.get(node);
    const runs = runsOf(history, opened).map((run): PageRun => {
      const known = [
        Math.floor(Date.parse(run.started) / 1000),
        Math.round(run.seconds),
        this.share(whatOf(run)),
      ] as const;
      return run.errors === null ? [...known] : [...known, this.share(run.errors)];
    });
    const status = opened?.status ?? history?.withheld;
    if (status === 'opened' || status === 'none') return { runs, whyNoErrors: [] };
    if (status !== undefined) return { runs, whyNoErrors: [WHY_NO_ERRORS[status]] };
    return {
      runs,
      whyNoErrors: history?.errors ? [`Not on this page. "pupistry fleet ${node}" shows them.`] : [],
    };
  }

  private share(value: unknown): number {
    const key = JSON.stringify(value);
    if (!this.positions.has(key)) this.positions.set(key, this.shared.push(value) - 1);
    return this.positions.get(key) ?? 0;
  }
}

function whatOf(run: RunView): object {
  const { result, counts, noop, changed, failed } = run;
  const changes = (noop ? counts?.pending : counts?.changed) ?? 0;
  const listed = (label: string, count: number, names: string[]): string[] =>
    count + names.length === 0 ? [] : [`${count} ${label}${names.length > 0 ? `: ${names.join(', ')}` : ''}`];
  return {
    kind:
      result === 'stopped'
        ? 'stopped'
        : result !== 'succeeded'
          ? 'broke'
          : changes > 0 && !noop
            ? 'changed'
            : 'idle',
    result: describeResult(run),
    release: describeVersion(run.version),
    commit: describeOrigins([run.origin]),
    lines: [
      ...listed('failed', counts?.failed ?? 0, failed),
      ...listed(noop ? 'would change' : 'changed', changes, changed),
    ],
  };
}
