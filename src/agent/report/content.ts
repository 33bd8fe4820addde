import type { Logger } from '../../basics/log.js';
import { packageVersion } from '../../basics/package-files.js';
import { formatTime } from '../../basics/units.js';
import {
  type NodeReport,
  REPORT_FORMAT,
  REPORT_LIMITS,
  type ReportedFacts,
  type ReportedRun,
} from '../../format/node-report.js';
import type { Origin, RunRecord } from '../../format/node-state.js';
import { SHARED_LIMITS } from '../../format/shared-data.js';
import type { Context } from '../../settings/context.js';
import type { NodeStatus } from '../status.js';
import { tellingRun } from '../telling-run.js';

const LONGEST_RESOURCE = 120;
const CUT = '...';

/** Undefined before the node's first check. */
export function composeReport(
  { settings: { agent }, log, daemon }: Context & { daemon?: boolean | undefined },
  status: NodeStatus,
  {
    facts,
    running,
    leaving,
    now,
    answers,
  }: { facts: ReportedFacts; running: boolean; leaving: boolean; now: Date } & Pick<NodeReport, 'answers'>,
): NodeReport | undefined {
  const { lastCheck, seen, failedOn, disabled, pinned, channel, environment } = status;
  if (lastCheck === null) return undefined;
  const applied = status.applied?.environment === environment ? status.applied : null;
  const lastRun = tellingRun(status);
  return {
    format: REPORT_FORMAT,
    node: status.node,
    time: formatTime(now),
    // A node reports only when it polls.
    interval: Math.max(agent.report_interval, agent.daemon_frequency),
    poll: daemon ? agent.daemon_frequency : null,
    pupistry: packageVersion(),
    channel,
    environment,
    awayFrom: status.awayFrom ?? undefined,
    usualChannel: status.usualChannel ?? undefined,
    outcome: lastCheck.outcome,
    exitCode: lastCheck.exitCode,
    seen:
      seen?.channel === channel
        ? { statement: seen.statement, version: seen.version, candidate: seen.candidate }
        : null,
    installed: status.installed?.version ?? null,
    applied: applied?.version ?? null,
    origin: reportedOrigin(applied?.origin ?? undefined),
    started: status.started?.version ?? null,
    running,
    failedOn: failedOn ? { version: failedOn.version, statement: failedOn.statement } : undefined,
    lastRun:
      lastRun && (lastRun.environment === environment || lastRun.environment === status.awayFrom)
        ? reportedRun(lastRun, log)
        : null,
    disabled: disabled && {
      reason: capped(log.redact(disabled.reason), REPORT_LIMITS.text),
      until: disabled.until,
    },
    pinned: pinned && { version: pinned.version, environment: pinned.environment, until: pinned.until },
    answers,
    held: status.held?.version ?? null,
    waiting: status.waiting ?? undefined,
    left: leaving || undefined,
    sharing: reportedNotices(status.sharing, log),
    facts,
  };
}

function reportedRun(run: RunRecord, log: Logger): ReportedRun {
  const { started, seconds, version, noop, oneOff, repeat, result, rollback, counts } = run;
  const names = (all: string[]): string[] => publicResourceNames(all, REPORT_LIMITS.resources, log);
  const [changed, failed] = [names(run.changed), names(run.failed)];
  return { started, seconds, version, noop, oneOff, repeat, result, rollback, counts, changed, failed };
}

export function reportedOrigin(origin: Origin | undefined): Origin | undefined {
  const { text } = REPORT_LIMITS;
  return origin && { ...origin, branch: capped(origin.branch, text), commit: capped(origin.commit, text) };
}

function reportedNotices(all: NodeStatus['sharing'], log: Logger): NodeReport['sharing'] {
  if (all.length === 0) return undefined;
  const alarmsFirst = [...all.filter(({ alarm }) => alarm), ...all.filter(({ alarm }) => !alarm)];
  const notices = alarmsFirst
    .slice(0, REPORT_LIMITS.notices)
    .map(({ rule, sender, alarm, own, ...notice }) => {
      const [what, reason] = [log.redact(notice.what), log.redact(notice.reason)];
      return {
        ...{ rule, sender, alarm, own },
        // A sender may have kept a resource back for the very secret in its title.
        what: what.includes('[') ? publicResourceName(what) : capped(what, REPORT_LIMITS.text),
        reason: capped(reason, SHARED_LIMITS.text),
      };
    });
  return { notices, total: all.length };
}

export function publicResourceNames(all: readonly string[], most: number, log: Logger): string[] {
  return [...new Set(all.map((name) => publicResourceName(log.redact(name))))].slice(0, most);
}

/**
 * A title can be a whole command, a URL with a token in its path, or a message. No list of patterns finds every
 * secret, so this keeps only what looks like a name: the first word, and of a URL the host.
 */
export function publicResourceName(resource: string): string {
  const [, type, title] = /^([A-Z][\w:]{0,79})\[(.*?)\]?$/s.exec(resource) ?? [];
  if (type === undefined || title === undefined) return CUT;
  const kept = type === 'Notify' ? '' : plainStart(title);
  return `${type}[${capped(kept === title ? kept : kept + CUT, LONGEST_RESOURCE - type.length - 2)}]`;
}

function plainStart(title: string): string {
  const [word = ''] = title.split(/\s/, 1);
  const ends = [
    word.search(/[^\p{L}\p{N}_./:@+~-]/u),
    // Whatever lies between a colon and an @ may be a password.
    word.search(/(?<=:).*@/),
    word.search(/(?<=:\/\/[^/]*)\//),
    word.search(/(?=[a-z]*[A-Z\d])[A-Za-z\d]{20}/),
  ];
  return word.slice(0, Math.min(word.length, ...ends.filter((end) => end >= 0)));
}

function capped(text: string, length: number): string {
  return text.length > length ? text.slice(0, length - CUT.length) + CUT : text;
}
