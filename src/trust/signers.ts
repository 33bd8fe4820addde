import { RefusedError } from '../basics/errors.js';
import type { SignedText } from '../format/envelope.js';
import { type SignersList, parseSignersList } from '../format/signers-list.js';
import { isExpired } from '../format/statement.js';
import type { TrustMemory } from '../format/trust-memory.js';
import { type Anchors, knownCopies } from './anchors.js';
import { judgeWithCopies } from './known-keys.js';
import { type PublicKey, findKeyFault, findSubkey, fingerprintOf } from './public-keys.js';
import { type Sequenced, isReplay } from './sequence.js';
import { findPostdating, issuerOf, keyRefusal } from './signature.js';
import { type VerifiedText, claimedKey, verifyText } from './signed-text.js';

const WHAT = 'the signers list';

/** A list that a pinned key signed. */
export interface TrustedList {
  signed: SignedText;
  list: SignersList;
  signer: string;
  /** The key or subkey that made the signature. */
  signingKey: string;
  key: PublicKey;
  /** Set when the list is dated in the future, or it or the key that signed it has expired. It then lets nobody sign. */
  lapsed: RefusedError | undefined;
}

export interface ListInForce {
  list: TrustedList | undefined;
  /** Set when the store offers a list that is older than one seen here before. */
  replay: RefusedError | undefined;
}

export interface TrustInputs {
  anchors: Anchors;
  memory: TrustMemory;
  now: Date;
}

/** Undefined for a list whose key this machine does not pin, or no longer trusts. */
export async function verifyList(signed: SignedText, inputs: TrustInputs): Promise<TrustedList | undefined> {
  // Asked first: checking a stranger's oversized DSA key would take minutes.
  if (!inputs.anchors.pinned.includes(fingerprintOf(await claimedKey(signed, WHAT)))) return undefined;
  const verified = await verifyText({ signed, what: WHAT, parse: parseSignersList }, [], inputs.now);
  return judgeList(signed, verified, inputs);
}

/** The list accepted before, unless the key that signed it has since lost our trust. */
export async function rememberedList(inputs: TrustInputs): Promise<TrustedList | undefined> {
  const signed = inputs.memory.signers;
  if (signed === null) return undefined;
  // Its signature is not checked again, so that no change of the clock can make us forget its sequence.
  const key = await claimedKey(signed, WHAT);
  const signing = findSubkey(key, await issuerOf(signed.signature ?? '', WHAT)) ?? key;
  const document = parseSignersList(signed.text);
  const date = new Date(Math.max(inputs.now.getTime(), Date.parse(document.published) + 1000));
  const fault = await findKeyFault(key, signing, date);
  return judgeList(
    signed,
    {
      document,
      key,
      signer: fingerprintOf(key),
      signingKey: fingerprintOf(signing),
      fault,
      postdated: undefined,
    },
    inputs,
  );
}

async function judgeList(
  signed: SignedText,
  verified: VerifiedText<SignersList>,
  inputs: TrustInputs,
): Promise<TrustedList | undefined> {
  const { anchors, memory, now } = inputs;
  const { document: list, key, signer, signingKey } = verified;
  if (!anchors.pinned.includes(signer)) return undefined;
  const fault = await judgeWithCopies(verified, [key, ...(await knownCopies(signer, anchors, memory))], now);
  if (fault?.kind === 'revoked' || fault?.kind === 'subkey revoked') return undefined;
  const lapsed = fault ? keyRefusal(WHAT, key, fault) : findWrongDate(verified, now);
  return { signed, list, signer, signingKey, key, lapsed };
}

/** A replay never takes the place of `known`: that would bring back a signer who was removed. */
export function newerList(offered: TrustedList | undefined, known: TrustedList | undefined): ListInForce {
  return offered && known && isReplay(sequenced(offered), sequenced(known))
    ? { list: known, replay: replayedList(offered.list, known.list) }
    : { list: offered ?? known, replay: undefined };
}

function sequenced({ list, signed }: TrustedList): Sequenced {
  return { sequence: list.sequence, content: signed.text };
}

function replayedList(offered: SignersList, known: SignersList): RefusedError {
  return new RefusedError(
    `The store offers the signers list of ${offered.published} (sequence ${offered.sequence}), ` +
      `but this machine has seen that of ${known.published} (sequence ${known.sequence}).`,
    {
      advice:
        'An old list was put back, or a change was cut short. "pupistry keys renew" publishes the newest again.',
    },
  );
}

/** A list from a fast clock keeps its sequence, so that the next one is signed above it. */
function findWrongDate(
  { document: list, postdated }: VerifiedText<SignersList>,
  now: Date,
): RefusedError | undefined {
  const early = postdated ?? findPostdating(WHAT, new Date(list.published), now);
  if (early === undefined) return isExpired(list, now) ? expiredList(list) : undefined;
  return new RefusedError(early.message, {
    advice:
      'Set the wrong clock right. If it was the signer\'s, have the holder of a pinned key run "pupistry keys renew --force".',
  });
}

function expiredList(list: SignersList): RefusedError {
  return new RefusedError(`The signers list expired on ${list.expires ?? ''}.`, {
    advice: 'Check this clock, then have the holder of a pinned key run "pupistry keys renew".',
  });
}
