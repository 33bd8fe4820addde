// The node's results and status as text for people.
import { printable } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { formatDuration } from '../basics/units.js';
import { expiryWarnings } from '../format/expiry.js';
import { describeOrigin, shortId } from '../format/names.js';
import type { ApplyOutcome, Disabled, Origin, ResourceCounts, RunRecord } from '../format/node-state.js';
import { describeNotice } from '../format/sharing-notice.js';
import type { SlotWait } from '../format/slots.js';
import type { ApplyResult } from './result.js';
import { describeHolder } from './run-lock.js';
import type { NodeStatus, SeenStatus } from './status.js';

const OUTCOMES: Readonly<Record<ApplyOutcome, string>> = {
  applied: 'applied',
  noop: 'tried with noop',
  unchanged: 'already applied',
  disabled: 'not run, because this node is disabled',
  frozen: 'not run, because the channel is frozen',
  failed: 'failed',
  rolledBack: 'applied again, because a newer release failed',
  stopped: 'stopped',
  busy: 'not run, because another run holds the lock',
};

/** A local run has a directory in place of a release. */
type Result = Omit<ApplyResult, 'environment' | 'channel'> & {
  environment: string | null;
  directory?: string;
};

/** The one line that ends `apply`. */
export function describeResult(result: Result): string {
  const { outcome, counts, exitCode } = result;
  const resources = counts === null ? '' : `: ${describeCounts(counts, outcome === 'noop')}`;
  const stale =
    exitCode !== 0 &&
    !result.keptSlot &&
    !result.unpublished &&
    ['applied', 'noop', 'unchanged'].includes(outcome)
      ? ', but not updated'
      : '';
  const kept = result.keptSlot ? '; its slot could not be given back' : '';
  const waits = result.waiting ? `; ${describeWaiting(result.waiting)}` : kept;
  if (outcome === 'busy' && result.waiting) return `Puppet was not run${waits}`;
  const unpublished = result.unpublished ? '; what it shares could not be published' : '';
  const verdict =
    outcome === 'applied' && result.oneOff ? 'applied in part, by a one-off run' : OUTCOMES[outcome];
  return `${subjectOf(result)} ${verdict}${stale}${resources}, ${formatDuration(result.seconds)}${waits}${unpublished}`;
}

function describeWaiting({ version, group }: SlotWait): string {
  return `${nameOf(version)} waits for a slot of group ${group}`;
}

function subjectOf({ directory, version, environment }: Result): string {
  if (directory !== undefined)
    return `${printable(directory)}${environment === null ? '' : ` (${environment})`}`;
  return version === null ? `Environment ${environment}` : `Release ${shortId(version)} (${environment})`;
}

type Row = [label: string, text: string | null | undefined];

export function describeStatus(status: NodeStatus, now: Date): string {
  const {
    seen,
    installed,
    applied,
    started,
    lastCheck,
    lastRun,
    failedRun,
    lastError,
    frozen,
    pinned,
    held,
  } = status;
  const when = (time: string): string => `${time} (${ago(time, now)})`;
  const runRows = (label: string, run: RunRecord | null): Row[] =>
    run === null
      ? []
      : [
          [label, `${when(run.started)}: ${describeRun(run)}`],
          ...run.failed.map((name): Row => ['', `failed: ${name}`]),
          ...errorRows(run.errors),
        ];
  const wasKilled = started?.ended === false && status.running === null;
  const rows: Row[] = [
    ['Node', `${status.node}, environment ${status.environment}, channel ${status.channel}`],
    ['Seen', seen ? describeSeen(seen) : 'nothing yet'],
    ...expiryWarnings(seen?.expiries ?? [], now).map((warning): Row => ['Warning', warning]),
    ['Installed', installed ? `${nameOf(installed.version)}${fromOrigin(installed.origin)}` : 'nothing yet'],
    [
      'Applied',
      applied
        ? `${nameOf(applied.version)} (${applied.environment})${fromOrigin(applied.origin)} at ${when(applied.time)}`
        : 'nothing yet',
    ],
    [
      'Last check',
      lastCheck &&
        `${when(lastCheck.time)}: ${lastCheck.outcome === 'busy' && status.waiting ? 'not run' : OUTCOMES[lastCheck.outcome]}, exit code ${lastCheck.exitCode}`,
    ],
    ['Killed', wasKilled ? `${when(started.time)}: a run of ${nameOf(started.version)} never ended` : null],
    ...runRows('Last run', lastRun),
    ...runRows(
      'Still failed',
      lastRun?.errors === undefined || lastRun.result === 'stopped' || lastRun.noop ? failedRun : null,
    ),
    [
      lastError?.current ? 'Error' : 'Past error',
      lastError && `${when(lastError.time)}: ${lastError.message}`,
    ],
    ['', lastError?.current ? lastError.advice : null],
    ['Disabled', status.disabled && describeDisabled(status.disabled)],
    ['Frozen', frozen && `since ${frozen.since}: ${frozen.reason}`],
    ['Pinned', pinned && describePin(pinned)],
    ['Held', held && `${shortId(held.version)} since ${held.since}: ${held.reason}`],
    ...errorRows(held?.errors),
    [
      'Slot',
      status.slot && `of group ${status.slot.group}, until it is given back after a healthy, whole run`,
    ],
    ['Waiting', status.waiting && `since ${when(status.waiting.since)}: ${describeWaiting(status.waiting)}`],
    ...status.sharing.map((notice): Row => [notice.alarm ? 'Alarm' : 'Warning', describeNotice(notice)]),
    ['Running', status.running && describeHolder(status.running)],
  ];
  return formatTable(rows.flatMap(([label, text]) => (text ? [[label, text]] : [])));
}

