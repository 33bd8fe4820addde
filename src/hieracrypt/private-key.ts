import { type KeyObject, createPrivateKey } from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bech32 } from '@scure/base';
import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { sshKeyText } from './public-key.js';

export type PrivateKey =
  /** `publicText` is the line for a node file. Only an Ed25519 key can also sign. */
  | { cipher: 'age'; identity: string; publicText: string; signing?: KeyObject }
  | { cipher: 'smime'; key: KeyObject };

/** Age identities, or an Ed25519 or RSA key in OpenSSH or PEM form. No message or cause quotes the key. */
export async function parsePrivateKeys(content: Uint8Array): Promise<PrivateKey[]> {
  const text = decodeText(content);
  const identities = text.match(/^AGE-SECRET-KEY-1[0-9A-Z]+/gm);
  if (identities !== null) return Promise.all(identities.map(ageKey));
  if (!text.includes('PRIVATE KEY-----')) throw new PupistryError('it holds no private key.');
  const key = await readKeyObject(text);
  if (key.asymmetricKeyType === 'rsa') return [{ cipher: 'smime', key }];
  if (key.asymmetricKeyType !== 'ed25519')
    throw new PupistryError('it is neither an Ed25519 nor an RSA key.');
  return [ed25519Key(key)];
}

async function ageKey(identity: string): Promise<PrivateKey> {
  const { identityToRecipient } = await import('age-encryption');
  try {
    return { cipher: 'age', identity, publicText: await identityToRecipient(identity) };
  } catch {
    throw new PupistryError('its age identity is damaged.');
  }
}

function ed25519Key(signing: KeyObject): PrivateKey {
  const seed = Buffer.from(signing.export({ format: 'jwk' }).d ?? '', 'base64url');
  const identity = bech32
    .encodeFromBytes('AGE-SECRET-KEY-', ed25519.utils.toMontgomerySecret(seed))
    .toUpperCase();
  return { cipher: 'age', identity, publicText: sshKeyText(ed25519.getPublicKey(seed)), signing };
}

async function readKeyObject(text: string): Promise<KeyObject> {
  try {
    if (!text.includes('BEGIN OPENSSH PRIVATE KEY')) return createPrivateKey({ key: text, passphrase: '' });
    const { default: sshpk } = await import('sshpk');
    const key = sshpk.parsePrivateKey(text, 'openssh');
    if (key.type !== 'ed25519') return createPrivateKey(key.toString('pkcs1'));
    const part = (name: string): string | undefined =>
      key.parts.find((found) => found.name === name)?.data.toString('base64url');
    return createPrivateKey({
      format: 'jwk',
      key: { kty: 'OKP', crv: 'Ed25519', d: part('k'), x: part('A') },
    });
  } catch {
    throw new PupistryError('its private key is damaged, or needs a passphrase.');
  }
}
