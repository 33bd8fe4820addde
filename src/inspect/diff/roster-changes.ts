import { compareBytes } from '../../basics/text.js';
import { factsToJson } from '../../facts/facts.js';
import { readerLabel } from '../../format/data-package.js';
import type { Member, Roster, Rule } from '../../format/roster.js';
import type { MemberChange, NamesChange, RosterChange, RuleChange } from './result.js';
import type { SideEnvironment } from './side.js';

/** Undefined when they say the same. */
export async function compareRosters(
  from: SideEnvironment['roster'],
  to: SideEnvironment['roster'],
): Promise<RosterChange | undefined> {
  if (from?.id === to?.id) return undefined;
  const [before, after] = [await from?.read(), await to?.read()];
  const nodes = pairs(before?.members, after?.members, readerLabel).flatMap(([old, now]) =>
    memberChange(old, now),
  );
  const rules = pairs(namedRules(before), namedRules(after), ({ name }) => name).flatMap(([old, now]) =>
    ruleChange(old, now),
  );
  const operators = namesChange(before?.operators, after?.operators);
  return nodes.length + rules.length > 0 || differs(operators) ? { nodes, rules, operators } : undefined;
}

function differs({ added, removed }: NamesChange): boolean {
  return added.length + removed.length > 0;
}

/** Positions shift with each enrolment, so senders and receivers are compared by name. */
interface NamedRule {
  name: string;
  terms: string;
  senders: string[];
  receivers: string[];
}

function namedRules(roster: Roster | null | undefined): NamedRule[] {
  const labels = (positions: Rule['from']): string[] =>
    positions.flatMap((position) => roster?.members[position] ?? []).map(readerLabel);
  return (roster?.rules ?? []).map(({ name, from, to, ...terms }) => ({
    name,
    terms: factsToJson(terms),
    senders: labels(from),
    receivers: labels(to),
  }));
}

function pairs<T>(
  before: readonly T[] | undefined,
  after: readonly T[] | undefined,
  nameOf: (item: T) => string,
): [T | undefined, T | undefined][] {
  const [old, now] = [before, after].map(
    (items = []) => new Map(items.map((item) => [nameOf(item).toLowerCase(), item])),
  );
  const names = new Set([...(old?.keys() ?? []), ...(now?.keys() ?? [])]);
  return [...names].sort(compareBytes).map((name) => [old?.get(name), now?.get(name)]);
}

function memberChange(old: Member | undefined, now: Member | undefined): MemberChange[] {
  if (factsToJson(old) === factsToJson(now)) return [];
  const { name, kind } = (now ?? old) as Member;
  if (old === undefined || now === undefined) return [{ name, kind, status: now ? 'enrolled' : 'removed' }];
  return [{ name, kind, status: old.key === now.key ? 'changed' : 'rekeyed' }];
}

function ruleChange(old: NamedRule | undefined, now: NamedRule | undefined): RuleChange[] {
  const { name } = (now ?? old) as NamedRule;
  const [senders, receivers] = [
    namesChange(old?.senders, now?.senders),
    namesChange(old?.receivers, now?.receivers),
  ];
  if (old === undefined || now === undefined)
    return [{ name, status: now ? 'added' : 'removed', senders, receivers }];
  const status = old.terms === now.terms ? null : 'changed';
  return status !== null || differs(senders) || differs(receivers)
    ? [{ name, status, senders, receivers }]
    : [];
}

function namesChange(before: readonly string[] = [], after: readonly string[] = []): NamesChange {
  const [old, now] = [new Set(before), new Set(after)];
  return { added: after.filter((name) => !old.has(name)), removed: before.filter((name) => !now.has(name)) };
}
