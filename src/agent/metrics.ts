import { basename, dirname, join } from 'node:path';
import { writeFileAtomic } from '../basics/files.js';
import { holdFolder } from '../basics/paths/hold-folder.js';
import type { NodeStatus } from './status.js';
import { tellingRun } from './telling-run.js';

type Sample = [labels: Record<string, string>, value: number | boolean | null | undefined];

/** Whole or absent, as node_exporter's textfile collector needs. */
export async function writeMetrics(file: string, status: NodeStatus): Promise<void> {
  // A service's umask must not hide it from the exporter.
  const options = { mode: 0o644, exactMode: true, durable: false };
  await holdFolder(dirname(file), { origin: 'agent.metrics_file' }, (folder) =>
    writeFileAtomic(join(folder, basename(file)), formatMetrics(status), options),
  );
}

/** Prometheus's text format. A value that is not known yet is left out. */
function formatMetrics(status: NodeStatus): string {
  const { seen, installed, applied, lastCheck, channel, environment } = status;
  const lastRun = tellingRun(status);
  const { sharing } = status;
  const alarms = sharing.filter(({ alarm }) => alarm).length;
  const releases = Object.entries({ seen, installed, applied }).flatMap(([state, release]): Sample[] =>
    release?.version ? [[{ state, version: release.version, channel, environment }, 1]] : [],
  );
  const resources = Object.entries(lastRun?.counts ?? {}).map(([state, count]): Sample => [{ state }, count]);
  const expiries = seen?.expiries ?? [];
  const checked = Date.parse(lastCheck?.time ?? '');
  const one = (value: Sample[1]): Sample[] => [[{}, value]];
  const time = (text: string | null | undefined): Sample[] => one(text ? Date.parse(text) / 1000 : null);
  return [
    gauge('release_info', 'The releases that were last seen, installed and applied.', releases),
    gauge(
      'up_to_date',
      'The release last seen has been applied.',
      one(seen && seen.version === applied?.version),
    ),
    gauge('last_check_timestamp_seconds', 'When the last check ended.', time(lastCheck?.time)),
    gauge('last_check_exit_code', 'The exit code of the last check.', one(lastCheck?.exitCode)),
    gauge(
      'last_contact_timestamp_seconds',
      'When the store last gave an accepted answer.',
      time(status.lastContact),
    ),
    gauge('last_run_timestamp_seconds', 'When Puppet last started.', time(lastRun?.started)),
    gauge('last_run_duration_seconds', 'How long the last Puppet run took.', one(lastRun?.seconds)),
    gauge(
      'last_run_success',
      'The last Puppet run succeeded.',
      one(lastRun && lastRun.result === 'succeeded'),
    ),
    gauge('last_run_resources', 'Resources in the last Puppet run.', resources),
    gauge('last_success_timestamp_seconds', 'When a release was last applied.', time(applied?.time)),
    gauge('statement_expiry_timestamp_seconds', "When the channel's statement expires.", time(seen?.expires)),
    gauge(
      'expiry_timestamp_seconds',
      'When the statement, the signers list and their keys expire.',
      expiries.map(({ what, expires }): Sample => [{ what }, Date.parse(expires) / 1000]),
    ),
    gauge(
      'expires_soon',
      'It is time to renew that.',
      expiries.map(({ what, warnFrom }): Sample => [{ what }, Date.parse(warnFrom) < checked]),
    ),
    gauge('disabled', 'An operator disabled this node.', one(status.disabled !== null)),
    gauge('frozen', 'The channel is frozen.', one(status.frozen !== null)),
    gauge('pinned', 'An operator pinned this node to a release.', one(status.pinned !== null)),
    gauge('held', 'A release failed here and was rolled back.', one(status.held !== null)),
    gauge('sharing_notices', 'What did not cross between this node and others.', [
      [{ level: 'alarm' }, alarms],
      [{ level: 'warning' }, sharing.length - alarms],
    ]),
  ].join('');
}

function gauge(shortName: string, help: string, samples: readonly Sample[]): string {
  const name = `pupistry_${shortName}`;
  const lines = samples.flatMap(([labels, value]) =>
    value === null || value === undefined ? [] : [`${name}${formatLabels(labels)} ${Number(value)}\n`],
  );
  return lines.length === 0 ? '' : `# HELP ${name} ${help}\n# TYPE ${name} gauge\n${lines.join('')}`;
}

function formatLabels(labels: Record<string, string>): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
  return pairs.length === 0 ? '' : `{${pairs.join(',')}}`;
}
