// A receiver's copies under one rule, for the length of one run.
import { PupistryError, expectedOrThrow } from '../../basics/errors.js';
import { objectKeys } from '../../format/object-keys.js';
import type { Roster, Rule } from '../../format/roster.js';
import type { SharingNotice } from '../../format/shared-data.js';
import {
  type Entries,
  type Listing,
  dropContents,
  dropLeavers,
  refreshCopies,
} from '../../sharing/copies.js';
import { expireCopies, nextDue } from '../../sharing/expiry.js';
import { sendersOf } from '../../sharing/senders.js';
import { noticesOf } from '../../sharing/standing.js';
import { readPin } from '../controls.js';
import { isByHand } from '../one-off.js';
import { type Run, noteFailure } from '../run.js';
import { type Copies, readCopies, writeCopies } from './files.js';
import { type FolderWatch, UNLISTED } from './watch.js';

/** A run that is not --minimal reads this many objects that look only signed again, and so finds one that was altered. */
const SPOT_CHECKS = 20;
/** For objects that could not be read, or were left for later. */
const RETRY_MS = 300_000;
const ENDED_ADVICE =
  'The newest release has no such rule. Let this node take that release or, if it is pinned, run "pupistry apply --force" to collect nothing.';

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
export async function openInbox(
  run: Run,
  roster: Roster,
  { rosters, isEnded }: Newest,
  rule: Rule,
): Promise<Inbox> {
  const { home, store, log, force } = run;
  const { environment } = roster;
  const reading = await readCopies(home, environment, rule.name);
  if (reading.status === 'damaged')
    log.warn(`This node's copies under rule ${rule.name} are damaged, and are read again.`);
  const known: Copies = reading.status === 'found' ? reading.value : { whole: false, rosters, entries: [] };
  const entries: Entries = new Map(known.entries.map((entry) => [entry.node, entry]));
  const now = run.now();
  dropLeavers(entries, sendersOf(roster, rule), now);

  // Its senders withdraw because their code is newer than this node's, and not because they are gone.
  // Without a pin, --force is to get on to the new release, and a node that cannot still needs the copies.
  const letsGo = force && !run.noop;
  const isKept = isEnded(rule);
  // Reading the folder would not do: a sender that has been removed does not withdraw, and may still write.
  const isLetGo =
    isKept && letsGo && run.ownRelease !== undefined && !isByHand(run) && (await readPin(home)) !== null;
  if (isLetGo) dropContents(entries);
  const resumed = isKept ? null : known.resumed === null ? now.getTime() : known.resumed;
  const folder = objectKeys.sharedFolder(environment, rule.name);
  let listing: Listing | undefined;
  let failure: PupistryError | undefined;
  try {
    if (!isKept)
      listing = await refreshCopies(entries, {
        ...{ store, roster, rule, now },
        fleet: run.state.current.trust.fleet ?? '',
        reconsider: force || known.rosters !== rosters,
        resumed: letsGo ? undefined : (resumed ?? undefined),
        spotChecks: force ? Infinity : run.minimal ? 0 : SPOT_CHECKS,
      });
  } catch (error) {
    failure = expectedOrThrow(error);
    const message = `Cannot collect under rule ${rule.name}. ${failure.message}`;
    noteFailure(run, new PupistryError(message, { advice: failure.advice, cause: error }));
  }
  // Without the store, a sender that is silent cannot be told from one that is not heard.
  const overdue = listing === undefined ? [] : expireCopies(entries, rule, now, letsGo);
  const whole = known.whole || listing !== undefined || isLetGo;
  const head = { whole, rosters: listing === undefined ? known.rosters : rosters, resumed };

  const isUnfinished =
    listing !== undefined &&
    (listing.unread.length > 0 || [...entries.values()].some(({ refused, listed }) => refused && !listed));
  let saved = textOf(known);
  const inbox: Inbox = {
    rule,
    entries,
    notices: whole ? noticesOf(roster, rule, entries, { ...listing, overdue, ended: isEnded(rule) }) : [],
    watch: {
      folder,
      digest: isKept ? null : (listing?.digest ?? UNLISTED),
      due: Math.min(nextDue(entries, rule, now), isUnfinished ? now.getTime() + RETRY_MS : Infinity),
    },
    lack: whole
      ? undefined
      : new PupistryError(
          `Puppet was not run: this node has no copy of what rule ${rule.name} shares, and would have collected nothing.`,
          { advice: isKept ? ENDED_ADVICE : (failure?.advice ?? 'Run it again when the store can be read.') },
        ),
    async save(): Promise<void> {
      const copies = { ...head, entries: [...entries.values()] };
      const text = textOf(copies);
      if (text !== saved) await writeCopies(home, environment, rule.name, copies);
      saved = text;
    },
  };
  await inbox.save();
  return inbox;
}

function textOf({ whole, rosters, resumed, entries }: Copies): string {
  return JSON.stringify({ whole, rosters, resumed, entries });
}
