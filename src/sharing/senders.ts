// Who sends and who receives under a rule. The roster alone decides, and never what a node says of itself.
import { isDeepStrictEqual } from 'node:util';
import { matchesWildcard } from '../basics/wildcard.js';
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

/** What a rule shares. It tells a rule that was renamed from one that is new. */
export function subjectOf(rule: Rule): string {
  if (rule.kind === 'inventory') return rule.kind;
  return `${rule.kind} ${rule.kind === 'tag' ? rule.tag : rule.type}`;
}

/** Alike but for their names, as in the middle of a rename in two steps. */
export function areTwins(one: Rule, other: Rule): boolean {
  return isDeepStrictEqual({ ...one, name: other.name }, other);
}

/**
 * The rules of a node's own code, for a node that is behind its channel. Whoever the newest release has removed, from the
 * environment or from a rule, sends nothing, and keys are the newest too.
 */
export function withNewestKeys(installed: Roster, newest: Roster | null): Roster {
  if (newest === null || newest === installed) return installed;
  const successors = installed.members.map(({ kind, name }) => findMember(newest, kind, name));
  const members = installed.members.map((member, position) => {
    const { key = null, pattern, max } = successors[position] ?? {};
    return { ...member, key, pattern, max };
  });
  const names = new Set(installed.rules?.map(({ name }) => name));
  const rules = installed.rules?.map((rule) => {
    const stillUnder = (renewed: readonly Rule[]): number[] => {
      const still = new Set(renewed.flatMap(({ from }) => from.map((position) => newest.members[position])));
      return rule.from.filter((position) => still.has(successors[position]));
    };
    const named = [rule, ...(installed.rules ?? []).filter((other) => areTwins(other, rule))]
      .map((own) => newest.rules?.find(({ name }) => name === own.name))
      .find(Boolean);
    if (named !== undefined) return { ...rule, from: stillUnder([named]) };
    const renamed = newest.rules?.filter(
      (each) => !names.has(each.name) && subjectOf(each) === subjectOf(rule),
    );
    // A new rule that has none of its senders is not its successor.
    const from = stillUnder(renamed ?? []);
    return { ...rule, from: from.length > 0 ? from : rule.from.filter((position) => successors[position]) };
  });
  return { ...installed, members, rules: rules ?? null };
}
