// The sequence of a new statement: above every one that a node may have accepted, even from a clock that was fast.
import { unlessThrown } from '../basics/catching.js';
import { RefusedError } from '../basics/errors.js';
import { settleAll } from '../basics/tasks.js';
import { readObject } from '../channel/read-object.js';
import { type Envelope, parseEnvelope } from '../format/envelope.js';
import { type Statement, parseStatement } from '../format/statement.js';
import { AccessDeniedError, type Store, UnreadableObjectError } from '../store/store.js';
import { examineEnvelope } from '../trust/accept.js';
import { highestFloor } from '../trust/floors.js';
import { nextSequence } from '../trust/sequence.js';
import { RevokedKeyError } from '../trust/signature.js';
import type { Workstation } from '../workstation/workstation.js';
import type { Base } from './base.js';
import { listStatements } from './recent-history.js';

/** No clock whose signatures nodes accept is this far ahead. Workstations of 3.1 and earlier will not publish on such a sequence. */
const FAST_SECONDS = 2 * 86_400;
/** Over 8,000 years: no clock at all gave such a sequence, and it may leave no room to count on. */
const ABSURD_SECONDS = 2 ** 38;
const MOST_LISTED = 100_000;
const MOST_READ = 200;
const AT_ONCE = 10;

export interface SequenceOptions {
  /** The live statement's signer is losing our trust, and with it the floor that they set. */
  replacesSigner?: boolean;
  /** Look for a higher sequence among the stored statements, even if the live one is sound. */
  searchStore?: boolean;
}

interface Stored {
  envelope: Envelope;
  statement: Statement;
}

export async function sequenceAfter(
  workstation: Workstation,
  { channel, live }: Base,
  fleet: string,
  { replacesSigner = false, searchStore = false }: SequenceOptions,
): Promise<number> {
  const now = workstation.now();
  const clock = nextSequence(undefined, now);
  const counts = ({ sequence, signer }: { sequence: number; signer: string | null }): boolean => {
    if (replacesSigner && signer === live?.signer) return sequence < clock + FAST_SECONDS;
    return (live !== undefined && !replacesSigner) || sequence < clock + ABSURD_SECONDS;
  };
  const highest = highestFloor(workstation.memory.floors.filter(counts), fleet, channel);
  if (highest !== undefined && highest.sequence >= clock + ABSURD_SECONDS) {
    // Counting on from there would tie our own key to a floor that can never come down.
    throw new RefusedError(
      `The key ${highest.signer ?? '(none)'} gave channel ${channel} a sequence far in the future.`,
      {
        advice:
          'No clock explains it. Stop trusting that key ("pupistry keys remove", or revoke the subkey): nodes then forget its sequence.',
      },
    );
  }
  const next = nextSequence(highest?.sequence, now);
  if (live?.doubts.length === 0 && !replacesSigner && !searchStore) return next;

  // The channel may no longer show the highest statement that nodes have seen, and our cache may never have.
  const higher = (await newestStored(workstation.store))
    .filter(({ statement }) => statement.channel === channel && statement.sequence >= next)
    .filter(({ statement }) => statement.sequence < clock + ABSURD_SECONDS)
    .sort((one, other) => other.statement.sequence - one.statement.sequence);
  for (const { envelope, statement } of higher) {
    const expected = { ...workstation.trustInputs(), channel, fleet };
    const examined = await unlessThrown(examineEnvelope(envelope, expected), RefusedError);
    if (examined === undefined || examined.doubts.some((doubt) => doubt instanceof RevokedKeyError)) continue;
    if (counts({ sequence: statement.sequence, signer: examined.accepted.signer }))
      return nextSequence(statement.sequence, now);
  }
  return next;
}

/** By the store's clock. None of them is verified. */
async function newestStored(store: Store): Promise<Stored[]> {
  const newest = ((await unlessThrown(listStatements(store, MOST_LISTED), AccessDeniedError)) ?? []).slice(
    0,
    MOST_READ,
  );
  const stored: (Stored | undefined)[] = [];
  for (let start = 0; start < newest.length; start += AT_ONCE) {
    const reads = newest
      .slice(start, start + AT_ONCE)
      .map(({ key }) =>
        unlessThrown(readStored(store, key), RefusedError, AccessDeniedError, UnreadableObjectError),
      );
    stored.push(...(await settleAll(reads)));
  }
  return stored.filter((each) => each !== undefined);
}

async function readStored(store: Store, key: string): Promise<Stored | undefined> {
  const found = await readObject(store, key);
  if (found === undefined) return undefined;
  const envelope = { ...parseEnvelope(found.bytes, key), signers: null };
  return { envelope, statement: parseStatement(envelope.statement.text) };
}
