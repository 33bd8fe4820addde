import { type KeyObject, X509Certificate } from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bech32 } from '@scure/base';
import { PupistryError } from '../basics/errors.js';

export interface PublicKey {
  type: 'ssh-ed25519' | 'age' | 'x509';
  /** As a node file holds it. */
  text: string;
  /** An age recipient, or the certificate. */
  recipient: string;
}

/** An SSH public key names its type and gives the key's length before the key. */
const SSH_ED25519_START = Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20', 'latin1');
const KEY_BYTES = 32;
const FEWEST_RSA_BITS = 2048;
/** One key may be given in several forms, and reading each takes time. */
const MOST_SPELLINGS = 10;
const ADVICE =
  'Use /etc/ssh/ssh_host_ed25519_key.pub, an age1... recipient, or "pupistry hieracrypt --generate" on the node.';

/** Reads the one usable key in the text. Messages never quote it, since it may be a secret pasted by mistake. */
export function parsePublicKey(text: string): PublicKey {
  if (/PRIVATE KEY-----|AGE-SECRET-KEY-/.test(text))
    throw new PupistryError('it holds a private key.', {
      advice: 'Keep that on the node, and give the public half.',
    });
  const certificates = text.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  // ssh-keyscan puts a host before the key, and a .pub file has a comment after it.
  const lines = [...text.matchAll(/^[ \t]*(?:(?:[^#\s]\S*[ \t]+)?ssh-ed25519[ \t]+(\S+)|(age1\S*))/gm)];
  const distinct = [...new Map(lines.map((line) => [line[1] ?? line[2], line])).values()];
  if (distinct.length + new Set(certificates).size > MOST_SPELLINGS)
    throw unusable('it holds more than one key');
  const keys = [
    ...[...new Set(certificates)].map(certificateKey),
    ...distinct.map(([, ssh, age = '']) => (ssh === undefined ? ageKey(age) : sshKey(ssh))),
  ];
  const [key] = keys;
  if (key === undefined) {
    const other = /\b(ssh-rsa|ssh-dss|ecdsa-sha2)\b/.exec(text)?.[1];
    throw unusable(other === undefined ? 'it holds no public key' : `an ${other} key cannot be used`);
  }
  if (keys.some(({ recipient }) => recipient !== key.recipient)) throw unusable('it holds more than one key');
  return key;
}

export function sshKeyText(key: Uint8Array): string {
  return `ssh-ed25519 ${Buffer.concat([SSH_ED25519_START, key]).toString('base64')}`;
}

/** The X25519 form of the key, as ssh-to-age derives it. */
function sshKey(base64: string): PublicKey {
  const key = Buffer.from(base64, 'base64').subarray(SSH_ED25519_START.length);
  const text = sshKeyText(key);
  try {
    if (text === `ssh-ed25519 ${base64}` && !ed25519.Point.fromBytes(key).isSmallOrder())
      return {
        type: 'ssh-ed25519',
        text,
        recipient: bech32.encodeFromBytes('age', ed25519.utils.toMontgomery(key)),
      };
  } catch {
    // It is not a point of the curve.
  }
  throw unusable('its ssh-ed25519 key is damaged');
}

function ageKey(text: string): PublicKey {
  const decoded = bech32.decodeUnsafe(text);
  if (
    !decoded ||
    decoded.prefix !== 'age' ||
    (bech32.fromWordsUnsafe(decoded.words) || []).length !== KEY_BYTES
  )
    throw unusable('its age recipient is damaged, or is not of the X25519 kind');
  return { type: 'age', text, recipient: text };
}

function certificateKey(pem: string): PublicKey {
  let certificate: X509Certificate;
  let key: KeyObject;
  try {
    certificate = new X509Certificate(Buffer.from(pem.replace(/-----[A-Z ]+-----/g, ''), 'base64'));
    // Some damage shows only when what openssl writes is read again, as it will be.
    key = new X509Certificate(certificate.raw).publicKey;
  } catch {
    throw unusable('its certificate is damaged');
  }
  const { asymmetricKeyType, asymmetricKeyDetails } = key;
  if (asymmetricKeyType !== 'rsa' || (asymmetricKeyDetails?.modulusLength ?? 0) < FEWEST_RSA_BITS)
    throw unusable(`its certificate is not for an RSA key of at least ${FEWEST_RSA_BITS} bits`);
  const text = certificate.toString().trim();
  return { type: 'x509', text, recipient: text };
}

function unusable(reason: string): PupistryError {
  return new PupistryError(`${reason}.`, { advice: ADVICE });
}
