// Senders and receivers take a release at different times, so a change of the sharing rules leaves them out of step.
import { PupistryError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import type { Logger } from '../basics/log.js';
import { someOf } from '../basics/text.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { SHARING_FILE, readerLabel } from '../format/data-package.js';
import type { Roster, Rule } from '../format/roster.js';
import { termsOf } from '../sharing/senders.js';
import type { Step } from './moves.js';

type Side = 'from' | 'to';
type Sides = Record<Side, ReadonlyMap<string, unknown>>;
type Change = Pick<Step, 'environment' | 'nodes'> & { had: Roster; has: Roster | null };

async function* rosterChanges(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
  onUnreadable?: (environment: string) => void,
): AsyncGenerator<Change> {
  for (const { environment, nodes, before, after, isBlind } of steps) {
    if (after === undefined || before?.roster?.digest === after.roster?.digest) continue;
    const had = isBlind ? undefined : await unlessUnreadable(contents.rosterOf(before, log));
    const has = await unlessUnreadable(contents.rosterOf(after, log));
    if (had === undefined && has?.rules && nodes !== 'returning') onUnreadable?.(environment);
    if (had?.rules && has !== undefined) yield { environment, nodes, had, has };
  }
}

/** Copies outlast only a renamed rule, so a receiver that comes before its senders would collect nothing. Returns the flags that overrode it. */
export async function passMovedSendersGate(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
  { mayRefuse, force = false }: { mayRefuse: boolean; force?: boolean | undefined },
): Promise<string[]> {
  const moves: (Move & { environment: string })[] = [];
  for await (const { environment, had, has } of rosterChanges(log, contents, steps))
    if (has !== null) moves.push(...movesBetween(had, has).map((move) => ({ ...move, environment })));
  if (moves.length === 0) return [];
  const named = new Set(moves.map(({ from, to, environment }) => `${from} to ${to} in ${environment}`));
  const message = `This moves senders from the sharing rule ${someOf([...named])}. Receivers drop each of them until it has run.`;
  const isRefused = mayRefuse && moves.some(({ isEdit }) => isEdit);
  if (isRefused && !force) {
    throw new PupistryError(`${message} Nothing was published.`, {
      advice:
        'First let them send under both rules, and take them out of the old one once "pupistry fleet --shared" shows that they have published. Or push with --force.',
    });
  }
  log.warn(message);
  return isRefused ? ['--force'] : [];
}

/** One slip in `from`, `to` or `type` would empty a load balancer. Returns the flags that overrode it. */
export async function passEmptiedRulesGate(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
  { mayRefuse, force = false }: { mayRefuse: boolean; force?: boolean | undefined },
): Promise<string[]> {
  const [losses, unread] = [new Set<string>(), new Set<string>()];
  const changes = rosterChanges(log, contents, steps, (environment) => unread.add(environment));
  for await (const { environment, nodes, had, has } of changes) {
    if (has === null || nodes === 'returning') continue;
    for (const { rule, loss } of emptiedRules(had, has)) losses.add(`${rule} in ${environment} ${loss}`);
  }
  if (losses.size + unread.size === 0) return [];
  const message =
    losses.size > 0
      ? `This leaves the sharing rule ${someOf([...losses])}. Receivers lose what they have under it.`
      : `The live release's sharing rules in ${someOf([...unread])} cannot be read, so nothing shows that receivers keep what they have.`;
  if (mayRefuse && !force) {
    throw new PupistryError(`${message} Nothing was published.`, {
      advice: `Check ${SHARING_FILE}, and compare its "from" and "to" with "pupistry nodes list". If it is what you want, add --force.`,
    });
  }
  log.warn(message);
  return mayRefuse ? ['--force'] : [];
}

/** Of the rules that go on, by their name or renamed. Only members that are still enrolled count. */
function emptiedRules(had: Roster, has: Roster): { rule: string; loss: string }[] {
  const enrolled = new Set(has.members.map(readerLabel));
  const [before, after] = [had.rules ?? [], has.rules ?? []];
  const staying = (old: Rule, side: Side): string[] =>
    [...keysUnder(had, old, side).keys()].filter((member) => enrolled.has(member));
  const keeps = (old: Rule, rule: Rule, side: Side): boolean => {
    const is = keysUnder(has, rule, side);
    return staying(old, side).some((member) => is.has(member));
  };
  const continues = (old: Rule, rule: Rule): boolean =>
    termsOf(old) === termsOf(rule) && keeps(old, rule, 'from') && keeps(old, rule, 'to');
  const fresh = after.filter((rule) => !isIn(had, rule));
  const unexplained = fresh.filter((rule) => !before.some((old) => continues(old, rule)));
  return before.flatMap((old) => {
    const same = after.find(({ name }) => name === old.name);
    const alike = after.filter((rule) => termsOf(rule) === termsOf(old));
    const heirs = same
      ? [same]
      : alike.filter((rule) => unexplained.includes(rule) || (fresh.includes(rule) && continues(old, rule)));
    const losses = (['from', 'to'] as const).flatMap((side) => {
      const [kind, members] = [side === 'from' ? 'senders' : 'receivers', staying(old, side)];
      const isEmptied =
        heirs.length > 0 && members.length > 0 && !heirs.some((rule) => keeps(old, rule, side));
      return isEmptied ? `with none of its ${kind} (${someOf(members)}), though they are still enrolled` : [];
    });
    if (same && subjectOf(same) !== subjectOf(old))
      losses.push(`sharing ${subjectOf(same)} in place of ${subjectOf(old)}`);
    // While its name is in use, no new rule takes over its copies.
    const isHeard = (rule: Rule): boolean =>
      !same || before.some((each) => each.name === rule.name && termsOf(each) === termsOf(rule));
    const ways = alike.filter(isHeard).map((rule) => sidesOf(has, rule));
    const concerned = (side: Side): string[] =>
      staying(old, side).length > 0
        ? staying(old, side)
        : heirs.flatMap((rule) => [...keysUnder(has, rule, side).keys()]);
    // As in the last step of moving senders to another rule.
    const isHarmless = losses.length === 0 || !hasGap(concerned('from'), concerned('to'), ways);
    return isHarmless ? [] : losses.map((loss) => ({ rule: old.name, loss }));
  });
}

/** Whether one of the receivers hears one of the senders in none of these ways. */
function hasGap(senders: readonly string[], receivers: readonly string[], ways: readonly Sides[]): boolean {
  // Thousands of receivers have only a few sets of rules among them.
  const alike = groupBy(receivers, (receiver) => ways.map(({ to }) => to.has(receiver)).join());
  return [...alike.values()].some(([receiver = '']) => {
    const own = ways.filter(({ to }) => to.has(receiver));
    return senders.some((sender) => !own.some(({ from }) => from.has(sender)));
  });
}

function subjectOf(rule: Rule): string {
  return rule.kind === 'resources'
    ? rule.type
    : rule.kind === 'tag'
      ? `tag ${rule.tag}`
      : 'facts and classes';
}

interface Move {
  from: string;
  to: string;
  /** One of the rules ends or is new. Otherwise it may be just a node's role that changed. */
  isEdit: boolean;
}

/** Where a receiver is to hear the same kind of thing from a sender under another rule, and has no copy for that. */
function movesBetween(had: Roster, has: Roster): Move[] {
  const [before, after] = [had.rules ?? [], has.rules ?? []];
  /** Whether a receiver's copies under the first serve the second. Under a rule that was there already, senders may have withdrawn. */
  const serves = (old: Rule, rule: Rule): boolean =>
    old.name === rule.name || (!isIn(has, old) && !isIn(had, rule) && termsOf(old) === termsOf(rule));
  return before.flatMap((old) => {
    const was = sidesOf(had, old);
    const kept = after.filter((rule) => serves(old, rule)).map((rule) => sidesOf(has, rule));
    const leavesGap = (rule: Rule): boolean => {
      const is = sidesOf(has, rule);
      const heard = [
        ...kept,
        ...before.filter((each) => serves(each, rule)).map((each) => sidesOf(had, each)),
      ];
      const inBoth = (side: Side): string[] => [...is[side].keys()].filter((member) => was[side].has(member));
      return hasGap(inBoth('from'), inBoth('to'), heard);
    };
    const now = after.find(
      (rule) => subjectOf(rule) === subjectOf(old) && !serves(old, rule) && leavesGap(rule),
    );
    return now ? { from: old.name, to: now.name, isEdit: !isIn(has, old) || !isIn(had, now) } : [];
  });
}

function isIn({ rules }: Roster, { name }: Rule): boolean {
  return (rules ?? []).some((each) => each.name === name);
}

function sidesOf(roster: Roster, rule: Rule): Sides {
  return { from: keysUnder(roster, rule, 'from'), to: keysUnder(roster, rule, 'to') };
}

export async function warnOfChangedRules(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
): Promise<void> {
  for await (const { environment, nodes, had, has } of rosterChanges(log, contents, steps)) {
    const pairs = (had.rules ?? []).map((old) => ({
      old,
      now: has?.rules?.find(({ name }) => name === old.name),
    }));
    const ended = pairs.filter(({ now }) => now === undefined).map(({ old }) => old.name);
    if (ended.length > 0)
      log.warn(
        `This ends the sharing rule ${someOf(ended)} in ${environment}. Receivers that are pinned or held keep what they have under it, and hear no more.`,
      );
    if (nodes !== 'rollout' || has === null) continue;
    const changed = pairs.filter(({ old, now }) => !now || termsOf(old) !== termsOf(now));
    if (changed.length > 0)
      log.warn(
        `Receivers outside this rollout keep the old rule ${someOf(changed.map(({ old }) => old.name))}, and do not get what its nodes send under another or in another form. Widen the rules for all nodes first, and then roll out the exports.`,
      );
    const leavers = pairs.flatMap(({ old, now }) => {
      const renewed = now ? [now] : (has.rules ?? []).filter((rule) => termsOf(rule) === termsOf(old));
      const still = new Map(renewed.flatMap((rule) => [...keysUnder(has, rule, 'from')]));
      return [...keysUnder(had, old, 'from')]
        .filter(([sender, key]) => key !== null && still.get(sender) !== key)
        .map(([sender]) => (still.has(sender) ? `the old key of ${sender}` : sender));
    });
    if (leavers.length > 0)
      log.warn(
        `Receivers outside this rollout go on taking data from ${someOf([...new Set(leavers)])}. To remove a sender at once, push that to all nodes.`,
      );
  }
}

function keysUnder({ members }: Roster, rule: Rule, side: Side): Map<string, string | null> {
  const found = rule[side].flatMap((position) => members[position] ?? []);
  return new Map(found.map((member) => [readerLabel(member), member.key]));
}
