// Phrases that the terminal and the page share. They may hold a node's text, which the caller escapes.
import { ExitCode } from '../basics/errors.js';
import { plural, shortened, someOf } from '../basics/text.js';
import { describeOrigin, shortId } from '../format/names.js';
import type { Origin } from '../format/node-state.js';
import { describeShare } from '../format/rollout.js';
import type { FailureGroup } from './failures.js';
import { cannotSend } from './progress.js';
import type { UnreadableReport } from './reports.js';
import type { RunView } from './runs.js';
import { STATES } from './standing.js';
import { type ChannelView, type NodeView, type Totals, targetedCount } from './view.js';

export function describeVersion(version: string | null): string {
  return version === null ? 'none' : shortId(version);
}

export function describeTotals(totals: Totals): string {
  const states = STATES.filter((state) => totals[state] > 0).map((state) => `${totals[state]} ${state}`);
  return [plural(totals.nodes, 'node'), states.join(', ')].filter(Boolean).join(': ');
}

const MOST_ORIGINS = 3;
const MOST_RESOURCES = 3;

/** Each branch and commit once. */
export function describeOrigins(origins: readonly (Origin | null)[]): string {
  const texts = origins.flatMap((origin) => (origin === null ? [] : [describeOrigin(origin)]));
  return someOf([...new Set(texts)], MOST_ORIGINS);
}

export function describeChannel({
  stable,
  rollouts,
  origins,
  frozen,
  expired,
  gem,
  refused,
}: ChannelView): string {
  if (refused !== null) return `refused: ${refused}`;
  if (stable === null) return 'nothing is published';
  const named = (version: string, only: readonly string[] = []): string => {
    const from = describeOrigins(
      origins.filter(
        (origin) => origin.version === version && (only.length === 0 || only.includes(origin.environment)),
      ),
    );
    return from === '' ? shortId(version) : `${shortId(version)} (${from})`;
  };
  return [
    `release ${named(stable)}`,
    ...rollouts.map(
      (rollout) => `rolling out ${named(rollout.version, rollout.environments)} to ${describeShare(rollout)}`,
    ),
    frozen && 'frozen',
    expired && 'EXPIRED',
    gem && "from the gem's manifest, which was not verified",
  ]
    .filter(Boolean)
    .join('; ');
}

export function describeProgress(channel: ChannelView): string {
  const { applied, failed, frozen, skipped, lost } = channel.progress;
  const { shutDown } = channel;
  const version = describeVersion(channel.newest);
  return [
    `${applied} of ${plural(targetedCount(channel), 'targeted node')} confirmed ${version}`,
    failed > 0 && `${failed} failed`,
    frozen > 0 && `${frozen} frozen`,
    lost > shutDown && `${lost - shutDown} more fell silent (absent)`,
    shutDown > 0 && `${shutDown} more shut down (left)`,
    skipped > 0 && `${skipped} more skipped`,
  ]
    .filter(Boolean)
    .join(', ');
}

export function describeFailureGroup({ nodes, version, result, resources }: FailureGroup): string {
  const what =
    result === 'unhealthy'
      ? 'the health command'
      : someOf(resources, MOST_RESOURCES) || 'no resource is named';
  return `${plural(nodes.length, 'node')} failed on ${describeVersion(version)}: ${what}`;
}

export function describeResult({ result, noop, oneOff, rollback }: RunView): string {
  const marks = [noop && 'noop', oneOff && 'one-off', rollback && 'rollback'].filter(Boolean);
  return marks.length === 0 ? result : `${result} (${marks.join(', ')})`;
}

export function describeSignature({ verified, group, unverified }: NodeView): string {
  if (verified) return group === null ? 'verified by its own key' : `verified by the key of group ${group}`;
  return `not verified: ${unverified ?? 'no node is enrolled'}`;
}

/** Without a roster, a column of "no" would say nothing. */
export function showsVerified(nodes: readonly NodeView[]): boolean {
  return nodes.some(({ verified, unverified }) => verified || unverified !== null);
}

export function describeUnusable({ verdict, problem }: UnreadableReport): string {
  return verdict === undefined ? problem : `${verdict}. ${problem}`;
}

export function describeNotices({ sharing }: NodeView): string[] {
  const { notices = [], total = 0 } = sharing ?? {};
  const lines = notices.map(({ alarm, rule, sender, what, reason }) => {
    const subject = [what, sender && `from ${sender}`, rule && `under rule ${rule}`]
      .filter(Boolean)
      .join(' ');
    return `${alarm ? 'ALARM: ' : ''}${subject}: ${reason}`;
  });
  return total > notices.length ? [...lines, `... and ${total - notices.length} more`] : lines;
}

