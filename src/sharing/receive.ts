// From what senders sent to what may be used: fitted to the rules, and with one resource for each title.
import { groupBy } from '../basics/group-by.js';
import { compareBytes, plural, someOf } from '../basics/text.js';
import type { Rule } from '../format/roster.js';
import type { Content, SharedResource, SharingNotice } from '../format/shared-data.js';
import { type Sender, scalarText } from './checks.js';
import { isSame } from './collector-filter.js';
import { dropped, fitContent, referenceOf } from './fit.js';

/** The start of a reason that a sender gave. */
export const SENDER_SAYS = 'its sender says: ';
/** The end of the reason for a resource whose title another sender has. */
export const SENDS_IT_TOO = 'sends it too';

/** Its signature is verified, and its sender is one of the rule's. */
export interface Sent extends Sender {
  rule: Rule;
  content: Content;
  /** In a view: its resources before the rule was applied, by title. */
  asSent?: ReadonlyMap<string, SharedResource>;
}

export interface SharedView {
  environment: string;
  /** Those that it was made under, whether or not anything was sent. */
  rules: readonly Rule[];
  /** By rule and then by sender. Each content fits, and has the rule's `set` applied. */
  received: Sent[];
  notices: SharingNotice[];
  /** What those notices add up to. */
  alarms: SharingNotice[];
  /** Who has each resource, by its reference. One that several send alike has no holder, since any may have copied it. */
  holders: Map<string, string>;
  /** No collector gets these, though a query sees them. */
  withheld?: ReadonlySet<SharedResource>;
}

/** `holders` says which sender had each resource before, by its reference, so that a later claim cannot take it away. */
export function receive(
  { environment, rules }: Pick<SharedView, 'environment' | 'rules'>,
  sent: readonly Sent[],
  holders: ReadonlyMap<string, string> = new Map(),
): SharedView {
  const notices: SharingNotice[] = [];
  const ordered = sent.toSorted(
    (a, b) => compareBytes(a.rule.name, b.rule.name) || compareBytes(a.node, b.node),
  );
  const fitted = ordered.map((each) => {
    const { rule, node: sender } = each;
    const { content, dropped: faults } = fitContent(rule, each.content, each);
    const keptBack = (each.content.dropped ?? []).map(({ what, reason }) =>
      dropped(what, SENDER_SAYS + reason),
    );
    for (const fault of [...keptBack, ...faults]) notices.push({ rule: rule.name, sender, ...fault });
    // Only the first of a title can fit.
    const asSent = new Map(
      each.content.resources?.toReversed().map((resource) => [resource.title, resource]),
    );
    return { ...each, content: withSet(rule, content), asSent };
  });
  const alarms = findBlockedRules(fitted, notices);
  const { losers, ...settled } = settleTitles(fitted, holders, notices);
  const received = fitted.map((each) => {
    const resources = each.content.resources?.filter((resource) => !losers.has(resource));
    return resources === undefined ? each : { ...each, content: { resources } };
  });
  return { environment, rules, received, notices, alarms, ...settled };
}

/** When most senders get nothing through, the rule or the code is the likelier cause, and a pool is draining. */
function findBlockedRules(fitted: readonly Sent[], faults: readonly SharingNotice[]): SharingNotice[] {
  const isEmpty = ({ content: { resources, facts, classes, values } }: Sent): boolean =>
    [resources, facts, classes, values].every((part) => Object.keys(part ?? {}).length === 0);
  return [...groupBy(fitted, ({ rule }) => rule.name)].flatMap(([rule, sent]) => {
    const refused = new Set(faults.filter((fault) => fault.rule === rule).map(({ sender }) => sender));
    const blocked = sent.filter((each) => isEmpty(each) && refused.has(each.node)).map(({ node }) => node);
    if (blocked.length <= sent.filter((each) => !isEmpty(each)).length) return [];
    const what = `${plural(blocked.length, 'sender')} (${someOf(blocked, 5)})`;
    return { rule, sender: null, ...dropped(what, 'nothing fits the rule'), alarm: true as const };
  });
}

/** Collectors go by a resource's tags, among which Puppet counts each part of a name. */
function tagsSetBy(rule: Rule): string[] {
  const given = rule.kind === 'resources' ? [rule.set.tag].flat() : [];
  return given
    .flatMap((tag) => scalarText(tag)?.toLowerCase() ?? [])
    .flatMap((tag) => [tag, ...tag.split('::')]);
}

function withSet(rule: Rule, content: Content): Content {
  if (rule.kind !== 'resources') return content;
  const set = Object.fromEntries(Object.entries(rule.set).filter(([, value]) => value !== null));
  const tags = tagsSetBy(rule);
  return {
    resources: content.resources?.map((each) => ({
      ...each,
      tags: [...new Set([...each.tags, ...tags])],
      parameters: { ...each.parameters, ...set },
    })),
  };
}

/** Where nobody held a title before and the claims differ, nothing says which is honest, so none is taken. */
function settleTitles(
  fitted: readonly Sent[],
  before: ReadonlyMap<string, string>,
  notices: SharingNotice[],
): { losers: Set<SharedResource>; holders: Map<string, string> } {
  const claims = fitted.flatMap(({ content, ...sent }) =>
    (content.resources ?? []).map((resource) => ({ ...sent, resource })),
  );
  const losers = new Set<SharedResource>();
  const holders = new Map<string, string>();
  for (const [reference, all] of groupBy(claims, ({ resource }) => referenceOf(resource))) {
    // A group's members choose their own names, and could choose one that spells a node's title.
    const ofNodes = all.filter(({ member }) => member.kind === 'node');
    const bySender = groupBy(ofNodes.length > 0 ? ofNodes : all, ({ node }) => node);
    const [nodes, rivals] = [[...bySender.keys()], [...bySender.values()].flatMap((own) => own.slice(0, 1))];
    const holder = rivals.find(({ node }) => nodes.length === 1 || node === before.get(reference));
    const agree = (): boolean =>
      rivals.every(({ resource }) => isSame(resource.parameters, rivals[0]?.resource.parameters));
    const winner = holder ?? (agree() ? rivals[0] : undefined);
    if (holder !== undefined) holders.set(reference, holder.node);
    for (const { rule, node, resource } of all.filter((claim) => claim !== winner)) {
      losers.add(resource);
      const reason = winner ? `${winner.node} ${SENDS_IT_TOO}` : `it is sent by ${someOf(nodes, 5)}`;
      if (node !== winner?.node)
        notices.push({ rule: rule.name, sender: node, ...dropped(reference, reason) });
    }
  }
  return { losers, holders };
}