/** The first is our own sentence, which other rows give. */
function errorRows(errors: readonly string[] = []): Row[] {
  return errors.slice(1).map((line) => ['', line]);
}

export function describeRuns(runs: readonly RunRecord[]): string {
  if (runs.length === 0) return 'Puppet has not run yet.';
  return runs
    .flatMap((run) => [
      `${run.started}  ${describeRun(run)}`,
      ...(run.errors ?? []).map((line) => `  ${printable(line)}`),
      ...describeNames('failed', run.failed, run.counts?.failed),
      ...(run.noop
        ? describeNames('would change', run.changed, run.counts?.pending)
        : describeNames('changed', run.changed, run.counts?.changed)),
    ])
    .join('\n');
}

export function describeDisabled({ by, since, until, reason }: Disabled): string {
  return printable(`by ${by} since ${since}${until === null ? '' : ` until ${until}`}: ${reason}`);
}

function describePin({ version, environment, by, since, until }: NonNullable<NodeStatus['pinned']>): string {
  if (environment !== undefined)
    return `to environment ${environment} by ${by} since ${since} until ${until}`;
  return version ? `to ${shortId(version)} by ${by} since ${since}` : 'but the record of it is damaged';
}

function describeSeen({ version, candidate, statement, expires, expired }: SeenStatus): string {
  return [
    shortId(version),
    ...(candidate ? ['from a rollout'] : []),
    ...(statement === null ? ['published by the Ruby gem'] : []),
    ...(expires === null ? [] : [`${expired ? 'EXPIRED' : 'expires'} ${expires}`]),
  ].join(', ');
}

function describeRun(run: RunRecord): string {
  const { version, environment, origin, noop, oneOff, rollback, result, counts, seconds } = run;
  const notes = [environment, noop && 'noop', oneOff && 'one-off', rollback && 'rollback']
    .filter(Boolean)
    .join(', ');
  const resources = counts === null ? '' : `, ${describeCounts(counts, noop)}`;
  return `${nameOf(version)} (${notes})${fromOrigin(origin)} ${result}${resources}, ${formatDuration(seconds)}`;
}

function describeCounts({ changed, pending, failed }: ResourceCounts, noop: boolean): string {
  // A resource with `noop => false` changes even under --noop.
  const changes = [
    ...(noop ? [`${pending} would change`] : []),
    ...(noop && changed === 0 ? [] : [`${changed} changed`]),
  ];
  return [...changes, `${failed} failed`].join(', ');
}

function describeNames(label: string, names: readonly string[], count = 0): string[] {
  const more = count > names.length ? [`and ${count - names.length} more`] : [];
  return [...names, ...more].map((name) => `  ${label}: ${printable(name)}`);
}

function fromOrigin(origin: Origin | null | undefined): string {
  return origin ? printable(` from ${describeOrigin(origin)}`) : '';
}

function nameOf(version: string | null): string {
  return version === null ? 'an unknown release' : shortId(version);
}

function ago(time: string, now: Date): string {
  return `${formatDuration(Math.max(0, Math.floor((now.getTime() - Date.parse(time)) / 1000)))} ago`;
}
