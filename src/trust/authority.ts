// Who may sign for a fleet, and whether they did: a pinned key, or a key of the signers list in force.
import { RefusedError } from '../basics/errors.js';
import { type Anchors, knownCopies } from './anchors.js';
import { type PublicKey, describeKey, fingerprintOf } from './public-keys.js';
import { keyRefusal } from './signature.js';
import { type TextToVerify, type VerifiedText, claimedKey, verifyText } from './signed-text.js';
import type { TrustInputs, TrustedList } from './signers.js';

export interface Authority extends TrustInputs {
  /** The signers list in force, if there is one. */
  list: TrustedList | undefined;
  /** What to do about a key that is not trusted. */
  advise(key: PublicKey): string;
}

/** Its signature is good, and its key is trusted. */
export type Authentic<T> = Omit<VerifiedText<T>, 'fault' | 'postdated'>;

type Signable = { signedWith: string | null };

/** Whole fingerprints: a key from the store counts by nothing less. */
export function trustedSigners({ pinned }: Anchors, list: TrustedList | undefined): string[] {
  return [...pinned, ...(list?.list.keys.map(({ fingerprint }) => fingerprint) ?? [])];
}

/** Why a trusted signer may not sign for now. A pinned key does not depend on the list. */
export function findLapse(
  signer: string,
  { pinned }: Anchors,
  list: TrustedList | undefined,
): RefusedError | undefined {
  return pinned.includes(signer) ? undefined : list?.lapsed;
}

/** Refuses at the first doubt. The caller checks the fleet, and then the sequence. */
export async function verifySigned<T extends Signable>(
  text: TextToVerify<T>,
  authority: Authority,
): Promise<Authentic<T>> {
  const lapse = findLapse(await trustedSigner(text, authority), authority.anchors, authority.list);
  if (lapse !== undefined) throw lapse;
  const { doubts, ...authentic } = await examineSigned(text, authority);
  if (doubts[0] !== undefined) throw doubts[0];
  return authentic;
}

/** The same, but what a person may overrule comes back as `doubts`: an expired key or list, a revoked subkey, or a date in the future. */
export async function examineSigned<T extends Signable>(
  text: TextToVerify<T>,
  authority: Authority,
): Promise<Authentic<T> & { doubts: RefusedError[] }> {
  const { anchors, memory, list, now } = authority;
  // Asked first: checking a stranger's oversized DSA key would take minutes.
  const signer = await trustedSigner(text, authority);
  const { fault, postdated, ...authentic } = await verifyText(
    text,
    await knownCopies(signer, anchors, memory),
    now,
  );
  if (fault?.kind === 'revoked' || fault?.kind === 'unusable')
    throw keyRefusal(text.what, authentic.key, fault);
  const doubts = [
    fault && keyRefusal(text.what, authentic.key, fault),
    findLapse(signer, anchors, list),
    postdated,
  ];
  return { ...authentic, doubts: doubts.filter((doubt) => doubt !== undefined) };
}

async function trustedSigner({ signed, what }: TextToVerify<unknown>, authority: Authority): Promise<string> {
  const key = await claimedKey(signed, what);
  if (trustedSigners(authority.anchors, authority.list).includes(fingerprintOf(key)))
    return fingerprintOf(key);
  throw new RefusedError(`The key ${describeKey(key)} that signed ${what} is not trusted here.`, {
    advice: authority.advise(key),
  });
}
