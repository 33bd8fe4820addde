// A receiver's copies under its rules, for the length of one run.
import { sha256 } from '../../basics/digest.js';
import { PupistryError, expectedOrThrow } from '../../basics/errors.js';
import { objectKeys } from '../../format/object-keys.js';
import type { Roster, Rule } from '../../format/roster.js';
import type { Entry, SharingNotice } from '../../format/shared-data.js';
import {
  type Entries,
  type Listing,
  carryOver,
  dropLeavers,
  isLive,
  refreshCopies,
} from '../../sharing/copies.js';
import { expireCopies, nextDue } from '../../sharing/expiry.js';
import { areTwins, sendersOf, termsDigest } from '../../sharing/senders.js';
import { noticesOf } from '../../sharing/standing.js';
import { isOfOtherChannel } from '../one-off.js';
import { type Run, noteFailure } from '../run.js';
import { type Copies, readCopies, rulesWithCopies, writeCopies } from './files.js';
import { type FolderWatch, UNLISTED } from './watch.js';

/** A run that is not --minimal reads this many objects that look only signed again, and so finds one that was altered. */
const SPOT_CHECKS = 20;
/** For objects that could not be read, or were left for later. */
const RETRY_MS = 300_000;
const ENDED_ADVICE =
  'The newest release has no such rule. Let this node take that release, or run "pupistry apply --force" to collect nothing.';

export interface Inbox {
  rule: Rule;
  entries: Entries;
  notices: SharingNotice[];
  watch: FolderWatch;
  /** Set when there is neither a copy nor a store. */
  lack: PupistryError | undefined;
  save(): Promise<void>;
}

/** What the newest release means for a node that may be behind it. */
export interface Newest {
  roster: Roster | null;
  /** Changes whenever the roster may have. */
  rosters: string;
  isEnded: (rule: Rule) => boolean;
}

/** A store that fails is a problem of the run, which goes on. */
export async function openInboxes(
  run: Run,
  roster: Roster,
  newest: Newest,
  all: readonly Rule[],
): Promise<Inbox[]> {
  // An ended rule's copies would only grow staler than its twin's, so the twin takes them over.
  const standsFor = (other: Rule, rule: Rule): boolean =>
    areTwins(other, rule) && (!newest.isEnded(other) || all.indexOf(other) < all.indexOf(rule));
  const rules = all.filter((rule) => !newest.isEnded(rule) || !all.some((other) => standsFor(other, rule)));
  const beside = rules.map(({ name }) => name);
  const kept = new Map<string, Copies>();
  for (const name of await rulesWithCopies(run.home, roster.environment)) {
    const reading = await readCopies(run.home, roster.environment, name);
    if (reading.status === 'found') kept.set(name, reading.value);
    else if (reading.status === 'damaged' && beside.includes(name))
      run.log.warn(`This node's copies under rule ${name} are damaged, and are read again.`);
  }
  const inboxes: Inbox[] = [];
  for (const rule of rules) inboxes.push(await openInbox(run, { roster, newest, beside, kept }, rule));
  await retryMended(inboxes, kept);
  return inboxes;
}

/** A sender that does not compile is rejected under all its rules, and may have mended the one at fault. */
async function retryMended(inboxes: readonly Inbox[], kept: ReadonlyMap<string, Copies>): Promise<void> {
  const mended = inboxes.flatMap(({ rule, entries }) =>
    (kept.get(rule.name)?.entries ?? []).filter(
      ({ node, rejected }) => rejected?.step === 'compile' && entries.get(node)?.rejected === undefined,
    ),
  );
  for (const entry of inboxes.flatMap(({ entries }) => mended.flatMap(({ node }) => entries.get(node) ?? [])))
    if (entry.rejected?.step === 'compile') entry.rejected = undefined;
  // This run may not get as far as Puppet, and the next will see no change.
  for (const inbox of mended.length > 0 ? inboxes : []) await inbox.save();
}

interface Reception {
  roster: Roster;
  newest: Newest;
  /** The names of all the rules that are opened. */
  beside: string[];
  /** By rule, also of those that the node no longer has. */
  kept: ReadonlyMap<string, Copies>;
}

