// Values for a build that cannot decrypt. They have the shape of real ones, say what they are, and are no secret.
import { createHash, createPrivateKey, sign } from 'node:crypto';
import { ARGON2, CRYPT_IDS, SCRAM_ROUNDS } from './formats/hashes.js';
import { wireguardKey } from './formats/keys.js';
import { type Format, checkFormat, isKeyFormat } from './formats/names.js';
import { type Options, passwordOptions, valueOptions } from './formats/options.js';
import { rendered } from './formats/render.js';
import { publicBytes } from './stanzas.js';

const MARK = 'STANDIN';
/** For where only hexadecimal digits fit. */
const HEX_MARK = '00000000';
const NAME = 'pupistry-stand-in';
const CRYPT_LENGTHS = { md5crypt: 22, sha256crypt: 43, sha512crypt: 86 } as const;

/** The same for the same arguments. With the header's `revision`, it changes when the real value does. */
export function standIn(key: string, name: string, options: Options = {}, revision = ''): string {
  const format = checkFormat(name);
  const bytes = createHash('sha256')
    .update(JSON.stringify([NAME, key, revision]))
    .digest();
  const whole = wholeStandIn(format, options, bytes);
  return isKeyFormat(format) ? rendered(format, whole, valueOptions(format, options).render) : whole;
}

/** What must stay on the node. Undefined for a public key or a certificate. */
export function privatePartOf(format: string, value: string): string | undefined {
  if (!isKeyFormat(format)) return value;
  return new RegExp(`-----BEGIN [A-Z ]*PRIVATE KEY[^]*?PRIVATE KEY-----|\\S*${MARK}\\S*`).exec(value)?.[0];
}

function wholeStandIn(format: Format, options: Options, bytes: Buffer): string {
  const { cost, username } = valueOptions(format, options);
  const hex = bytes.toString('hex');
  const text = (length: number, mark = MARK, filling = hex): string =>
    mark.slice(0, length >> 1).padEnd(length, filling);
  const base64 = (count: number): string =>
    Buffer.from(text(count * 2), 'base64').toString('base64', 0, count);
  const unpadded = (count: number): string => base64(count).replace(/=+$/, '');
  switch (format) {
    case 'plain': {
      const { length, charset } = passwordOptions(options);
      if (charset === 'numeric') return text(length, HEX_MARK, BigInt(`0x${hex}`).toString());
      return text(length, charset === 'hexadecimal' ? HEX_MARK : MARK);
    }
    case 'mysql':
      return `*${text(40, HEX_MARK).toUpperCase()}`;
    case 'sha1':
      return `{SHA}${base64(20)}\n`;
    case 'ssha':
      return `{SSHA}${base64(36)}`;
    case 'md5crypt':
    case 'sha256crypt':
    case 'sha512crypt':
      return `$${CRYPT_IDS[format]}$${MARK}0$${text(CRYPT_LENGTHS[format] - 1)}.`;
    case 'bcrypt':
      return `$2a$${String(cost).padStart(2, '0')}$${text(21)}.${text(30)}.`;
    case 'argon2':
      return `$argon2id$v=19$m=${ARGON2.memorySize},t=${ARGON2.iterations},p=${ARGON2.parallelism}$${unpadded(16)}$${unpadded(32)}`;
    case 'pgsql':
      if (username !== undefined) return `md5${text(32, HEX_MARK)}`;
      return `SCRAM-SHA-256$${SCRAM_ROUNDS}:${base64(16)}$${base64(32)}:${base64(32)}`;
    case 'wireguard':
      return wireguardKey(Buffer.from(`A/${MARK}${base64(32).slice(MARK.length, -3)}=`, 'base64'));
    case 'sshkey':
      return sshKey(bytes);
    case 'x509':
      return certificate(bytes);
  }
}

// Keys are Ed25519 whatever the options say, since no other kind is cheap to make the same twice.
// They are framed here, because libraries put random numbers into both frames.

const fromHex = (hex: string): Buffer => Buffer.from(hex, 'hex');
const pkcs8 = (seed: Buffer): Buffer => Buffer.concat([fromHex('302e020100300506032b657004220420'), seed]);
const keyOf = (seed: Buffer): ReturnType<typeof createPrivateKey> =>
  createPrivateKey({ key: pkcs8(seed), format: 'der', type: 'pkcs8' });

function pem(label: string, content: Buffer): string {
  return `-----BEGIN ${label}-----\n${content.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

function sshKey(seed: Buffer): string {
  const number = (value: number): Buffer => fromHex(value.toString(16).padStart(8, '0'));
  const strings = (...items: (string | Buffer)[]): Buffer =>
    Buffer.concat(items.flatMap((item) => [number(item.length), Buffer.from(item)]));
  const point = publicBytes(keyOf(seed));
  const open = strings('ssh-ed25519', point);
  const closed = Buffer.concat([number(0), number(0), open, strings(Buffer.concat([seed, point]), NAME)]);
  const padded = Buffer.concat([closed, fromHex('01020304050607').subarray(0, -closed.length & 7)]);
  const file = Buffer.concat([
    Buffer.from('openssh-key-v1\0'),
    strings('none', 'none', ''),
    number(1),
    strings(open, padded),
  ]);
  return `${pem('OPENSSH PRIVATE KEY', file)}ssh-ed25519 ${open.toString('base64')} ${NAME}`;
}

function certificate(seed: Buffer): string {
  const der = (tag: number, ...parts: (string | Buffer)[]): Buffer => {
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const { length } = body;
    const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
    return Buffer.concat([Buffer.from([tag, ...size]), body]);
  };
  const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
  const bits = (content: Buffer): Buffer => der(0x03, '\0', content);
  const key = keyOf(seed);
  const ed25519 = sequence(fromHex('06032b6570'));
  const commonName = sequence(der(0x31, sequence(fromHex('0603550403'), der(0x0c, NAME))));
  const validity = sequence(der(0x17, '200101000000Z'), der(0x18, '99991231235959Z'));
  const body = sequence(
    der(0x02, '\x01'),
    ed25519,
    commonName,
    validity,
    commonName,
    sequence(ed25519, bits(publicBytes(key))),
  );
  return (
    pem('PRIVATE KEY', pkcs8(seed)) + pem('CERTIFICATE', sequence(body, ed25519, bits(sign(null, body, key))))
  );
}
