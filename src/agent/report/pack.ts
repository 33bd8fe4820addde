// Turns a report into the bytes that are stored: with its history, within the size limit, and signed if the node can.
import type { Logger } from '../../basics/log.js';
import { KiB, formatTime } from '../../basics/units.js';
import type { NodeClaim } from '../../format/node-claim.js';
import { type NodeReport, REPORT_LIMITS } from '../../format/node-report.js';
import type { RunRecord } from '../../format/node-state.js';
import { encodeReport } from '../../format/signed-report.js';
import { nextSequence } from '../../trust/sequence.js';
import type { Identity } from '../identity.js';
import { composeHistory } from './history.js';

const SIGNATURE_BYTES = KiB;

export interface Packing {
  identity: Identity | undefined;
  operators: readonly string[];
  runs: readonly RunRecord[];
  sequence: number;
  now: Date;
}

/** One from a clock that was far ahead was never believed, and need not be passed. */
export function sequenceAfter(previous: number | undefined, now: Date): number {
  const isCredible = (previous ?? 0) <= now.getTime() / 1000 + 2 * REPORT_LIMITS.signatureSeconds;
  return nextSequence(isCredible ? previous : undefined, now);
}

export async function packReport(report: NodeReport, packing: Packing, log: Logger): Promise<Buffer> {
  const { identity, operators, runs } = packing;
  const whole = { ...report, claim: identity?.sign && claimOf(identity, packing) };
  const room = (): number => REPORT_LIMITS.bytes - SIGNATURE_BYTES - encodeReport(whole).length;
  // The first notice stays, so that an alarm does.
  while (whole.sharing !== undefined && whole.sharing.notices.length > 1 && room() < 0)
    whole.sharing = { ...whole.sharing, notices: whole.sharing.notices.slice(0, -1) };
  const history = await composeHistory(runs, { node: report.node, operators, bytes: room() }, log);
  return encodeReport({ ...whole, history }, identity?.sign);
}

function claimOf({ fleet, environment, node, group }: Identity, { sequence, now }: Packing): NodeClaim {
  const expires = formatTime(new Date(now.getTime() + REPORT_LIMITS.signatureSeconds * 1000));
  return { fleet, environment, kind: 'report', node, group, sequence, signed: formatTime(now), expires };
}
