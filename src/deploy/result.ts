import { ExitCode, worstOf } from '../basics/errors.js';
import { formatTable } from '../basics/table.js';
import { plural } from '../basics/text.js';
import { formatDuration } from '../basics/units.js';
import { shortId } from '../format/names.js';
import type { ResourceCounts } from '../format/node-state.js';

export const OUTCOMES = [
  'applied',
  'noop',
  // Exit code 4 if Puppet failed or timed out; 2 for a wrong facts file, environment or manifest; otherwise 1.
  'failed',
  // ssh could not connect or log in.
  'unreachable',
  // ssh did not accept the host key.
  'refused',
  // Another deploy, or the agent, is running.
  'busy',
  // Puppet had started, and its result is unknown.
  'lost',
  // Pupistry was told to stop, or a resource cancelled the run.
  'stopped',
  // Not tried, after a failed batch or a stop.
  'skipped',
] as const;

export type HostOutcome = (typeof OUTCOMES)[number];

export interface Verdict {
  outcome: HostOutcome;
  exitCode: ExitCode;
  error: string | null;
  advice: string | null;
}

export interface HostResult extends Verdict {
  host: string;
  environment: string;
  /** Over all of its Puppet runs. Null if none applied a catalog. */
  counts: ResourceCounts | null;
  seconds: number;
}

/** What `pupistry deploy --json` prints. */
export interface DeployResult {
  version: string;
  exitCode: ExitCode;
  hosts: HostResult[];
  seconds: number;
}

export function worstExitCode(hosts: readonly HostResult[]): ExitCode {
  return worstOf(hosts)?.exitCode ?? ExitCode.done;
}

export function failure(
  outcome: HostOutcome,
  error: string,
  advice: string | null = null,
  exitCode: ExitCode = ExitCode.failed,
): Verdict {
  return { outcome, exitCode, error, advice };
}

export function describeDeploy({ version, hosts, seconds }: DeployResult): string {
  const pending = hosts.some(({ outcome, counts }) => outcome === 'noop' || (counts?.pending ?? 0) > 0);
  const columns = ['total', 'changed', ...(pending ? (['pending'] as const) : []), 'failed'] as const;
  const titles = { total: 'Resources', changed: 'Changed', pending: 'Would change', failed: 'Failed' };
  const rows = hosts.map(({ host, environment, outcome, counts, seconds, error }) => [
    host,
    environment,
    outcome,
    ...columns.map((column) => String(counts?.[column] ?? '-')),
    outcome === 'skipped' ? '-' : formatDuration(seconds),
    error?.replaceAll('\n', ' ') ?? '',
  ]);
  const tally = OUTCOMES.flatMap((outcome) => {
    const { length } = hosts.filter((host) => host.outcome === outcome);
    return length === 0 ? [] : [`${length} ${outcome === 'noop' ? 'tried with noop' : outcome}`];
  });
  return [
    formatTable([
      ['Host', 'Environment', 'Outcome', ...columns.map((name) => titles[name]), 'Time'],
      ...rows,
    ]),
    `Release ${shortId(version)}, ${plural(hosts.length, 'host')}: ${tally.join(', ')}, ${formatDuration(seconds)}`,
  ].join('\n');
}