/** Why a node is in its state. */
export function describeNode(node: NodeView): string {
  const { notices = [], total = 0 } = node.sharing ?? {};
  const alarm = notices.find((notice) => notice.alarm);
  const sharing = alarm
    ? `sharing alarm: ${shortened(alarm.reason, 80)}`
    : total > 0 && plural(total, 'sharing notice');
  return [describeState(node), sharing].filter(Boolean).join('; ');
}

function describeState(node: NodeView): string {
  const { pinned, awayFrom, reason } = node;
  if (pinned?.environment === undefined) return describeStanding(node);
  const trial = `trying ${pinned.environment}${awayFrom === null ? '' : ` in place of ${awayFrom}`} until ${pinned.until}`;
  if (node.state === 'current') return trial;
  if (reason !== 'pinned') return `${describeStanding(node)}; ${trial}`;
  return node.progress === 'failed' ? `the newest release failed here; ${trial}` : trial;
}

function describeStanding(node: NodeView): string {
  const { state, disabled, pinned, inRollout } = node;
  if (state === 'left')
    return node.progress === 'failed'
      ? 'it shut down after the newest release failed or was cut off there'
      : 'it shut down';
  if (state === 'silent') return describeSilence(node);
  if (state === 'current' && node.progress === 'failed' && cannotSend(node))
    return 'it applied the release, but cannot send what that exports';
  // A failure that the node has since been steered away from still counts against the release.
  const earlier = node.progress === 'failed' && state !== 'failed' ? 'the newest release failed here; ' : '';
  if (state === 'disabled')
    return `${earlier}${disabled?.reason}${disabled?.until ? ` (until ${disabled.until})` : ''}`;
  const isStuck =
    (node.reason === 'puppet' || node.reason === 'unhealthy') && node.exitCode === ExitCode.usage;
  if (state !== 'current')
    return `${earlier}${describeReason(node)}${isStuck ? '; and now bad settings' : ''}`;
  if (earlier !== '') return `${earlier}it has run other code since`;
  if (node.awayFrom !== null) return `run by hand; its own environment is ${node.awayFrom}`;
  if (pinned !== null) return 'pinned';
  return inRollout === null ? 'may be in the rollout' : inRollout ? 'in the rollout' : '';
}

function describeSilence({ progress, started, applied, target }: NodeView): string {
  if (progress === 'lost') return 'absent: it fell silent, with no sign that the newest release did it';
  if (progress === 'pending') return 'its report was signed before the push and stored after it';
  if (progress !== 'failed') return 'its report is overdue';
  if (started) return `started on ${describeVersion(started)}, and then fell silent`;
  if (applied === target) return `applied ${describeVersion(target)}, and then fell silent`;
  return 'fell silent since the push, and may have started on it';
}

function describeReason({ reason, target, pinned, lastRun, started, channel, waiting }: NodeView): string {
  const release = describeVersion(target);
  const tried = describeVersion(lastRun?.version ?? null);
  switch (reason) {
    case 'held':
      return `${release} failed here, and was rolled back`;
    case 'refused':
      return 'verification refused';
    case 'puppet':
      return `Puppet failed on ${tried}${describeFailures(lastRun)}`;
    case 'unhealthy':
      return `the health command failed on ${tried}`;
    case 'settings':
      return 'bad settings: run "pupistry status" there';
    case 'error':
      return 'cannot update or run: run "pupistry status" there';
    case 'noChannel':
      return `channel ${channel} gives no release`;
    case 'pinned':
      return pinned?.version ? `pinned to ${shortId(pinned.version)}` : 'pinned';
    case 'running':
      return `Puppet is running${started ? ` on ${shortId(started)}` : ''}`;
    case 'slot':
      return `waits for a slot of group ${waiting?.group} to apply ${describeVersion(waiting?.version ?? null)}`;
    case 'frozen':
      return `frozen before it applied ${release}`;
    case 'stopped':
      return 'its last run was stopped or cancelled';
    case 'noop':
      return `noop: ${plural(lastRun?.counts?.pending ?? 0, 'resource')} would change`;
    default:
      return `has yet to apply ${release}${lastRun?.oneOff ? ' in a whole run' : ''}`;
  }
}

function describeFailures(run: NodeView['lastRun']): string {
  const [first] = run?.failed ?? [];
  if (first === undefined) return run?.counts === null ? ', before it applied anything' : '';
  const others = Math.max(run?.counts?.failed ?? 0, run?.failed.length ?? 0) - 1;
  return `: ${first}${others > 0 ? ` and ${others} more` : ''}`;
}