/** Adds what the node has under lost rules of the same terms. Returns digests of that. */
function takeOver(
  entries: Entries,
  { kept, beside }: Reception,
  { name: own }: Rule,
  terms: string,
): string[] {
  return [...kept]
    .filter(([name, copies]) => !beside.includes(name) && copies.terms === terms)
    .map(([name, copies]) => {
      const digest = sha256(JSON.stringify(copies.entries.map(({ node, copy }) => [node, copy])));
      // A second time would bring back what has been dropped since.
      if (kept.get(own)?.carried?.includes(digest)) return digest;
      // Where both rules were read, a sender may have left just one of them, so the other only fills gaps.
      const fills = (entry: Entry): boolean => isLive(entry) && entries.get(entry.node)?.copy === undefined;
      carryOver(entries, name, copies.beside?.includes(own) ? copies.entries.filter(fills) : copies.entries);
      return digest;
    });
}

async function openInbox(run: Run, reception: Reception, rule: Rule): Promise<Inbox> {
  const { home, store, force } = run;
  const { roster, newest, beside, kept } = reception;
  const { environment } = roster;
  const { rosters } = newest;
  const known = kept.get(rule.name) ?? { whole: false, rosters, entries: [] };
  const entries: Entries = new Map(known.entries.map((entry) => [entry.node, entry]));
  const now = run.now();
  // Nobody is heard under a rule that has ended, since the newest release no longer says who may send.
  const ended = newest.isEnded(rule);
  const leaving = {
    senders: sendersOf(roster, rule),
    now,
    knowsKeys: !ended || Boolean(newest.roster?.members.length),
  };
  dropLeavers(entries, leaving);
  const terms = termsDigest(rule);
  const carried = takeOver(entries, reception, rule, terms);
  if (carried.length > 0) dropLeavers(entries, leaving);

  const letsGo = force && !run.noop;
  const folder = objectKeys.sharedFolder(environment, rule.name);
  let listing: Listing | undefined;
  let failure: PupistryError | undefined;
  try {
    if (!ended)
      listing = await refreshCopies(entries, {
        ...{ store, roster, rule, now },
        fleet: run.state.current.trust.fleet ?? '',
        reconsider: force || known.rosters !== rosters,
        spotChecks: force ? Infinity : run.minimal ? 0 : SPOT_CHECKS,
      });
  } catch (error) {
    failure = expectedOrThrow(error);
    const message = `Cannot collect under rule ${rule.name}. ${failure.message}`;
    noteFailure(run, new PupistryError(message, { advice: failure.advice, cause: error }));
  }
  // Without the store, a sender that is silent cannot be told from one that is not heard.
  const overdue = listing === undefined ? [] : expireCopies(entries, rule, now, letsGo);
  const hasCarried =
    carried.length > 0 && [...entries.values()].some((each) => isLive(each) && each.copy.carriedFrom);
  const whole = known.whole || listing !== undefined || hasCarried || (ended && letsGo);
  const head = { whole, rosters: listing === undefined ? known.rosters : rosters, terms, carried, beside };

  const isUnfinished =
    listing !== undefined &&
    (listing.unread.length > 0 || [...entries.values()].some(({ refused, listed }) => refused && !listed));
  let saved = textOf(known);
  const inbox: Inbox = {
    rule,
    entries,
    notices: whole ? noticesOf(roster, rule, entries, { ...listing, overdue, ended }) : [],
    watch: {
      folder,
      digest: ended ? null : (listing?.digest ?? UNLISTED),
      due: Math.min(nextDue(entries, rule, now), isUnfinished ? now.getTime() + RETRY_MS : Infinity),
    },
    lack: whole
      ? undefined
      : new PupistryError(
          `Puppet was not run: this node has no copy of what rule ${rule.name} shares, and would have collected nothing.`,
          { advice: ended ? ENDED_ADVICE : (failure?.advice ?? 'Run it again when the store can be read.') },
        ),
    async save(): Promise<void> {
      // That channel's rules may have other senders, and the node's own runs must find what they left.
      if (isOfOtherChannel(run)) return;
      const copies = { ...head, entries: [...entries.values()] };
      const text = textOf(copies);
      if (text !== saved) await writeCopies(home, environment, rule.name, copies);
      saved = text;
    },
  };
  await inbox.save();
  return inbox;
}

function textOf({ whole, rosters, terms, carried, beside, entries }: Copies): string {
  return JSON.stringify({ whole, rosters, terms, carried, beside, entries });
}
