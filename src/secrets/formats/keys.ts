// Key pairs, in the form in which trocla stores them.
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { publicBytes, x25519PrivateKey } from '../stanzas.js';
import type { SshKeyOptions } from './options.js';

/** The private key, and then the public line. */
export async function newSshKey({ type, bits, comment, passphrase }: SshKeyOptions): Promise<string> {
  const { default: sshpk } = await import('sshpk');
  const line = (key: { toString(format: 'ssh'): string }): string =>
    [...key.toString('ssh').split(' ', 2), ...(comment === undefined ? [] : [comment])].join(' ');
  if (type === 'ed25519') {
    const key = sshpk.generatePrivateKey('ed25519');
    key.comment = comment ?? '';
    const locked = passphrase === undefined ? {} : { passphrase, cipher: 'aes256-ctr' as const };
    return `${key.toString('openssh', locked).trim()}\n${line(key.toPublic())}`;
  }
  const publicKeyEncoding = { type: 'spki', format: 'pem' } as const;
  const privateKeyEncoding = { type: 'pkcs8', format: 'pem' } as const;
  const pair =
    type === 'rsa'
      ? generateKeyPairSync('rsa', { modulusLength: bits, publicKeyEncoding, privateKeyEncoding })
      : generateKeyPairSync('ec', { namedCurve: `P-${bits}`, publicKeyEncoding, privateKeyEncoding });
  const key = createPrivateKey(pair.privateKey);
  const locked = passphrase === undefined ? {} : { passphrase, cipher: 'aes-256-cbc' };
  const pem = key.export({ type: type === 'rsa' ? 'pkcs1' : 'sec1', format: 'pem', ...locked }).toString();
  return pem + line(sshpk.parseKey(pair.publicKey, 'pem'));
}

/** From 32 bytes, which are clamped as `wg genkey` does it. */
export function wireguardKey(bytes: Uint8Array): string {
  const scalar = Buffer.from(bytes);
  scalar.writeUInt8(scalar.readUInt8(0) & 248, 0);
  scalar.writeUInt8((scalar.readUInt8(31) & 127) | 64, 31);
  const [secret, point] = [scalar, publicBytes(x25519PrivateKey(scalar))].map((half) =>
    half.toString('base64'),
  );
  return `---\nwg_priv: ${secret}\nwg_pub: ${point}\n`;
}
