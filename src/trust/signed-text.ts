import { sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import type { SignedText } from '../format/envelope.js';
import { LIMITS } from '../format/limits.js';
import { judgeWithCopies } from './known-keys.js';
import { type PublicKey, decodeKey, fingerprintOf } from './public-keys.js';
import { type Examined, examineDetached } from './signature.js';

export interface VerifiedText<T> extends Examined {
  document: T;
  /** The key that came with it. */
  key: PublicKey;
}

export interface TextToVerify<T> {
  signed: SignedText;
  what: string;
  parse: (text: string) => T;
}

/** The key that came with a signature. It proves nothing yet. */
export async function claimedKey({ key, signature }: SignedText, what: string): Promise<PublicKey> {
  if (key === null || signature === null) {
    throw new RefusedError(`There is no signature on ${what}.`, {
      advice:
        'If it was pushed under gpg_disable, publish a signed release with "pupistry push --reset-channel".',
    });
  }
  try {
    if (key.length > LIMITS.encodedKeyBytes) throw new RangeError('too large');
    return await decodeKey(key);
  } catch (cause) {
    throw new RefusedError(`The key that came with ${what} is damaged, or far too large.`, { cause });
  }
}

/** Stops a revocation being cut from the key, and junk being added to what we remember. */
export function refuseAlteredKey(
  { key }: SignedText,
  { signedWith }: { signedWith: string | null },
  what: string,
): void {
  if (signedWith !== sha256(key ?? '')) {
    throw new RefusedError(`The key that came with ${what} was altered after signing.`);
  }
}

/** Proves that the key which came with the text signed it. Whether to trust that key is the caller's question. */
export async function verifyText<T extends { signedWith: string | null }>(
  { signed, what, parse }: TextToVerify<T>,
  knownCopies: readonly PublicKey[],
  now: Date,
): Promise<VerifiedText<T>> {
  const key = await claimedKey(signed, what);
  const content = Buffer.from(signed.text);
  const verified = await examineDetached({ content, signature: signed.signature ?? '', what }, key, now);
  const document = parse(signed.text);
  refuseAlteredKey(signed, document, what);
  const copies = knownCopies.filter((copy) => fingerprintOf(copy) === verified.signer);
  return { ...verified, fault: await judgeWithCopies(verified, [key, ...copies], now), document, key };
}
