import { RefusedError } from '../basics/errors.js';
import type { SignedText } from '../format/envelope.js';
import { type SignersList, parseSignersList } from '../format/signers-list.js';
import { isExpired } from '../format/statement.js';
import type { TrustMemory } from '../format/trust-memory.js';
import { type Anchors, knownCopies } from './anchors.js';
import { type PublicKey, fingerprintOf } from './public-keys.js';
import { keyRefusal } from './signature.js';
import { claimedKey, verifyText } from './signed-text.js';

const WHAT = 'the signers list';

/** A list that a pinned key signed. */
export interface TrustedList {
  signed: SignedText;
  list: SignersList;
  signer: string;
  key: PublicKey;
  /** Set when the list, or the key that signed it, has expired. It then lets nobody sign. */
  lapsed: RefusedError | undefined;
}

export interface TrustInputs {
  anchors: Anchors;
  memory: TrustMemory;
  now: Date;
}

/** Undefined for a well-signed list whose key this machine does not pin, or no longer trusts. */
export async function verifyList(signed: SignedText, inputs: TrustInputs): Promise<TrustedList | undefined> {
  const { anchors, memory, now } = inputs;
  const signer = fingerprintOf(await claimedKey(signed, WHAT));
  // Its own copy first: a list by a key that was revoked later is worthless, but it is no sign of tampering.
  const text = { signed, what: WHAT, parse: parseSignersList };
  const alone = await verifyText(text, [], now);
  if (!anchors.pinned.includes(signer)) return undefined;
  const copies = await knownCopies(signer, anchors, memory);
  const verified = copies.length === 0 ? alone : await verifyText(text, copies, now).catch(() => undefined);
  if (verified === undefined || (verified.fault && verified.fault.kind !== 'expired')) return undefined;
  const { document: list, key, fault } = verified;
  const lapsed = fault ? keyRefusal(WHAT, key, fault) : isExpired(list, now) ? expiredList(list) : undefined;
  return { signed, list, signer, key, lapsed };
}

/** The list accepted before, unless the key that signed it has since lost our trust. */
export async function rememberedList(inputs: TrustInputs): Promise<TrustedList | undefined> {
  return inputs.memory.signers === null ? undefined : verifyList(inputs.memory.signers, inputs);
}

/** Why `offered` may not take the place of `known`: that would bring back a signer who was removed. */
export function findListReplay(
  offered: TrustedList,
  known: TrustedList | undefined,
): RefusedError | undefined {
  if (known === undefined || offered.signed.text === known.signed.text) return undefined;
  if (offered.list.sequence > known.list.sequence) return undefined;
  return new RefusedError(
    `The store offers the signers list of ${offered.list.published} (sequence ${offered.list.sequence}), ` +
      `but this machine has seen that of ${known.list.published} (sequence ${known.list.sequence}).`,
    {
      advice:
        'An old list was put back, or a change was cut short. "pupistry keys renew" publishes the newest again.',
    },
  );
}

function expiredList(list: SignersList): RefusedError {
  return new RefusedError(`The signers list expired on ${list.expires ?? ''}.`, {
    advice: 'Check this clock, then have the holder of a pinned key run "pupistry keys renew".',
  });
}
