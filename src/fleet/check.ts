import { ExitCode, worstOf } from '../basics/errors.js';
import { isRefused } from './reports.js';
import type { FleetView, NodeView } from './view.js';

export function needsAttention(node: NodeView): boolean {
  return isTroubled(node) || hasAlarm(node);
}

export function hasAlarm({ state, sharing }: NodeView): boolean {
  return state !== 'left' && sharing?.notices.some(({ alarm }) => alarm) === true;
}

function isTroubled({ state, progress }: NodeView): boolean {
  return state === 'failed' || state === 'silent' || (progress === 'failed' && state !== 'disabled');
}

/** For `fleet --check`. A fleet that cannot be seen, wholly or in part, is not known to be well. */
export function exitCodeOfCheck({ nodes, unreadable, channels, slots }: FleetView): ExitCode {
  if (channels.some(({ refused, expired }) => refused !== null || expired)) return ExitCode.refused;
  if (unreadable.some(isRefused)) return ExitCode.refused;
  const troubles = nodes
    .filter(needsAttention)
    .map((node) => ({ exitCode: isTroubled(node) ? exitCodeFor(node) : ExitCode.failed }));
  const isBlind =
    nodes.length === 0 || unreadable.length > 0 || slots.some(({ problem }) => problem !== null);
  return worstOf(troubles)?.exitCode ?? (isBlind ? ExitCode.failed : ExitCode.done);
}

function exitCodeFor({ state, reason }: NodeView): ExitCode {
  if (state !== 'failed' && state !== 'silent') return ExitCode.puppetFailed;
  if (reason === 'refused') return ExitCode.refused;
  return reason === 'puppet' || reason === 'unhealthy' || reason === 'held'
    ? ExitCode.puppetFailed
    : ExitCode.failed;
}
