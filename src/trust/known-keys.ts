// Copies of a key are judged one by one and never merged: the library's merge lets a forged
// signature displace a real one that has the same numbers, which would undo a revocation.
import type { TrustMemory } from '../format/trust-memory.js';
import {
  type KeyFault,
  type PublicKey,
  decodeKey,
  encodeKey,
  findKeyFault,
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

/** One copy's `fault` in the light of the others: any revocation counts, and so does any extension of its expiry. */
export async function judgeWithCopies(
  { signingKey, fault }: { signingKey: string; fault: KeyFault | undefined },
  copies: readonly PublicKey[],
  now: Date,
): Promise<KeyFault | undefined> {
  const revocation = await findRevocation(copies, signingKey, now);
  if (revocation !== undefined || fault?.kind !== 'expired') return revocation ?? fault;
  for (const copy of copies) {
    const signing = findSubkey(copy, signingKey);
    if (signing !== undefined && (await findKeyFault(copy, signing, now)) === undefined) return undefined;
  }
  return fault;
}

/** The copies that each prove a revocation which none before them does. */
export async function copiesWithRevocations(copies: readonly PublicKey[], now: Date): Promise<PublicKey[]> {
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

/** Remembers the copy that came with a verified signature, and every earlier one that knows of a revocation. */
export async function learnKey(memory: TrustMemory, key: PublicKey, now: Date): Promise<TrustMemory> {
  const earlier = await rememberedCopies(memory, fingerprintOf(key));
  return withCopies(memory, key, [key, ...(await copiesWithRevocations([key, ...earlier], now))]);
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
