// How one rule's senders stand: what each has sent, and what an operator should know of the rest.
import { groupBy } from '../basics/group-by.js';
import { plural, someOf } from '../basics/text.js';
import { formatTime } from '../basics/units.js';
import type { Roster, Rule } from '../format/roster.js';
import type { Entry, SharingNotice } from '../format/shared-data.js';
import { type Entries, type Listing, RULE_ENDED, isLive } from './copies.js';
import { expiryOf } from './expiry.js';
import { dropped } from './fit.js';
import { readContent } from './object.js';
import type { Sent } from './receive.js';
import { sendersOf } from './senders.js';

/** What a notice can be about, besides something that was sent. */
export const SUBJECTS = {
  senders: 'its senders',
  object: 'its object',
  stopped: 'it has stopped sending',
  group: (name: string): string => `group ${name}`,
};

/** `choose` gives the content to use of a sender that has a live copy, or null for none. */
export function sentUnder(
  roster: Roster,
  rule: Rule,
  entries: Entries,
  choose = (entry: Entry): string | null => entry.copy?.content ?? null,
): Sent[] {
  const senders = sendersOf(roster, rule);
  return [...entries.values()].filter(isLive).flatMap((entry) => {
    const member = senders.find(entry.node, entry.copy.group);
    const text = choose(entry);
    const content = text === null ? undefined : readContent(text);
    if (member === undefined || content === undefined) return [];
    return [{ rule, member, node: member.kind === 'node' ? member.name : entry.node, content }];
  });
}

/** `overdue` are the senders that `expireCopies` kept. A rule is `ended` when the newest release lacks it. */
export function noticesOf(
  roster: Roster,
  rule: Rule,
  entries: Entries,
  {
    crowded = [],
    unread = [],
    overdue = [],
    ended = false,
  }: Partial<Listing> & { overdue?: readonly string[]; ended?: boolean },
): SharingNotice[] {
  const notices: SharingNotice[] = [];
  const note = (sender: string | null, what: string, reason: string, alarm?: true): void =>
    void notices.push({ rule: rule.name, sender, ...dropped(what, reason), ...(alarm && { alarm }) });
  const some = (names: readonly string[]): string =>
    `${plural(names.length, 'sender')} (${someOf(names, 5)})`;
  if (ended)
    note(
      null,
      SUBJECTS.senders,
      'the newest release has no such rule, so this node hears no more from them',
      true,
    );
  if (overdue.length > 0) {
    const reason =
      'expired, and kept because more than half are silent. "pupistry apply --force" lets them go';
    note(null, some(overdue), reason, true);
  }
  if (crowded.length > 0) note(null, some(crowded), 'not read, because their group is full');
  if (unread.length > 0) note(null, some(unread), 'not read yet, because there are so many');
  const live = [...entries.values()].filter(isLive);
  // A store or a clock is a likelier cause than each of the senders.
  if (live.length === 0 && [...entries.values()].some(({ refused }) => refused !== undefined))
    note(null, SUBJECTS.senders, 'nothing is collected, since every object is refused', true);
  const isCarried = ({ copy, listed }: Entry): boolean =>
    copy?.carriedFrom !== undefined && listed === undefined;
  for (const [from, carried] of groupBy(live.filter(isCarried), ({ copy }) => copy.carriedFrom))
    note(
      null,
      some(carried.map(({ node }) => node).sort()),
      `nothing is published yet, so what was sent under rule ${from} stands`,
    );
  for (const entry of entries.values()) {
    const { node, refused, listed } = entry;
    const until = isLive(entry) && formatTime(new Date(entry.copy.retired ?? expiryOf(entry.copy, rule)));
    const stands = until ? `. The last good copy stands until ${until}` : '';
    const subject = refused === RULE_ENDED ? SUBJECTS.stopped : SUBJECTS.object;
    if (refused !== undefined) note(node, subject, `${refused.replace(/\.$/, '')}${stands}`);
    else if (until && listed === undefined && !isCarried(entry))
      note(node, SUBJECTS.object, `it is gone from the store${stands}`);
  }
  const senders = sendersOf(roster, rule);
  for (const { name } of senders.groups) {
    if (!live.some(({ copy }) => copy.group?.toLowerCase() === name.toLowerCase()))
      note(null, SUBJECTS.group(name), 'no member has anything published');
  }
  const missing = senders.nodes.filter(({ name }) => !entries.has(name.toLowerCase()));
  if (missing.length > 0) note(null, some(missing.map(({ name }) => name)), 'nothing is published yet');
  return notices;
}
