import type { Key, PublicKey, Subkey } from 'openpgp';
import { SAVE_AS_UTF8, decodeText, hasByteOrderMark } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt, lookalikeHint } from '../basics/text.js';
import { formatTime } from '../basics/units.js';

export type { PublicKey };

/** Why a key may not sign now. */
export interface KeyFault {
  kind: 'revoked' | 'subkey revoked' | 'expired' | 'unusable';
  reason: string;
}

export const KEY_KINDS_ADVICE =
  'Use an Ed25519 key, a NIST curve, or RSA of 2048 bits or more. "pupistry keys generate" makes one.';

const ARMORED_BLOCK = /-----BEGIN PGP (PUBLIC|PRIVATE) KEY BLOCK-----[^]*?-----END PGP \1 KEY BLOCK-----/g;

export function fingerprintOf(key: Key | Subkey): string {
  return key.getFingerprint().toUpperCase();
}

/** The key's own claim of who holds it. */
export function nameOf(key: Key): string {
  return (key.getUserIDs()[0] ?? '').slice(0, 300);
}

export function describeKey(key: Key): string {
  return `${fingerprintOf(key)} (${excerpt(nameOf(key))})`;
}

/** Every key in a file, armored or not, however many blocks it has and however an editor saved it. */
export async function readKeys(content: Uint8Array): Promise<Key[]> {
  const openpgp = await import('openpgp');
  const hasPlainArmor = Buffer.from(content).includes('-----BEGIN PGP');
  // A packet starts with its top bit set. Whatever else is given must be text from end to end.
  if ((content[0] ?? 0) >= 0x80 && !hasByteOrderMark(content) && !hasPlainArmor)
    return openpgp.readKeys({ binaryKeys: content });
  if (hasPlainArmor && content.includes(0))
    throw new PupistryError('only part of it is UTF-8 text', { advice: SAVE_AS_UTF8 });
  const text = decodeText(content).replace(/^[ \t]+|[ \t]+$/gm, '');
  const blocks = text.match(ARMORED_BLOCK);
  if (blocks === null)
    throw new PupistryError(`it holds no OpenPGP key${lookalikeHint(text)}`, {
      advice: 'Write one with "gpg --armor --export FINGERPRINT" or "pupistry keys generate".',
    });
  return (await Promise.all(blocks.map((armoredKeys) => openpgp.readKeys({ armoredKeys })))).flat();
}

export async function decodeKey(base64: string): Promise<PublicKey> {
  const { readKey } = await import('openpgp');
  return (await readKey({ binaryKey: Buffer.from(base64, 'base64') })).toPublic();
}

export function encodeKey(key: Key): string {
  return Buffer.from(key.toPublic().write()).toString('base64');
}

/** The key itself or the subkey whose fingerprint or id ends in these digits. */
export function findSubkey(key: Key, digits: string): Key | Subkey | undefined {
  return key
    .getKeys()
    .find(
      (each) =>
        fingerprintOf(each).endsWith(digits) || each.getKeyID().toHex().toUpperCase().endsWith(digits),
    );
}

/**
 * Whether the key, or the given subkey of it, may sign at `date`. Only the key's own revocations count, whatever their
 * reason, and not those of a designated revoker.
 */
export async function findKeyFault(
  key: Key,
  signing: Key | Subkey | undefined,
  date: Date,
): Promise<KeyFault | undefined> {
  if (await key.isRevoked(undefined, undefined, date)) return { kind: 'revoked', reason: 'it is revoked' };
  const curve = unsupportedCurve(key) ?? (signing && unsupportedCurve(signing));
  if (curve !== undefined) return { kind: 'unusable', reason: `the curve ${curve} is not supported` };
  let refusal: string;
  try {
    await key.getSigningKey(signing?.getKeyID(), date);
    return undefined;
  } catch (error) {
    refusal = (error as Error).message;
  }
  const isSubkey = signing !== undefined && fingerprintOf(signing) !== fingerprintOf(key);
  const subject = isSubkey ? `its subkey ${fingerprintOf(signing)}` : 'it';
  if (/revoked/i.test(refusal))
    return { kind: isSubkey ? 'subkey revoked' : 'revoked', reason: `${subject} is revoked` };
  for (const [each, name] of [[key, 'it'], ...(isSubkey ? [[signing, subject] as const] : [])] as const) {
    const expires = await expiryOf(each);
    if (expires !== null && expires <= date)
      return { kind: 'expired', reason: `${name} expired on ${formatTime(expires)}` };
  }
  return { kind: 'unusable', reason: `it cannot sign (${excerpt(refusal.replace(/^.*: /s, ''))})` };
}

/** For these the library needs a package that it does not ship. */
function unsupportedCurve(key: Key | Subkey): string | undefined {
  const { curve } = key.getAlgorithmInfo();
  return /^(brainpool|secp256k1)/.test(curve ?? '') ? curve : undefined;
}

export async function expiryOf(key: Key | Subkey): Promise<Date | null> {
  const expires = await key.getExpirationTime();
  return expires instanceof Date ? expires : null;
}
