// Whether to believe a channel: a function of its bytes, the pinned keys, what is remembered and the clock.
import { sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import type { Envelope, SignedText } from '../format/envelope.js';
import { type Statement, isExpired, parseStatement } from '../format/statement.js';
import type { TrustMemory } from '../format/trust-memory.js';
import { examineSigned, trustedSigners } from './authority.js';
import { findReplay, raiseFloors, standingFloors } from './floors.js';
import { learnKey, learnRevocations } from './known-keys.js';
import { type PublicKey, fingerprintOf, nameOf } from './public-keys.js';
import { RevokedKeyError } from './signature.js';
import { claimedKey } from './signed-text.js';
import {
  type ListInForce,
  type TrustInputs,
  type TrustedList,
  newerList,
  rememberedList,
  verifyList,
} from './signers.js';

export interface Accepted {
  statement: Statement;
  /** SHA-256 of the statement's text. */
  digest: string;
  /** Null when signatures are off. */
  signer: string | null;
  signerName: string | null;
  /** The key or subkey that made the signature. */
  signingKey: string | null;
  /** An expired statement is genuine, but nothing may be installed from it. */
  expired: boolean;
}

export interface Expectations extends TrustInputs {
  channel: string;
  /** `general.fleet_id`. When null, the fleet that is remembered, and failing that any. */
  fleet: string | null;
}

export interface Examination {
  accepted: Accepted;
  memory: TrustMemory;
  /** Signs that a genuine statement is out of date. A node refuses it; a person may overrule them. */
  doubts: RefusedError[];
}

interface Authenticated {
  statement: Statement;
  signer: string | null;
  signingKey: string | null;
  key?: PublicKey;
  list?: TrustedList | undefined;
  doubts: RefusedError[];
}

export async function acceptEnvelope(
  envelope: Envelope,
  expected: Expectations,
): Promise<Omit<Examination, 'doubts'>> {
  const { doubts, ...result } = await examineEnvelope(envelope, expected);
  if (doubts[0] !== undefined) throw doubts[0];
  return result;
}

/**
 * What an envelope teaches even when its statement is refused: revocations and a newer signers list.
 * Forgetting those would let the next envelope bring back whom they shut out.
 */
export async function learnFromEnvelope(envelope: Envelope, expected: Expectations): Promise<TrustMemory> {
  const { anchors, now } = expected;
  let { memory } = expected;
  if (anchors.unsigned) return memory;
  try {
    for (const signed of [envelope.statement, envelope.signers]) {
      const key = signed?.key ? await claimedKey(signed, 'the channel') : undefined;
      const isKnown =
        key && (anchors.pinned.includes(fingerprintOf(key)) || fingerprintOf(key) in memory.keys);
      if (isKnown) memory = await learnRevocations(memory, key, now);
    }
    const { list } = await listInForce(envelope.signers, { ...expected, memory });
    if (list?.list.fleet === (expected.fleet ?? memory.fleet)) memory = { ...memory, signers: list.signed };
  } catch (error) {
    // Examining the envelope meets the same fault, and reports it.
    if (!(error instanceof RefusedError)) throw error;
  }
  return memory;
}

/** `expected.memory` must have been through `learnFromEnvelope`. */
export async function examineEnvelope(envelope: Envelope, expected: Expectations): Promise<Examination> {
  const { anchors, now, channel } = expected;
  const { statement, signer, signingKey, key, list, doubts }: Authenticated = anchors.unsigned
    ? { statement: parseStatement(envelope.statement.text), signer: null, signingKey: null, doubts: [] }
    : await authenticate(envelope, expected);
  refuseMisplaced(statement, expected);

  const memory = key ? await learnKey(expected.memory, key, now) : expected.memory;
  const floors = await standingFloors(trustedSigners(anchors, list), { ...expected, memory });
  const { fleet, sequence } = statement;
  const digest = sha256(envelope.statement.text);
  const floor = { fleet, channel, sequence, digest, signer, signingKey };
  const replay = findReplay(floor, floors);
  return {
    accepted: {
      statement,
      digest,
      signer,
      signingKey,
      signerName: key ? nameOf(key) : null,
      expired: isExpired(statement, now),
    },
    memory: {
      ...memory,
      fleet,
      floors: doubts.some((doubt) => doubt instanceof RevokedKeyError)
        ? floors
        : raiseFloors([...floors, floor]),
      signers: list?.signed ?? memory.signers,
    },
    doubts: replay ? [replay, ...doubts] : doubts,
  };
}

async function authenticate(envelope: Envelope, expected: Expectations): Promise<Authenticated> {
  const text = { signed: envelope.statement, what: `channel ${expected.channel}`, parse: parseStatement };
  // A statement with no signature is the fault to name, whatever is wrong with its list.
  await claimedKey(text.signed, text.what);
  const { list, replay } = await listInForce(envelope.signers, expected);
  const advise = (key: PublicKey): string => untrustedKeyAdvice(key, expected.anchors.pinned);
  const {
    document: statement,
    doubts,
    ...signature
  } = await examineSigned(text, { ...expected, list, advise });
  // One offline key may serve several fleets, whose signers must not reach each other.
  if (list !== undefined && list.list.fleet !== statement.fleet) {
    throw new RefusedError(
      `The signers list is for fleet "${excerpt(list.list.fleet)}", not "${excerpt(statement.fleet)}".`,
    );
  }
  return { statement, ...signature, list, doubts: replay ? [replay, ...doubts] : doubts };
}

/** The newer of the list offered and the one remembered, so leaving the list out gains nothing. */
async function listInForce(signed: SignedText | null, expected: Expectations): Promise<ListInForce> {
  const remembered = await rememberedList(expected);
  const fleet = expected.fleet ?? expected.memory.fleet;
  const known = fleet === null || remembered?.list.fleet === fleet ? remembered : undefined;
  const isKnown = JSON.stringify(signed) === JSON.stringify(known?.signed);
  return newerList(signed === null || isKnown ? undefined : await verifyList(signed, expected), known);
}

/** Stops a genuine statement being copied to where it was never meant to apply. */
function refuseMisplaced(statement: Statement, { channel, fleet, memory }: Expectations): void {
  if (statement.channel !== channel) {
    throw new RefusedError(
      `Channel ${channel} holds a statement that was signed for channel ${statement.channel}.`,
      {
        advice: 'Copying a channel\'s file does not publish it: use "pupistry promote".',
      },
    );
  }
  const ours = fleet ?? memory.fleet ?? statement.fleet;
  if (statement.fleet !== ours) {
    throw new RefusedError(
      `Channel ${channel} holds a statement for fleet "${excerpt(statement.fleet)}", not "${excerpt(ours)}".`,
      {
        advice: 'If this machine is meant to move to that fleet, name it in general.fleet_id.',
      },
    );
  }
}

function untrustedKeyAdvice(key: PublicKey, pinned: readonly string[]): string {
  const pinnedSubkey = key.subkeys.map(fingerprintOf).find((fingerprint) => pinned.includes(fingerprint));
  return pinnedSubkey
    ? `The settings pin ${pinnedSubkey}, which is a subkey. Pin the fingerprint of your primary key.`
    : 'If its holder should publish, have the holder of a pinned key run "pupistry keys add", or pin it in general.trusted_keys. If not, replace its release with "pupistry push --reset-channel".';
}
