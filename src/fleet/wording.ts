// Phrases that the terminal and the page share. They may hold a node's text, which the caller escapes.
import { plural } from '../basics/text.js';
import { shortId } from '../format/names.js';
import { describeConditions } from '../format/rollout.js';
import { STATES } from './judge.js';
import { type ChannelView, type NodeView, type Totals, targetedCount } from './view.js';

export function describeVersion(version: string | null): string {
  return version === null ? 'none' : shortId(version);
}

export function describeTotals(totals: Totals): string {
  const states = STATES.filter((state) => totals[state] > 0).map((state) => `${totals[state]} ${state}`);
  return [plural(totals.nodes, 'node'), states.join(', ')].filter(Boolean).join(': ');
}

export function describeChannel({ stable, rollout, frozen, expired, gem, refused }: ChannelView): string {
  if (refused !== null) return `refused: ${refused}`;
  if (stable === null) return 'nothing is published';
  const where = rollout?.where.length ? ` with ${describeConditions(rollout.where)}` : '';
  return [
    `release ${shortId(stable)}`,
    rollout && `rolling out ${shortId(rollout.version)} to ${rollout.percent}% of nodes${where}`,
    frozen && 'frozen',
    expired && 'EXPIRED',
    gem && "from the gem's manifest, which was not verified",
  ]
    .filter(Boolean)
    .join('; ');
}

export function describeProgress(channel: ChannelView): string {
  const { applied, failed, frozen, skipped, lost } = channel.progress;
  const version = describeVersion(channel.rollout?.version ?? channel.stable);
  return [
    `${applied} of ${plural(targetedCount(channel), 'targeted node')} confirmed ${version}`,
    failed > 0 && `${failed} failed`,
    frozen > 0 && `${frozen} frozen`,
    lost > 0 && `${lost} more fell silent`,
    skipped > 0 && `${skipped} more skipped`,
  ]
    .filter(Boolean)
    .join(', ');
}

/** Why a node is in its state. */
export function describeNode(node: NodeView): string {
  const { state, disabled, pinned, inRollout } = node;
  if (state === 'silent')
    return node.progress === 'lost' ? 'fell silent since the channel last changed' : 'its report is overdue';
  if (state === 'disabled')
    return `${disabled?.reason}${disabled?.until ? ` (until ${disabled.until})` : ''}`;
  if (state !== 'current') return describeReason(node);
  if (pinned !== null) return 'pinned';
  return inRollout === null ? 'may be in the rollout' : inRollout ? 'in the rollout' : '';
}

function describeReason({ reason, target, pinned, lastRun, channel }: NodeView): string {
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
    case 'frozen':
      return `frozen before it applied ${release}`;
    case 'stopped':
      return 'its last run was stopped';
    case 'noop':
      return `noop: ${plural(lastRun?.counts?.pending ?? 0, 'resource')} would change`;
    default:
      return `has yet to apply ${release}`;
  }
}

function describeFailures(run: NodeView['lastRun']): string {
  const [first] = run?.failed ?? [];
  if (first === undefined) return run?.counts === null ? ', before it applied anything' : '';
  const others = Math.max(run?.counts?.failed ?? 0, run?.failed.length ?? 0) - 1;
  return `: ${first}${others > 0 ? ` and ${others} more` : ''}`;
}
