// Senders and receivers take a release at different times, so a change of the sharing rules leaves them out of step.
import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { someOf } from '../basics/text.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { readerLabel } from '../format/data-package.js';
import type { Roster, Rule } from '../format/roster.js';
import { termsOf } from '../sharing/senders.js';
import type { Step } from './moves.js';

type Change = Pick<Step, 'environment' | 'nodes'> & { had: Roster; has: Roster | null };

async function* rosterChanges(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
): AsyncGenerator<Change> {
  for (const { environment, nodes, before, after } of steps) {
    if (after === undefined || before?.roster?.digest === after.roster?.digest) continue;
    const had = await unlessUnreadable(contents.rosterOf(before, log));
    const has = await unlessUnreadable(contents.rosterOf(after, log));
    if (had?.rules && has !== undefined) yield { environment, nodes, had, has };
  }
}

/** Copies outlast only a rule's name, so a receiver that comes before its senders would collect nothing. Returns the flags that overrode it. */
export async function passReplacedRulesGate(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
  { mayRefuse, force = false }: { mayRefuse: boolean; force?: boolean | undefined },
): Promise<string[]> {
  const replaced: string[] = [];
  for await (const { environment, had, has } of rosterChanges(log, contents, steps))
    for (const [old, now] of has === null ? [] : replacements(had, has))
      replaced.push(`${old.name} by ${now.name} in ${environment}`);
  if (replaced.length === 0) return [];
  const message = `This replaces the sharing rule ${someOf([...new Set(replaced)])}, which has other terms. Its receivers collect nothing from a sender until that has run.`;
  if (mayRefuse && !force) {
    throw new PupistryError(`${message} Nothing was published.`, {
      advice:
        'Add the new rule beside the old one, and remove that once "pupistry fleet --shared" shows that its senders have published. Or push with --force.',
    });
  }
  log.warn(message);
  return mayRefuse ? ['--force'] : [];
}

/** A rule that ends, with one of other terms by which one of its receivers is newly to hear one of its senders. */
function replacements(had: Roster, has: Roster): [Rule, Rule][] {
  const subjectOf = (rule: Rule): string =>
    rule.kind === 'resources' ? rule.type : rule.kind === 'tag' ? `tag ${rule.tag}` : '';
  const ended = had.rules?.filter(({ name }) => !has.rules?.some((each) => each.name === name)) ?? [];
  return ended.flatMap((old): [Rule, Rule][] => {
    const keepers = has.rules?.filter((rule) => termsOf(rule) === termsOf(old)) ?? [];
    const leavesGap = (rule: Rule): boolean => {
      const [senders = [], receivers = []] = (['from', 'to'] as const).map((side) => {
        const before = keysUnder(had, old, side);
        return [...keysUnder(has, rule, side).keys()].filter((label) => before.has(label));
      });
      const earlier =
        had.rules?.filter((each) => each.name === rule.name || termsOf(each) === termsOf(rule)) ?? [];
      const heard = [
        ...keepers.map((each) => sidesOf(has, each)),
        ...earlier.map((each) => sidesOf(had, each)),
      ];
      return receivers.some((receiver) =>
        senders.some((sender) => !heard.some(({ from, to }) => from.has(sender) && to.has(receiver))),
      );
    };
    const now = has.rules?.find((rule) => subjectOf(rule) === subjectOf(old) && leavesGap(rule));
    return now === undefined ? [] : [[old, now]];
  });
}

function sidesOf(roster: Roster, rule: Rule): Record<'from' | 'to', ReadonlyMap<string, unknown>> {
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

function keysUnder({ members }: Roster, rule: Rule, side: 'from' | 'to'): Map<string, string | null> {
  const found = rule[side].flatMap((position) => members[position] ?? []);
  return new Map(found.map((member) => [readerLabel(member), member.key]));
}
