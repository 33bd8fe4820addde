import { cutList } from '../basics/lists.js';
import { printable } from '../basics/printable.js';
import { someOf } from '../basics/text.js';
import { formatTime } from '../basics/units.js';
import { shortId } from '../format/names.js';
import { describeShare } from '../format/rollout.js';
import { type RolloutSummary, type Statement, summariseRollouts } from '../format/statement.js';
import type { Accepted } from '../trust/accept.js';
import type { Move } from './moves.js';

const MOST_NAMED = 5;
const MOST_MOVES = 100;

/** A statement as `--json` shows it. */
export interface StatementSummary extends Pick<
  Statement,
  'channel' | 'freeze' | 'expires' | 'sequence' | 'published' | 'action' | 'message'
> {
  stable: string;
  /** The newest of `rollouts`. */
  rollout: RolloutSummary | null;
  rollouts: RolloutSummary[];
  /** False while the channel has rollouts that nodes of 3.1 and earlier know nothing of. */
  olderNodesFollow: boolean;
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
  moved: Move[];
}

export function summariseStatement({
  statement,
  digest,
  signer,
  signerName,
}: Omit<Accepted, 'expired' | 'signingKey'>): StatementSummary {
  const { channel, stable, freeze, expires, sequence, published, publisher, action, message } = statement;
  const rollouts = summariseRollouts(statement);
  return {
    channel,
    stable: stable.version,
    rollout: rollouts.at(-1) ?? null,
    rollouts,
    olderNodesFollow: rollouts.length === 0 || statement.candidate !== null,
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
  return { version, changed, moved: [], ...summariseStatement(accepted) };
}

function describeRollout(rollout: RolloutSummary): string {
  const { version, environments } = rollout;
  const of = environments.length === 0 ? '' : ` (${someOf(environments, MOST_NAMED)})`;
  return `rolling out ${shortId(version)}${of} on ${describeShare(rollout)}`;
}

export function describeSigner({
  signer,
  signerName,
}: Pick<StatementSummary, 'signer' | 'signerName'>): string {
  return signer === null ? 'unsigned' : `${signerName ?? ''} (${signer.slice(-16)})`.trim();
}

/** Rollout, freeze and expiry, where there are any. */
export function describeState({ rollouts, freeze, expires }: StatementSummary): string[] {
  return [
    ...rollouts.map(describeRollout),
    ...(freeze ? [`frozen: ${freeze.reason}`] : []),
    ...(expires === null ? [] : [`${expires <= formatTime(new Date()) ? 'EXPIRED' : 'expires'} ${expires}`]),
  ];
}

export function describeOutcome(outcome: ChannelOutcome, ifUnchanged = 'Nothing changed.'): string {
  const { channel, changed, stable, moved, rollouts, version } = outcome;
  const when = changed ? 'now' : 'already';
  const own = version === stable ? undefined : rollouts.find((rollout) => rollout.version === version);
  const state =
    own === undefined
      ? [`Channel ${channel} ${when} has release ${stable}`, ...describeState(outcome)]
      : [
          `Channel ${channel} is ${when} ${describeRollout(own)}`,
          `the others keep release ${shortId(stable)}`,
          ...describeState({ ...outcome, rollouts: rollouts.filter((rollout) => rollout !== own) }),
        ];
  const lines = cutList(
    moved.map(describeMove),
    MOST_MOVES,
    (rest) => `  and ${rest} more, which --json lists`,
  );
  return [`${state.join('; ')}.${changed ? '' : ` ${ifUnchanged}`}`, ...lines].map(printable).join('\n');
}

const RESIGNED = {
  freeze: { changed: 'is now frozen', unchanged: 'was frozen already' },
  thaw: { changed: 'is no longer frozen', unchanged: 'was not frozen' },
  renew: { changed: 'is signed again', unchanged: 'was left as it is' },
};

export type Resigning = keyof typeof RESIGNED;

/** For the commands that leave a channel's releases as they are. */
export function describeResigned(outcome: ChannelOutcome, action: Resigning): string {
  const { channel, changed, stable } = outcome;
  const done = RESIGNED[action][changed ? 'changed' : 'unchanged'];
  const state = [`It keeps release ${stable}`, ...describeState(outcome)].join('; ');
  return printable(`Channel ${channel} ${done}. ${state}.${changed ? '' : ' Nothing changed.'}`);
}

function describeMove({ environment, from, to, nodes }: Move): string {
  const whom = {
    all: 'for all its nodes',
    rollout: 'for the nodes of the rollout',
    returning: 'for the nodes of the rollout that has ended',
  };
  const [old, now] = [from, to].map((commit) => commit && shortId(commit));
  const what =
    old === null
      ? `new, at ${now}`
      : now === null
        ? `removed, from ${old}`
        : old === now
          ? `still ${now}, with other content`
          : `${old} -> ${now}`;
  return `  ${environment}: ${what}, ${whom[nodes]}`;
}
