// `fleet --shared`: what crosses between the nodes of one environment, and what does not.
import { UsageError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { compareBytes } from '../basics/text.js';
import { formatTime } from '../basics/units.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { parseEnvironmentName } from '../environment/choose.js';
import { DEFAULT_CHANNEL, checkedChannel } from '../format/names.js';
import type { Roster, Rule } from '../format/roster.js';
import type { Content, Entry, SharingNotice } from '../format/shared-data.js';
import { isLive } from '../sharing/copies.js';
import { expiryOf } from '../sharing/expiry.js';
import { SENDER_SAYS, type SharedView, receive } from '../sharing/receive.js';
import { rulesOf, sendersOf } from '../sharing/senders.js';
import { findMember } from '../trust/node-claims.js';
import { type FleetSharing, membersNamed, readFleetSharing } from '../workstation/shared-data.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { withSurveys } from './survey.js';

export interface SenderView {
  node: string;
  group: string | null;
  /** `stranger`: the object of a node that is no sender. `crowded`: that of a newcomer to a full group. Neither is read. */
  state: 'published' | 'withdrawn' | 'missing' | 'refused' | 'stranger' | 'crowded';
  /** Why it is refused. */
  reason: string | null;
  signed: string | null;
  expires: string | null;
  /** As receivers get it. */
  content: Omit<Content, 'dropped'> | null;
}

export interface DroppedView {
  sender: string;
  /** What a sender says that it kept back is its own text. */
  by: 'sender' | 'rule';
  what: string;
  reason: string;
}

export interface RuleView {
  name: string;
  kind: Rule['kind'];
  /** The type of resource, or the tag. */
  subject: string | null;
  /** A group is `@name`. */
  from: string[];
  to: string[];
  /** With a node: what it does under this rule. Unless it receives, the lists below are of itself alone. */
  roles: ('sends' | 'receives')[];
  senders: SenderView[];
  dropped: DroppedView[];
}

export interface ReportedNotices {
  node: string;
  verified: boolean;
  reported: string;
  notices: SharingNotice[];
  /** A report holds only the first few. */
  total: number;
}

export interface RolloutView {
  version: string;
  /** Who is in it, in words. */
  share: string;
  /** The survey's own rules are this release's, and the lists below are empty. */
  isShown: boolean;
  /** Those that it adds or changes. */
  rules: RuleView[];
  /** The names of those that it lacks. */
  ends: string[];
}

/** What `pupistry fleet --shared --json` prints. */
export interface SharedSurvey {
  channel: string;
  environment: string;
  node: string | null;
  rules: RuleView[];
  rollout: RolloutView | null;
  reports: ReportedNotices[];
  /** Names whose reports are unreadable or refused, so that nothing tells which environment they are of. */
  unreadReports: string[];
}

export interface SharedOptions {
  nodes?: readonly string[] | undefined;
  channel?: string | undefined;
  environments?: readonly string[] | undefined;
}

export async function surveyShared(
  context: WorkstationContext,
  { nodes = [], channel = DEFAULT_CHANNEL, environments = [] }: SharedOptions = {},
): Promise<SharedSurvey> {
  if (nodes.length > 1 || environments.length > 1)
    throw new UsageError('--shared takes one node and one environment at most.', {
      advice: 'Run it for each.',
    });
  const [[node], [environment]] = [nodes, environments.map(parseEnvironmentName)];
  const rules = (roster: Roster): Rule[] =>
    (roster.rules ?? []).filter((rule) => node === undefined || rolesOf(roster, node, rule).length > 0);
  checkedChannel(channel);
  const sharing = await readFleetSharing(context, { channel, environment, node, rules, withRollout: true });
  const { roster, rollout } = sharing;
  return {
    channel,
    environment: roster.environment,
    node: node ?? null,
    rules: viewRules(sharing, node),
    rollout: rollout
      ? { ...rollout.about, rules: rollout.changed ? viewRules(rollout.changed, node) : [] }
      : null,
    ...(await readReports(context, channel, roster, node)),
  };
}

function rolesOf(roster: Roster, label: string, rule: Rule): RuleView['roles'] {
  const has = (side: 'from' | 'to'): boolean =>
    membersNamed(roster, label).some((member) => rulesOf(roster, member, side).includes(rule));
  return [...(has('from') ? (['sends'] as const) : []), ...(has('to') ? (['receives'] as const) : [])];
}

function isNamed(label: string, { node, group }: Pick<SenderView, 'node' | 'group'>): boolean {
  return [node, `@${group}`].some((name) => name.toLowerCase() === label.toLowerCase());
}

function viewRules({ roster, folders, sent }: FleetSharing, node: string | undefined): RuleView[] {
  const { environment, members } = roster;
  const roles = new Map(
    folders.map(({ rule }) => [rule, node === undefined ? [] : rolesOf(roster, node, rule)]),
  );
  const filtered = (rules: Rule[]): SharedView =>
    receive(
      { environment, rules },
      sent.filter(({ rule }) => rules.includes(rule)),
    );
  // Two rules' resources clash only on a node that receives under both.
  const own = filtered([...roles].flatMap(([rule, does]) => (does.includes('receives') ? rule : [])));
  const labels = (positions: readonly number[]): string[] =>
    positions
      .flatMap((position) => members[position] ?? [])
      .map(({ kind, name }) => (kind === 'group' ? `@${name}` : name));

  return folders.map((folder) => {
    const { rule } = folder;
    const receives = own.rules.includes(rule);
    const view = receives ? own : filtered([rule]);
    const senders = viewSenders(roster, folder, view).filter(
      (sender) => node === undefined || receives || isNamed(node, sender),
    );
    const shown = new Set(senders.map((sender) => sender.node));
    return {
      name: rule.name,
      kind: rule.kind,
      subject: rule.kind === 'resources' ? rule.type : rule.kind === 'tag' ? rule.tag : null,
      from: labels(rule.from),
      to: labels(rule.to),
      roles: roles.get(rule) ?? [],
      senders,
      dropped: view.notices.flatMap(({ rule: name, sender, what, reason }): DroppedView[] => {
        if (name !== rule.name || sender === null || !shown.has(sender)) return [];
        return reason.startsWith(SENDER_SAYS)
          ? [{ sender, by: 'sender', what, reason: reason.slice(SENDER_SAYS.length) }]
          : [{ sender, by: 'rule', what, reason }];
      }),
    };
  });
}

function viewSenders(
  roster: Roster,
  { rule, entries, listing }: FleetSharing['folders'][number],
  { received }: SharedView,
): SenderView[] {
  const senders = sendersOf(roster, rule);
  const contents = groupBy(
    received.filter((each) => each.rule === rule),
    ({ node }) => node,
  );
  const bare = (node: string, state: SenderView['state']): SenderView => ({
    ...{ node, group: null, state },
    ...{ reason: null, signed: null, expires: null, content: null },
  });
  function view(entry: Entry): SenderView {
    const { copy, refused } = entry;
    const node = senders.find(entry.node, null)?.name ?? entry.node;
    if (copy === undefined) return { ...bare(node, 'refused'), reason: refused ?? null };
    const signed = { group: copy.group, signed: formatTime(new Date(copy.signed)) };
    if (!isLive(entry)) return { ...bare(node, 'withdrawn'), ...signed };
    const { resources, facts, classes, values } = contents.get(node)?.[0]?.content ?? {};
    const expires = formatTime(new Date(expiryOf(copy, rule)));
    return { ...bare(node, 'published'), ...signed, expires, content: { resources, facts, classes, values } };
  }
  return [
    ...[...entries.values()].map(view),
    ...senders.nodes
      .filter(({ name }) => !entries.has(name.toLowerCase()))
      .map(({ name }) => bare(name, 'missing')),
    ...listing.strangers.map((name) => bare(name, 'stranger')),
    ...listing.crowded.map((name) => bare(name, 'crowded')),
  ].sort((one, other) => compareBytes(one.node, other.node));
}

/** Only a node knows of a clash with its own catalog, of data that does not compile, and of the copies that it holds on to. */
async function readReports(
  context: WorkstationContext,
  channel: string,
  roster: Roster,
  label: string | undefined,
): Promise<Pick<SharedSurvey, 'reports' | 'unreadReports'>> {
  const group = label?.startsWith('@') ? membersNamed(roster, label)[0] : undefined;
  const node = label === undefined || group ? undefined : (findMember(roster, 'node', label)?.name ?? label);
  const isWanted = (name: string): boolean =>
    group === undefined || matchesWildcard(name, group.pattern ?? '');
  const options = { channel, environments: [roster.environment], node };
  const { readable, unreadable } = await withSurveys(context, options, (survey) => survey());
  const reports = readable.flatMap(({ report: { node: name, sharing, left }, verified, written }) =>
    sharing === undefined || left || !isWanted(name)
      ? []
      : { node: name, verified: verified !== undefined, reported: formatTime(written), ...sharing },
  );
  return {
    reports: reports.sort((one, other) => compareBytes(one.node, other.node)),
    unreadReports: unreadable
      .filter(({ node: name, verdict }) => verdict !== 'missing' && isWanted(name))
      .map(({ node: name }) => name)
      .sort(compareBytes),
  };
}
