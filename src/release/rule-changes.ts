// Senders and receivers take a release at different times, so a change of the sharing rules leaves them out of step.
import type { Logger } from '../basics/log.js';
import { someOf } from '../basics/text.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { factsToJson } from '../facts/facts.js';
import { readerLabel } from '../format/data-package.js';
import type { Roster, Rule } from '../format/roster.js';
import type { Step } from './moves.js';

export async function warnOfChangedRules(
  log: Logger,
  contents: ContentsReader,
  steps: readonly Step[],
): Promise<void> {
  for (const { environment, nodes, before, after } of steps) {
    if (after === undefined || before?.roster?.digest === after.roster?.digest) continue;
    const had = await unlessUnreadable(contents.rosterOf(before, log));
    const has = await unlessUnreadable(contents.rosterOf(after, log));
    if (!had?.rules || has === undefined) continue;
    const pairs = had.rules.map((old) => ({ old, now: has?.rules?.find(({ name }) => name === old.name) }));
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
      if (now === undefined) return [];
      const still = keysUnder(has, now);
      return [...keysUnder(had, old)]
        .filter(([sender, key]) => key !== null && still.get(sender) !== key)
        .map(([sender]) => (still.has(sender) ? `the old key of ${sender}` : sender));
    });
    if (leavers.length > 0)
      log.warn(
        `Receivers outside this rollout go on taking data from ${someOf([...new Set(leavers)])}. To remove a sender at once, push that to all nodes.`,
      );
  }
}

function termsOf(rule: Rule): string {
  return factsToJson({ ...rule, from: [], to: [] });
}

function keysUnder({ members }: Roster, { from }: Rule): Map<string, string | null> {
  const senders = from.flatMap((position) => members[position] ?? []);
  return new Map(senders.map((sender) => [readerLabel(sender), sender.key]));
}
