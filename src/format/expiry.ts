// What will stop nodes from accepting a channel, when that counts as soon, and what mends it.
import * as z from 'zod';
import { formatDuration, formatTime } from '../basics/units.js';
import { timeSchema } from './names.js';
import { type Dated, lifetimeOf } from './statement.js';

const DAY_SECONDS = 86_400;
const LONGEST_NOTICE_SECONDS = 30 * DAY_SECONDS;
/** A schedule can renew a statement, but a list waits for a person to fetch the pinned key. */
const SHORTEST_NOTICE_SECONDS = { statement: 0, list: 7 * DAY_SECONDS };

export const expirySchema = z.object({
  /** `statement`, `key`, `subkey`, `list`, `list_key` or `list_subkey`. Free text, so that a new kind needs no new format. */
  what: z.string(),
  /** How a sentence starts to speak of it. */
  subject: z.string(),
  expires: timeSchema,
  warnFrom: timeSchema,
  advice: z.string(),
});

export type Expiry = z.infer<typeof expirySchema>;

export function expiryAt(
  about: Pick<Expiry, 'what' | 'subject' | 'advice'>,
  expires: Date,
  noticeSeconds = LONGEST_NOTICE_SECONDS,
): Expiry {
  const warnFrom = new Date(Math.max(0, expires.getTime() - noticeSeconds * 1000));
  return { ...about, expires: formatTime(expires), warnFrom: formatTime(warnFrom) };
}

export function statementExpiry(statement: Dated & { channel: string }): Expiry[] {
  const advice = 'Run "pupistry renew" on a workstation.';
  return documentExpiry({ what: 'statement', subject: `Channel ${statement.channel}`, advice }, statement);
}

export function listExpiry(list: Dated): Expiry[] {
  const advice = 'Have the holder of a pinned key run "pupistry keys renew".';
  return documentExpiry({ what: 'list', subject: 'The signers list', advice }, list);
}

/** What is renewed often gets a shorter notice: the last quarter of its life. */
function documentExpiry(
  about: { what: keyof typeof SHORTEST_NOTICE_SECONDS; subject: string; advice: string },
  dated: Dated,
): Expiry[] {
  if (dated.expires === null) return [];
  const notice = Math.max(SHORTEST_NOTICE_SECONDS[about.what], (lifetimeOf(dated) ?? 0) / 4);
  return [expiryAt(about, new Date(dated.expires), Math.min(notice, LONGEST_NOTICE_SECONDS))];
}

/** Also true of what has expired. */
export function expiresSoon({ warnFrom }: Expiry, now: Date): boolean {
  return Date.parse(warnFrom) < now.getTime();
}

export function describeExpiry({ subject, expires }: Expiry, now: Date): string {
  const left = (Date.parse(expires) - now.getTime()) / 1000;
  return left > 0
    ? `${subject} expires in ${formatDuration(left)}, on ${expires}.`
    : `${subject} expired on ${expires}.`;
}

/** A sentence and its advice for each that is near. */
export function expiryWarnings(expiries: readonly Expiry[], now: Date): string[] {
  const near = expiries.filter((expiry) => expiresSoon(expiry, now));
  return [...new Set(near.map((expiry) => `${describeExpiry(expiry, now)} ${expiry.advice}`))];
}
