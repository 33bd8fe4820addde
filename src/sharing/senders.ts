// Who sends and who receives under a rule. The roster alone decides, and never what a node says of itself.
import { sha256 } from '../basics/digest.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { isFactMap } from '../facts/facts.js';
import type { Member, Roster, Rule } from '../format/roster.js';
import { findMember } from '../trust/node-claims.js';

export function rulesOf(roster: Roster, member: Member | undefined, side: 'from' | 'to'): Rule[] {
  const position = member === undefined ? -1 : roster.members.indexOf(member);
  return (roster.rules ?? []).filter((rule) => rule[side].includes(position));
}

export interface Senders {
  nodes: Member[];
  groups: Member[];
  /** The sender that this name, with the key of this group or its own, would be. */
  find(node: string, group: string | null): Member | undefined;
  /** The groups of which a node with this name could be a member. */
  groupsOf(node: string): Member[];
}

export function sendersOf(roster: Roster, rule: Rule): Senders {
  const all = new Set(rule.from.flatMap((position) => roster.members[position] ?? []));
  const groups = [...all].filter(({ kind }) => kind === 'group');
  const groupsOf = (node: string): Member[] =>
    (findMember(roster, 'node', node) ?? findMember(roster, 'certname', node))
      ? []
      : groups.filter(({ pattern = '' }) => matchesWildcard(node, pattern));
  return {
    nodes: [...all].filter(({ kind }) => kind === 'node'),
    groups,
    groupsOf,
    find(node, group): Member | undefined {
      const member = findMember(roster, group === null ? 'node' : 'group', group ?? node);
      return member && all.has(member) && (group === null || groupsOf(node).includes(member))
        ? member
        : undefined;
    },
  };
}

/** All of a rule but its name and who takes part. Under two rules of the same terms, a sender sends the same. */
export function termsOf(rule: Rule): string {
  return JSON.stringify({ ...rule, name: '', from: [], to: [] }, (_, value: unknown) =>
    isFactMap(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );
}

export function termsDigest(rule: Rule): string {
  return sha256(termsOf(rule));
}

/** Alike but for their names, as in the middle of a rename in two steps. */
export function areTwins(one: Rule, other: Rule): boolean {
  return termsOf(one) === termsOf(other) && one.from.join() === other.from.join();
}

/**
 * The rules of a node's own code, for a node that is behind its channel. Whoever the newest release has removed, from the
 * environment or from a rule, sends nothing, and keys are the newest too. `own` is the node in that release.
 */
export function withNewestKeys(installed: Roster, newest: Roster | null, own: Member | undefined): Roster {
  if (newest === null || newest === installed || newest.members.length + (newest.rules?.length ?? 0) === 0)
    return installed;
  const successors = installed.members.map(({ kind, name }) => findMember(newest, kind, name));
  const members = installed.members.map((member, position) => {
    const { key = null, pattern, max } = successors[position] ?? {};
    return { ...member, key, pattern, max };
  });
  const rules = installed.rules?.map((rule) => {
    const named = newest.rules?.find(({ name }) => name === rule.name);
    const receives = own !== undefined && rule.to.some((position) => successors[position] === own);
    const received = receives ? rulesOf(newest, own, 'to') : [];
    const renewed = named === undefined ? renamingsOf(rule, installed.rules ?? [], received) : [named];
    const senders = renewed.flatMap(({ from }) => from.map((position) => newest.members[position]));
    const still = new Set(renewed.length > 0 ? senders : newest.members);
    return { ...rule, from: rule.from.filter((position) => still.has(successors[position])) };
  });
  return { ...installed, members, rules: rules ?? null };
}

/** What a rule has become under another name: its twin, or else new rules of its terms. */
function renamingsOf(rule: Rule, own: readonly Rule[], newest: readonly Rule[]): Rule[] {
  const ownOf = ({ name }: Rule): Rule | undefined => own.find((each) => each.name === name);
  const twins = newest.filter((each) => own.some((other) => other === ownOf(each) && areTwins(other, rule)));
  return twins.length > 0 ? twins : newest.filter((each) => !ownOf(each) && termsOf(each) === termsOf(rule));
}
