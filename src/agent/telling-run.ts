import type { RunRecord } from '../format/node-state.js';
import type { NodeStatus } from './status.js';

/** The run that metrics and reports describe. One that is partial, cancelled or noop hides no earlier failure. */
export function tellingRun({ lastRun, failedRun }: NodeStatus): RunRecord | null {
  const hasFailed = lastRun?.result === 'failed' || lastRun?.result === 'unhealthy';
  return hasFailed ? lastRun : (failedRun ?? lastRun);
}
