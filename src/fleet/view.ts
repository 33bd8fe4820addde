import { RefusedError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { compareBytes } from '../basics/text.js';
import { formatTime } from '../basics/units.js';
import type { NodeReport } from '../format/node-report.js';
import type { Origin } from '../format/node-state.js';
import { isInRollout, matchesFacts } from '../format/rollout.js';
import type { FactCondition, RolloutSummary } from '../format/statement.js';
import { type ChannelReading, goalOf } from './channels.js';
import { type FailureGroup, groupFailures } from './failures.js';
import { type Judgement, judgeNode, mayBeTargeted } from './judge.js';
import type { RolloutProgress } from './progress.js';
import type { Reports, StoredReport, UnreadableReport } from './reports.js';
import type { Moment } from './silence.js';
import { type SlotGroupView, type StoredGroup, composeGroups } from './slots.js';
import type { State } from './standing.js';
import type { VerifiedReports } from './verified-reports.js';

export type Totals = Record<State | 'nodes', number>;

type Reported = Omit<
  NodeReport,
  | 'format'
  | 'time'
  | 'interval'
  | 'poll'
  | 'seen'
  | 'origin'
  | 'failedOn'
  | 'awayFrom'
  | 'usualChannel'
  | 'answers'
  | 'left'
>;

export interface NodeView extends Judgement, Reported {
  /** Of the applied release; null when neither the channel nor the node tells. */
  origin: Origin | null;
  awayFrom: string | null;
  /** When the store received its report. */
  reported: string;
  ageSeconds: number;
  /** It was signed with the key that its channel's release gives this node, or else `group`. */
  verified: boolean;
  group: string | null;
  /** Why not; null too where no release has a roster. */
  unverified: string | null;
}

export interface ChannelView {
  channel: string;
  /** Null when nothing is published, or the channel is refused. */
  stable: string | null;
  /** The newest of `rollouts`. With --environment, they are those of these environments. */
  rollout: RolloutSummary | null;
  rollouts: RolloutSummary[];
  /** The release that `progress` is about. */
  newest: string | null;
  /** Of both releases, for the environments that nodes report; or for all, when none reports. */
  origins: (Origin & { version: string; environment: string })[];
  frozen: boolean;
  expired: boolean;
  /** It has the gem's manifest and no statement. */
  gem: boolean;
  /** Why verification failed. */
  refused: string | null;
  totals: Totals;
  /** The rollouts that have targeted nodes, none of which has confirmed it; and what has become of those nodes. */
  unconfirmed: { version: string; nodes: 'pending' | 'failed' | 'lost' }[];
  /** When one channel is looked at, `pending` also counts each unreadable report that may be of a targeted node. */
  progress: Record<RolloutProgress, number>;
  /** How many of the `lost` said that they were shutting down. */
  shutDown: number;
}

/** What `pupistry fleet --json` prints. */
export interface FleetView {
  time: string;
  store: string;
  where: FactCondition[];
  totals: Totals;
  channels: ChannelView[];
  /** By the release last applied, most nodes first. Null stands for none. */
  releases: { version: string | null; totals: Totals }[];
  nodes: NodeView[];
  unreadable: UnreadableReport[];
  slots: SlotGroupView[];
  failures: FailureGroup[];
}

export interface FleetSelection extends Pick<Moment, 'graceSeconds'> {
  channel?: string | undefined;
  environments: readonly string[];
  where: FactCondition[];
}

/** With two of the three that Puppet gets in the `pupistry` fact, so that nobody needs to list those. */
export function factsOf({ facts, environment, awayFrom, channel }: NodeReport): NodeReport['facts'] {
  const environments = awayFrom === undefined ? environment : [environment, awayFrom];
  return { ...facts, 'pupistry.environment': environments, 'pupistry.channel': channel };
}

export function matchesSelection({ report }: StoredReport, { environments, where }: FleetSelection): boolean {
  if (environments.length > 0 && !environments.includes(report.awayFrom ?? report.environment)) return false;
  return where.length === 0 || matchesFacts(where, factsOf(report));
}

/** What one look at the store found. */
export interface Look extends Reports, Pick<VerifiedReports, 'requireRoster'>, Pick<Moment, 'outageSeconds'> {
  store: string;
  channels: ReadonlyMap<string, ChannelReading>;
  selection: FleetSelection;
  /** With --environment: some node of the channel reports, whatever its environment. */
  othersReport?: boolean;
  slots?: StoredGroup[];
}

export function composeView(look: Look): FleetView {
  const { store, readable, unreadable, now, channels, selection, outageSeconds } = look;
  const moment = { now, outageSeconds, graceSeconds: selection.graceSeconds };
  const nodes = readable
    .map((stored) => nodeView(stored, channels.get(stored.report.channel), moment))
    .sort(byName);
  return {
    time: formatTime(now),
    store,
    where: selection.where,
    totals: totalsOf(nodes),
    channels: composeChannels(look),
    releases: [...groupBy(nodes, (node) => node.applied)]
      .map(([version, group]) => ({ version, totals: totalsOf(group) }))
      .sort((one, other) => other.totals.nodes - one.totals.nodes),
    nodes,
    unreadable: unreadable.toSorted(byName),
    slots: composeGroups(look.slots ?? [], nodes),
    failures: groupFailures(nodes),
  };
}

/** The counts alone, which is all that a wait needs until it ends. */
export function composeChannels(look: Look): ChannelView[] {
  const byChannel = groupBy(look.readable, ({ report }) => report.channel);
  return [...look.channels.keys()].map((name) => channelView(name, byChannel.get(name) ?? [], look));
}

function nodeView(stored: StoredReport, channel: ChannelReading, moment: Moment): NodeView {
  const { report, written, verified } = stored;
  const goal = goalOf(channel);
  return {
    node: report.node,
    ...judgeNode(stored, goal, moment),
    channel: report.channel,
    environment: report.environment,
    installed: report.installed,
    applied: report.applied,
    origin: goal?.origins.get(report.applied ?? '')?.get(report.environment) ?? report.origin ?? null,
    awayFrom: report.awayFrom ?? null,
    started: report.started ?? null,
    running: report.running ?? false,
    reported: formatTime(written),
    ageSeconds: Math.max(0, Math.round((moment.now.getTime() - written.getTime()) / 1000)),
    outcome: report.outcome,
    exitCode: report.exitCode,
    lastRun: report.lastRun,
    disabled: report.disabled,
    pinned: report.pinned,
    held: report.held,
    waiting: report.waiting,
    sharing: report.sharing,
    verified: verified !== undefined,
    group: verified?.member.kind === 'group' ? verified.member.name : null,
    unverified: stored.unverified ?? null,
    facts: report.facts,
    pupistry: report.pupistry,
  };
}

function channelView(
  channel: string,
  reports: readonly StoredReport[],
  { channels, unreadable, now, selection, outageSeconds }: Look,
): ChannelView {
  const reading = channels.get(channel);
  const goal = goalOf(reading);
  const moment = { now, outageSeconds, graceSeconds: selection.graceSeconds };
  const nodes = reports.map((stored) => judgeNode(stored, goal, moment));
  const progress = { applied: 0, pending: 0, failed: 0, frozen: 0, skipped: 0, lost: 0, untargeted: 0 };
  for (const node of nodes) progress[node.progress] += 1;
  const unknown =
    goal === undefined || selection.channel === undefined
      ? []
      : unreadable.filter(({ node, uncounted }) => !uncounted && mayBeTargeted(node, goal));
  progress.pending += unknown.length;
  const isChosen = (name: string): boolean =>
    selection.environments.length === 0 || selection.environments.includes(name);
  const rollouts = (goal?.rollouts ?? []).filter(
    ({ environments }) => environments.length === 0 || environments.some(isChosen),
  );
  const used = new Set(reports.map(({ report }) => report.environment));
  const origins = [...(goal?.origins ?? [])].flatMap(([version, environments]) =>
    [...environments]
      .filter(([name]) => used.size === 0 || used.has(name))
      .map(([environment, origin]) => ({ version, environment, ...origin })),
  );
  return {
    channel,
    stable: goal?.stable ?? null,
    rollout: rollouts.at(-1) ?? null,
    rollouts,
    newest: goal?.awaited.version ?? null,
    origins,
    frozen: goal?.frozen ?? false,
    expired: goal?.expired ?? false,
    gem: goal?.statement === null,
    refused: reading instanceof RefusedError ? reading.message : null,
    totals: totalsOf(nodes),
    unconfirmed: rollouts.flatMap((rollout) => unconfirmedOf(rollout, reports, nodes, unknown)),
    progress,
    shutDown: nodes.filter((node) => node.progress === 'lost' && node.state === 'left').length,
  };
}

/** Nodes of other environments may take its release too, and prove nothing by that. */
function unconfirmedOf(
  rollout: RolloutSummary,
  reports: readonly StoredReport[],
  nodes: readonly Judgement[],
  unknown: readonly UnreadableReport[],
): ChannelView['unconfirmed'] {
  const { version, environments } = rollout;
  const states = new Set<RolloutProgress | undefined>();
  for (const [position, { report }] of reports.entries()) {
    if (environments.includes(report.awayFrom ?? report.environment)) states.add(nodes[position]?.progress);
  }
  if (states.has('applied')) return [];
  if (states.has('pending') || states.has('frozen')) return [{ version, nodes: 'pending' }];
  if (states.has('failed')) return [{ version, nodes: 'failed' }];
  // A forgery must not take the place of a rollout's only node, and then be tolerated.
  const share = { ...rollout, release: rollout, where: [] };
  if (
    unknown.some(
      ({ node: name, verdict }) => verdict !== undefined && isInRollout(share, { name, facts: {} }),
    )
  )
    return [{ version, nodes: 'pending' }];
  return states.has('lost') ? [{ version, nodes: 'lost' }] : [];
}

/** The nodes that are expected to apply the channel's newest release. */
export function targetedCount({ progress }: ChannelView): number {
  return progress.applied + progress.pending + progress.failed + progress.frozen;
}

function totalsOf(nodes: readonly Judgement[]): Totals {
  const totals = { nodes: nodes.length, current: 0, behind: 0, failed: 0, disabled: 0, silent: 0, left: 0 };
  for (const { state } of nodes) totals[state] += 1;
  return totals;
}

function byName(one: { node: string }, other: { node: string }): number {
  return compareBytes(one.node, other.node);
}
