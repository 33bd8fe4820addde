// The stanzas of an age header that wrap a file's key for an operator. The age-encryption library has no `ssh-ed25519`,
// and tries every X25519 stanza of every file, so both are put together here as age specifies them.
import {
  type KeyObject,
  createHash,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
} from 'node:crypto';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { base64nopad, bech32 } from '@scure/base';
import type { Stanza } from 'age-encryption';
import type { PrivateKey } from '../hieracrypt/private-key.js';
import { parsePublicKey } from '../hieracrypt/public-key.js';

const NO_NONCE = new Uint8Array(12);

/** One way to address an operator. */
interface Address {
  /** The stanza's arguments before the ephemeral share. */
  start: string[];
  label: Buffer;
  point: Uint8Array;
  /** Binds the shared secret to the SSH key. */
  tweak?: KeyObject;
}

export function x25519PrivateKey(scalar: Uint8Array): KeyObject {
  const key = Buffer.concat([Buffer.from('302e020100300506032b656e04220420', 'hex'), scalar]);
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

/** The last bytes of its DER. */
export function publicBytes(key: KeyObject): Buffer {
  return createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-32);
}

/** Throws for a point of low order. */
function multiply(privateKey: KeyObject, point: Uint8Array): Buffer {
  const key = { kty: 'OKP', crv: 'X25519', x: Buffer.from(point).toString('base64url') };
  return diffieHellman({ privateKey, publicKey: createPublicKey({ key, format: 'jwk' }) });
}

const BASE_POINT = Buffer.from([9, ...new Uint8Array(31)]);
const addresses = new Map<string, Address>();

function addressOf(recipient: string): Address {
  const address = addresses.get(recipient) ?? readAddress(recipient);
  addresses.set(recipient, address);
  return address;
}

function readAddress(text: string): Address {
  const { type, recipient } = parsePublicKey(text);
  const point = bech32.decodeToBytes(recipient).bytes;
  if (type === 'age') return { start: ['X25519'], label: Buffer.from('age-encryption.org/v1/X25519'), point };
  const wire = Buffer.from(text.split(' ')[1] ?? '', 'base64');
  const label = Buffer.from('age-encryption.org/v1/ssh-ed25519');
  const tag = base64nopad.encode(createHash('sha256').update(wire).digest().subarray(0, 4));
  const tweak = x25519PrivateKey(hkdf(sha256, new Uint8Array(), wire, label, 32));
  return { start: ['ssh-ed25519', tag], label, point, tweak };
}

function cipherOf(
  { label, point, tweak }: Address,
  share: Uint8Array,
  shared: Buffer,
): ReturnType<typeof chacha20poly1305> {
  const secret = tweak === undefined ? shared : multiply(tweak, shared);
  return chacha20poly1305(hkdf(sha256, secret, Buffer.concat([share, point]), label, 32), NO_NONCE);
}

export function wrapFor(recipient: string, fileKey: Uint8Array): Stanza {
  const address = addressOf(recipient);
  const { privateKey } = generateKeyPairSync('x25519');
  const share = multiply(privateKey, BASE_POINT);
  const body = cipherOf(address, share, multiply(privateKey, address.point)).encrypt(fileKey);
  return { args: [...address.start, base64nopad.encode(share)], body };
}

interface Opener {
  scalar: KeyObject;
  /** An SSH key may be listed as it is, or in its age form. */
  recipients: string[];
}

const openers = new WeakMap<PrivateKey, Opener>();

function openerOf(key: PrivateKey & { cipher: 'age' }): Opener {
  const opener = openers.get(key) ?? {
    scalar: x25519PrivateKey(bech32.decodeToBytes(key.identity).bytes),
    recipients: [key.publicText, parsePublicKey(key.publicText).recipient],
  };
  openers.set(key, opener);
  return opener;
}

/** The lines of pupistry/operators that would name these keys. */
export function recipientsOf(identity: readonly PrivateKey[]): string[] {
  return identity.flatMap((key) => (key.cipher === 'age' ? openerOf(key).recipients : []));
}

/** The file's key, from the stanza that was made for `recipient`. Throws if that is damaged. */
export function unwrapAs(
  identity: readonly PrivateKey[],
  recipient: string,
  { args, body }: Stanza,
): Uint8Array | null {
  for (const key of identity) {
    if (key.cipher !== 'age' || !openerOf(key).recipients.includes(recipient)) continue;
    const share = base64nopad.decode(args.at(-1) ?? '');
    return cipherOf(addressOf(recipient), share, multiply(openerOf(key).scalar, share)).decrypt(body);
  }
  return null;
}
