// OpenSSH's signature format (PROTOCOL.sshsig), for Ed25519 keys. `ssh-keygen -Y verify -n pupistry` checks the same.
import { type KeyObject, createHash, createPublicKey, sign, verify } from 'node:crypto';

/** It keeps these signatures apart from a host key's other uses. */
const SIGNATURE_NAMESPACE = 'pupistry';

const MAGIC = Buffer.from('SSHSIG');
const VERSION = Buffer.from([0, 0, 0, 1]);
const KEY_TYPE = 'ssh-ed25519';
const HASH = 'sha512';
const KEY_BYTES = 32;
const SIGNATURE_BYTES = 64;
const [BEGIN, END] = ['-----BEGIN SSH SIGNATURE-----', '-----END SSH SIGNATURE-----'];

/** The signature, in the armour that ssh-keygen reads. */
export function signAsNode(text: string | Uint8Array, privateKey: KeyObject): string {
  const key = Buffer.from(privateKey.export({ format: 'jwk' }).x ?? '', 'base64url');
  const blob = frame(key, sign(null, signedData(text), privateKey)).toString('base64');
  return `${BEGIN}\n${blob.replace(/.{70}(?!$)/g, '$&\n')}\n${END}\n`;
}

/** `publicKey` is an `ssh-ed25519 BASE64` line. Nothing is parsed: all but the last 64 bytes must be what we would write. */
export function isSignedByNode(text: string | Uint8Array, armoured: string, publicKey: string): boolean {
  const blob = blobOf(armoured);
  const signature = blob.subarray(-SIGNATURE_BYTES);
  const key = Buffer.from(publicKey.slice(KEY_TYPE.length), 'base64').subarray(-KEY_BYTES);
  if (key.length !== KEY_BYTES || !blob.equals(frame(key, signature))) return false;
  const jwk = { kty: 'OKP', crv: 'Ed25519', x: key.toString('base64url') };
  return verify(null, signedData(text), createPublicKey({ format: 'jwk', key: jwk }), signature);
}

/** By the key that the signature itself names. Anybody can make such a one, so this says nothing of who signed. */
export function isIntact(text: string | Uint8Array, armoured: string): boolean {
  const start = MAGIC.length + VERSION.length + strings(strings(KEY_TYPE, '')).length;
  const key = blobOf(armoured).subarray(start, start + KEY_BYTES);
  return isSignedByNode(text, armoured, `${KEY_TYPE} ${strings(KEY_TYPE, key).toString('base64')}`);
}

/** Empty without the armour. */
function blobOf(armoured: string): Buffer {
  const trimmed = armoured.trim();
  const isArmoured = trimmed.startsWith(BEGIN) && trimmed.endsWith(END);
  return Buffer.from(isArmoured ? trimmed.slice(BEGIN.length, -END.length) : '', 'base64');
}

function signedData(text: string | Uint8Array): Buffer {
  const digest = createHash(HASH).update(text).digest();
  return Buffer.concat([MAGIC, strings(SIGNATURE_NAMESPACE, '', HASH, digest)]);
}

function frame(key: Buffer, signature: Buffer): Buffer {
  const fields = strings(strings(KEY_TYPE, key), SIGNATURE_NAMESPACE, '', HASH, strings(KEY_TYPE, signature));
  return Buffer.concat([MAGIC, VERSION, fields]);
}

/** SSH writes each with its length before it. */
function strings(...values: (string | Buffer)[]): Buffer {
  return Buffer.concat(
    values.flatMap((value) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(Buffer.byteLength(value));
      return [length, Buffer.from(value)];
    }),
  );
}
