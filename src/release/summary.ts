import { printable } from '../basics/printable.js';
import { formatTime } from '../basics/units.js';
import { shortId } from '../format/names.js';
import { describeConditions } from '../format/rollout.js';
import { type RolloutSummary, type Statement, summariseRollout } from '../format/statement.js';
import type { Accepted } from '../trust/accept.js';

/** A statement as `--json` shows it. */
export interface StatementSummary extends Pick<
  Statement,
  'channel' | 'freeze' | 'expires' | 'sequence' | 'published' | 'action' | 'message'
> {
  stable: string;
  rollout: RolloutSummary | null;
  digest: string;
  /** Claimed by whoever signed; only `signer` is verified. */
  publisher: string;
  signer: string | null;
  signerName: string | null;
}

/** What a command that changes a channel returns. `version` is the release that it was about. */
export interface ChannelOutcome extends StatementSummary {
  version: string;
  changed: boolean;
}

export function summariseStatement({
  statement,
  digest,
  signer,
  signerName,
}: Omit<Accepted, 'expired' | 'signingKey'>): StatementSummary {
  const { channel, stable, candidate, freeze, expires, sequence, published, publisher, action, message } =
    statement;
  return {
    channel,
    stable: stable.version,
    rollout: summariseRollout(candidate),
    freeze,
    expires,
    sequence,
    digest,
    published,
    publisher,
    signer,
    signerName,
    action,
    message,
  };
}

export function outcomeOf(
  accepted: Accepted,
  changed: boolean,
  version = accepted.statement.stable.version,
): ChannelOutcome {
  return { version, changed, ...summariseStatement(accepted) };
}

function describeRollout({ version, percent, where }: RolloutSummary): string {
  return `${shortId(version)} on ${percent}% of nodes${where.length > 0 ? ` with ${describeConditions(where)}` : ''}`;
}

export function describeSigner({
  signer,
  signerName,
}: Pick<StatementSummary, 'signer' | 'signerName'>): string {
  return signer === null ? 'unsigned' : `${signerName ?? ''} (${signer.slice(-16)})`.trim();
}

/** Rollout, freeze and expiry, where there are any. */
export function describeState({ rollout, freeze, expires }: StatementSummary): string[] {
  return [
    ...(rollout ? [`rolling out ${describeRollout(rollout)}`] : []),
    ...(freeze ? [`frozen: ${freeze.reason}`] : []),
    ...(expires === null ? [] : [`${expires <= formatTime(new Date()) ? 'EXPIRED' : 'expires'} ${expires}`]),
  ];
}

export function describeOutcome(outcome: ChannelOutcome, ifUnchanged = 'Nothing changed.'): string {
  const state = [
    `Channel ${outcome.channel} ${outcome.changed ? 'now' : 'already'} has release ${outcome.stable}`,
  ];
  return printable(
    `${[...state, ...describeState(outcome)].join('; ')}.${outcome.changed ? '' : ` ${ifUnchanged}`}`,
  );
}
