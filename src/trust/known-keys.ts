// Copies of a key are judged one by one and never merged: the library's merge lets a forged
// signature displace a real one that has the same numbers, which would undo a revocation.
import { formatTime } from '../basics/units.js';
import type { TrustMemory } from '../format/trust-memory.js';
import {
  type KeyFault,
  type PublicKey,
  decodeKey,
  encodeKey,
  expiryOf,
  findSubkey,
  fingerprintOf,
} from './public-keys.js';

/** A revocation counts even if it was made by a clock that is ahead of ours. */
const AHEAD_MS = 24 * 3600 * 1000;

/** Fingerprints of the key and its subkeys that this copy proves to be revoked. */
async function revokedParts(key: PublicKey, now: Date): Promise<string[]> {
  const date = new Date(now.getTime() + AHEAD_MS);
  const revoked = (await key.isRevoked(undefined, undefined, date)) ? [fingerprintOf(key)] : [];
  for (const subkey of key.subkeys) {
    // With no signature or key named, the library asks whether the primary key revoked the subkey itself.
    if (await subkey.isRevoked(undefined as never, undefined as never, date))
      revoked.push(fingerprintOf(subkey));
  }
  return revoked;
}

/** Whether any copy proves that the key, or its signing subkey, is revoked. */
export async function findRevocation(
  copies: readonly PublicKey[],
  signingKey: string,
  now: Date,
): Promise<KeyFault | undefined> {
  let fault: KeyFault | undefined;
  for (const copy of copies) {
    const revoked = await revokedParts(copy, now);
    if (revoked.includes(fingerprintOf(copy))) return { kind: 'revoked', reason: 'it is revoked' };
    if (revoked.includes(signingKey))
      fault = { kind: 'subkey revoked', reason: `its subkey ${signingKey} is revoked` };
  }
  return fault;
}

/** One copy's `fault` in the light of all: any revocation counts, and the owner's latest word on expiry. */
export async function judgeWithCopies(
  { signingKey, fault }: { signingKey: string; fault: KeyFault | undefined },
  copies: readonly PublicKey[],
  now: Date,
): Promise<KeyFault | undefined> {
  const revocation = await findRevocation(copies, signingKey, now);
  const [first] = copies;
  if (revocation !== undefined || first === undefined || (fault && fault.kind !== 'expired'))
    return revocation ?? fault;
  for (const fingerprint of new Set([fingerprintOf(first), signingKey])) {
    const copy = await latestCertified(copies, fingerprint, now);
    const part = copy && findSubkey(copy, fingerprint);
    if (part === undefined) return fault;
    const expires = await expiryOf(part);
    if (expires !== null && expires <= now) {
      return {
        kind: 'expired',
        reason: `${part === copy ? 'it' : `its subkey ${fingerprint}`} expired on ${formatTime(expires)}`,
      };
    }
  }
  return undefined;
}

/** The copy with the newest self-signature, among those that verify, on the key or on one of its subkeys. */
export async function latestCertified(
  copies: readonly PublicKey[],
  fingerprint: string,
  now: Date,
): Promise<PublicKey | undefined> {
  let latest: { copy: PublicKey; time: number } | undefined;
  for (const copy of copies) {
    const time = await certifiedAt(copy, fingerprint, new Date(now.getTime() + AHEAD_MS));
    if (time > (latest?.time ?? 0)) latest = { copy, time };
  }
  return latest?.copy;
}

async function certifiedAt(key: PublicKey, fingerprint: string, date: Date): Promise<number> {
  const { enums } = await import('openpgp');
  const subkey = key.subkeys.find((each) => fingerprintOf(each) === fingerprint);
  const verifying =
    fingerprint === fingerprintOf(key)
      ? [key.getPrimaryUser(date).then(({ selfCertification }) => selfCertification)]
      : (subkey?.bindingSignatures ?? []).map(async (binding) => {
          await binding.verify(
            key.keyPacket,
            enums.signature.subkeyBinding,
            { key: key.keyPacket, bind: subkey?.keyPacket },
            date,
          );
          return binding;
        });
  const outcomes = await Promise.allSettled(verifying);
  return Math.max(
    0,
    ...outcomes.map((outcome) => (outcome.status === 'fulfilled' ? Number(outcome.value.created) : 0)),
  );
}

/** The copies that each prove a revocation which none before them does. */
async function copiesWithRevocations(copies: readonly PublicKey[], now: Date): Promise<PublicKey[]> {
  const proven = new Set<string>();
  const useful: PublicKey[] = [];
  for (const copy of copies) {
    const revoked = await revokedParts(copy, now);
    if (revoked.some((fingerprint) => !proven.has(fingerprint))) useful.push(copy);
    for (const fingerprint of revoked) proven.add(fingerprint);
  }
  return useful;
}

export function rememberedCopies(memory: TrustMemory, fingerprint: string): Promise<PublicKey[]> {
  return Promise.all((memory.keys[fingerprint] ?? []).map(decodeKey));
}

/** Remembers the copy that came with a verified signature, and earlier ones that know of a revocation or a change of expiry. */
export async function learnKey(memory: TrustMemory, key: PublicKey, now: Date): Promise<TrustMemory> {
  const earlier = await rememberedCopies(memory, fingerprintOf(key));
  const all = [key, ...earlier];
  if (all.every((copy) => encodeKey(copy) === encodeKey(key))) return withCopies(memory, key, [key]);
  const latest = await Promise.all(
    key.getKeys().map((part) => latestCertified(all, fingerprintOf(part), now)),
  );
  return withCopies(memory, key, [
    key,
    ...latest.filter((copy) => copy !== undefined),
    ...(await copiesWithRevocations(all, now)),
  ]);
}

/** Remembers a copy from anywhere, if it proves a new revocation. That needs no trust: only the key can make one. */
export async function learnRevocations(memory: TrustMemory, key: PublicKey, now: Date): Promise<TrustMemory> {
  if (!key.getKeys().some((part) => part.revocationSignatures.length > 0)) return memory;
  const earlier = await rememberedCopies(memory, fingerprintOf(key));
  const isNews = (await copiesWithRevocations([...earlier, key], now)).includes(key);
  return isNews ? withCopies(memory, key, [...earlier, key]) : memory;
}

function withCopies(memory: TrustMemory, key: PublicKey, copies: readonly PublicKey[]): TrustMemory {
  return { ...memory, keys: { ...memory.keys, [fingerprintOf(key)]: [...new Set(copies.map(encodeKey))] } };
}
