// Nodes that failed alike. The bucket holds no digest of errors, so their text divides a group only once it is opened.
import { groupBy } from '../basics/group-by.js';
import { compareBytes } from '../basics/text.js';
import type { PrivateKey } from '../hieracrypt/private-key.js';
import type { StoredReport } from './reports.js';
import { type ErrorsStatus, type OpenedErrors, historyOf, openErrors } from './runs.js';
import { lastRunFailed } from './standing.js';
import type { FleetView, NodeView } from './view.js';

/** Each costs milliseconds. */
const MOST_OPENED = 1000;

export interface FailureGroup {
  version: string | null;
  result: 'failed' | 'unhealthy';
  /** Empty when Puppet applied no catalog, or the health command failed. */
  resources: string[];
  nodes: string[];
  /** Those of the first node. The others' differ at most in their names and in numbers. Null unless opened. */
  errors: string[] | null;
  /** `unopened`: they were not asked for, or too many nodes have some. */
  errorsStatus: ErrorsStatus | 'unopened';
}

/** By node. */
export type FleetErrors = ReadonlyMap<string, OpenedErrors>;

/** Most nodes first. */
export function groupFailures(nodes: readonly NodeView[]): FailureGroup[] {
  const failures = nodes.flatMap(({ node, state, progress, lastRun: run }) => {
    if (run?.result !== 'failed' && run?.result !== 'unhealthy') return [];
    if (state !== 'failed' && progress !== 'failed') return [];
    return {
      node,
      alike: { version: run.version, result: run.result, resources: run.failed.toSorted(compareBytes) },
    };
  });
  const groups = [...groupBy(failures, ({ alike }) => JSON.stringify(alike)).values()];
  return largestFirst(
    groups.flatMap((group) =>
      group.slice(0, 1).map(({ alike }) => ({
        ...{ ...alike, nodes: group.map(({ node }) => node) },
        ...({ errors: null, errorsStatus: 'unopened' } as const),
      })),
    ),
  );
}

/** Opens the errors of every group in turn, and then those of nodes that have recovered. */
export async function openFleetErrors(
  { failures }: FleetView,
  reports: readonly StoredReport[],
  keys: readonly PrivateKey[],
  most = MOST_OPENED,
): Promise<FleetErrors> {
  const turn = new Map(
    failures.flatMap(({ nodes }) => nodes.map((node, position) => [node, position] as const)),
  );
  const turnOf = ({ report }: StoredReport): number => turn.get(report.node) ?? reports.length;
  const opened = new Map<string, OpenedErrors>();
  let left = most;
  for (const stored of reports.toSorted((one, other) => turnOf(one) - turnOf(other))) {
    const history = historyOf(stored);
    const costs = keys.length > 0 && history?.errors !== undefined;
    if (costs && (left -= 1) < 0) continue;
    opened.set(stored.report.node, await openErrors(stored.report.node, history, keys));
  }
  return opened;
}

export function divideByErrors(
  failures: readonly FailureGroup[],
  reports: readonly StoredReport[],
  opened: FleetErrors,
): FailureGroup[] {
  const byName = new Map(reports.map((stored) => [stored.report.node, stored]));
  const errorsOf = (node: string): Pick<FailureGroup, 'errors' | 'errorsStatus'> => {
    const [stored, found] = [byName.get(node), opened.get(node)];
    if (stored === undefined || found?.status !== 'opened')
      return { errors: null, errorsStatus: found?.status ?? 'unopened' };
    const errors = found.byRun.get(positionOfFailure(stored)) ?? null;
    return { errors, errorsStatus: errors === null ? 'none' : 'opened' };
  };
  return largestFirst(
    failures.flatMap((group) => {
      const each = group.nodes.map((node) => ({ node, ...errorsOf(node) }));
      const alike = groupBy(each, ({ node, errors, errorsStatus }) =>
        errors ? gistOf(errors, node) : errorsStatus,
      );
      return [...alike.values()].map((some) => {
        const { errors = null, errorsStatus = 'none' } = some[0] ?? {};
        return { ...group, nodes: some.map(({ node }) => node), errors, errorsStatus };
      });
    }),
  );
}

/** A failed run stands in the report while later ones are partial or noop. */
function positionOfFailure(stored: StoredReport): number {
  const { lastRun } = stored.report;
  const runs = lastRunFailed(stored.report) ? (historyOf(stored)?.runs ?? []) : [];
  return runs.findIndex(({ started, result }) => started === lastRun?.started && result === lastRun.result);
}

/** Puppet names the node in a compile error, and logs carry times, addresses and process ids. */
function gistOf(lines: readonly string[], node: string): string {
  return lines.join('\n').toLowerCase().replaceAll(node.toLowerCase(), '\0').replace(/\d+/g, '0');
}

function largestFirst(groups: FailureGroup[]): FailureGroup[] {
  return groups.sort((one, other) => other.nodes.length - one.nodes.length);
}
