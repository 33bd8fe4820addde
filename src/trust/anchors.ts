import { RefusedError, UsageError } from '../basics/errors.js';
import type { TrustMemory } from '../format/trust-memory.js';
import { requireTrustedSetting } from '../settings/paths.js';
import { type Settings, signingKeyId } from '../settings/schema.js';
import { exportKeys, hasGnupg } from './gnupg.js';
import { readKeyFile } from './key-files.js';
import { rememberedCopies } from './known-keys.js';
import { type PublicKey, encodeKey, findSubkey, fingerprintOf } from './public-keys.js';

/** Where trust starts on this machine. Nothing in it comes from the store. */
export interface Anchors {
  /** `gpg_disable`: signatures are not looked at. */
  unsigned: boolean;
  /** Fingerprints of primary keys. */
  pinned: readonly string[];
  /** Copies of pinned keys that this machine holds. */
  keys: readonly PublicKey[];
}

export const UNSIGNED_WARNING = 'gpg_disable is true: whoever can write to the store controls every node.';

/** `ownKey`, the key in a workstation's key file, is trusted when the settings pin no other. */
export async function loadAnchors(
  settings: Settings,
  memory: TrustMemory,
  ownKey?: PublicKey,
): Promise<{ anchors: Anchors; memory: TrustMemory }> {
  const { gpg_disable: unsigned, trusted_keys: trusted } = settings.general;
  const pin = (pinned: string[], keys: PublicKey[] = []): Anchors => ({ unsigned, pinned, keys });
  if (unsigned) return { anchors: pin([]), memory };
  if (trusted.length > 0) {
    const files = trusted.flatMap((key) => ('file' in key ? [key.file] : []));
    for (const file of files) requireTrustedSetting(settings, 'general.trusted_keys', file);
    const read = await Promise.all(files.map((file) => readKeyFile(file, 'general.trusted_keys')));
    const keys = read.flat().map((key) => key.toPublic());
    const fingerprints = trusted.flatMap((key) => ('fingerprint' in key ? [key.fingerprint] : []));
    return { anchors: pin([...new Set([...fingerprints, ...keys.map(fingerprintOf)])], keys), memory };
  }
  const id = signingKeyId(settings);
  if (ownKey !== undefined && (id === null || findSubkey(ownKey, id) !== undefined)) {
    return { anchors: pin([fingerprintOf(ownKey)], [ownKey]), memory };
  }
  if (id === null) {
    throw new UsageError(`${settings.file} names no key to trust.`, {
      advice:
        'Put a fingerprint in general.trusted_keys. "pupistry keys generate" makes a key if you have none.',
    });
  }
  if (id.length >= 40) return { anchors: pin([id]), memory };
  if (memory.shortKey?.id === id) return { anchors: pin([memory.shortKey.fingerprint]), memory };
  const key = await onlyKeyInKeyring(settings, id);
  const fingerprint = fingerprintOf(key);
  const keys = { [fingerprint]: [encodeKey(key)], ...memory.keys };
  return { anchors: pin([fingerprint], [key]), memory: { ...memory, keys, shortKey: { id, fingerprint } } };
}

/** Every copy of a key that does not come from the store. */
export async function knownCopies(
  fingerprint: string,
  anchors: Anchors,
  memory: TrustMemory,
): Promise<PublicKey[]> {
  const held = anchors.keys.filter((key) => fingerprintOf(key) === fingerprint);
  return [...held, ...(await rememberedCopies(memory, fingerprint))];
}

/** Anyone can make a key with a given short id, so the store's word on it counts for nothing. */
async function onlyKeyInKeyring(settings: Settings, id: string): Promise<PublicKey> {
  const [key, ...others] = hasGnupg() ? await exportKeys(settings, id) : [];
  if (key !== undefined && others.length === 0) return key;
  const found =
    key === undefined ? 'no key' : `several keys (${[key, ...others].map(fingerprintOf).join(', ')})`;
  throw new RefusedError(`general.gpg_signing_key ${id} matches ${found} in this user's GnuPG keyring.`, {
    advice: "Put the signer's full fingerprint in general.trusted_keys.",
  });
}
