// When a silent sender's data goes, and when it must not.
import type { Rule } from '../format/roster.js';
import type { Copy, Entry } from '../format/shared-data.js';
import { lifetimeSeconds } from './object.js';

export const EXPIRED = 'it has expired';

/** In milliseconds. No sender can give itself longer than the rule does. */
export function expiryOf({ signed, expires, group }: Copy, rule: Rule): number {
  return Math.min(expires, signed + 1000 * lifetimeSeconds(rule, group === null ? 'node' : 'group'));
}

/** 0 when it was signed, and 1 when it expires. */
export function shareOfLife(copy: Copy, rule: Rule, now: Date): number {
  return (now.getTime() - copy.signed) / Math.max(1, expiryOf(copy, rule) - copy.signed);
}

function liveCopies(entries: ReadonlyMap<string, Entry>): (Entry & { copy: Copy })[] {
  return [...entries.values()].flatMap(({ copy, ...entry }) =>
    typeof copy?.content === 'string' ? [{ ...entry, copy }] : [],
  );
}

/**
 * Removes what has expired, unless more than half of the senders have fallen silent: that is a fault of the store, of
 * a policy or of a clock. After one, copies expire one by one, so those half-way there count too. Returns the names kept.
 */
export function expireCopies(entries: Map<string, Entry>, rule: Rule, now: Date, force = false): string[] {
  const live = liveCopies(entries).filter(({ copy }) => copy.retired === undefined);
  const expired = live.filter(({ copy }) => expiryOf(copy, rule) <= now.getTime());
  const silent = live.filter(({ copy }) => 2 * now.getTime() >= copy.signed + expiryOf(copy, rule));
  if (!force && silent.length * 2 > live.length) return expired.map(({ node }) => node);
  for (const { node, listed, copy } of expired)
    entries.set(node, {
      node,
      listed,
      refused: listed && EXPIRED,
      copy: { ...copy, content: null },
    });
  return [];
}

/** When a copy must next be read again or expire, though the listing stays as it is. */
export function nextDue(entries: ReadonlyMap<string, Entry>, rule: Rule, now: Date): number {
  return liveCopies(entries)
    .flatMap(({ copy }) => [
      (copy.signed + expiryOf(copy, rule)) / 2,
      expiryOf(copy, rule),
      copy.retired ?? 0,
    ])
    .reduce((first, time) => (time > now.getTime() ? Math.min(first, time) : first), Infinity);
}
