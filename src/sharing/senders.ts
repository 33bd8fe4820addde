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

/** What a rule is in the newest release: also one of another name that the node has already, as after a rename in two steps. */
export function successorOf(name: string, installed: Roster, newest: Roster | null): Rule | undefined {
  const named = (roster: Roster | null, wanted: string): Rule | undefined =>
    roster?.rules?.find((each) => each.name === wanted);
  const rule = named(installed, name);
  const twins = installed.rules?.filter((each) => isDeepStrictEqual({ ...each, name }, rule)) ?? [];
  return named(newest, name) ?? twins.map((twin) => named(newest, twin.name)).find(Boolean);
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
  const rules = installed.rules?.map((rule) => {
    const renewed = successorOf(rule.name, installed, newest);
    const still = new Set(renewed?.from.map((position) => newest.members[position]) ?? newest.members);
    return { ...rule, from: rule.from.filter((position) => still.has(successors[position])) };
  });
  return { ...installed, members, rules: rules ?? null };
}
