// A value that comes from a user. No message quotes it.
import { isUtf8 } from 'node:buffer';
import { X509Certificate, createPrivateKey } from 'node:crypto';
import { hasByteOrderMark } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { withBareLines } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { SECRET_LIMITS } from '../format/secret.js';
import { wireguardKey } from './formats/keys.js';
import { type Format, type HashFormat, isHashFormat } from './formats/names.js';
import { rendered } from './formats/render.js';

/** Loose, since other programs choose other rounds and salts. A password given by mistake fits none. */
const HASH_SHAPES: Record<HashFormat, [shape: RegExp, start: string]> = {
  mysql: [/^\*[0-9A-F]{40}$/i, '*'],
  sha1: [/^\{SHA\}[A-Za-z0-9+/]{27}=\n?$/, '{SHA}'],
  ssha: [/^\{SSHA\}[A-Za-z0-9+/]{27,}={0,2}\n?$/, '{SSHA}'],
  md5crypt: [/^\$1\$\S{23,}$/, '$1$'],
  sha256crypt: [/^\$5\$\S{44,}$/, '$5$'],
  sha512crypt: [/^\$6\$\S{87,}$/, '$6$'],
  bcrypt: [/^\$2[abxy]\$\d\d\$\S{53}$/, '$2a$'],
  argon2: [/^\$argon2(id|i|d)\$\S+$/, '$argon2id$'],
  pgsql: [/^(md5[0-9a-f]{32}|SCRAM-SHA-256\$\S+)$/, 'SCRAM-SHA-256$ or md5'],
};

/** Byte for byte. Hiera's data is text, so other bytes are refused. */
export function textOf(bytes: Buffer): string {
  if (bytes.length > SECRET_LIMITS.valueBytes)
    throw new PupistryError(`the value is larger than ${formatBytes(SECRET_LIMITS.valueBytes)}.`);
  if (hasByteOrderMark(bytes))
    throw new PupistryError('the value starts with a byte-order mark.', {
      advice: 'Save it as UTF-8 without one.',
    });
  if (!isUtf8(bytes) || bytes.includes(0))
    throw new PupistryError('the value is not UTF-8 text.', {
      advice: 'Convert text with iconv. Pipe anything else through base64, and decode it in the manifest.',
    });
  const text = bytes.toString();
  if (text.trim() === '') throw new PupistryError('the value is empty or blank.');
  return text;
}

/** The value as it is stored, once it is seen to be of that format. */
export async function storedForm(format: Format, text: string): Promise<string> {
  if (format === 'plain') return text;
  if (isHashFormat(format)) {
    const [shape, start] = HASH_SHAPES[format];
    // trocla's sha1 ends in a line feed, which is kept.
    const hash = [text, text.trim()].find((form) => shape.test(form));
    if (hash !== undefined) return hash;
    throw new PupistryError(
      `the value is not a ${format} hash, which is one word that starts with ${start}.`,
      {
        advice: 'To store the password itself, leave out --format. Its hashes then follow from it.',
      },
    );
  }
  const lines = withBareLines(text).trim();
  if (format === 'sshkey') return sshKey(lines);
  return format === 'x509' ? certificate(`${lines}\n`) : wireguard(lines);
}

/** From what `wg genkey` prints, what trocla stores, or what "secrets get" prints. */
function wireguard(text: string): string {
  const named = (name: string): string | undefined =>
    new RegExp(`^(?:wg_)?${name}: *["']?([^"'\\s]+)`, 'm').exec(text)?.[1];
  const [secret, point] = [named('priv') ?? text, named('pub')];
  if (!/^[A-Za-z0-9+/]{43}=$/.test(secret))
    throw new PupistryError('the value is not a private key of WireGuard.', {
      advice: 'Give what "wg genkey" prints.',
    });
  const stored = wireguardKey(Buffer.from(secret, 'base64'));
  if (point !== undefined && point !== rendered('wireguard', stored, 'pubonly')) throw notAPair('public key');
  return stored;
}

/** The public line is added where it is left out. */
async function sshKey(text: string): Promise<string> {
  const { default: sshpk } = await import('sshpk');
  const closed = rendered('sshkey', text, 'privonly');
  let own: string | undefined;
  try {
    own = sshpk.parsePrivateKey(closed, 'auto').toPublic().toString('ssh').split(' ', 2).join(' ');
  } catch (error) {
    if (!(error instanceof sshpk.KeyEncryptedError)) throw new PupistryError('its private key is damaged.');
  }
  if (own !== undefined && `${text}\n` === closed) return closed + own;
  const line = rendered('sshkey', text, 'pubonly');
  if (own !== undefined && !line.startsWith(own)) throw notAPair('public key');
  return closed + line;
}

/** It may come without its private key, as an authority's does. */
function certificate(text: string): string {
  rendered('x509', text, 'publickeyonly');
  if (!text.includes('PRIVATE KEY-----') || /^(Proc-Type: 4,|-----BEGIN )ENCRYPTED/m.test(text)) return text;
  const key = rendered('x509', text, 'keyonly');
  try {
    if (new X509Certificate(rendered('x509', text, 'certonly')).checkPrivateKey(createPrivateKey(key)))
      return text;
  } catch {
    throw new PupistryError('its private key is damaged.');
  }
  throw notAPair('first certificate');
}

function notAPair(what: string): PupistryError {
  return new PupistryError(`its ${what} does not belong to its private key.`);
}

export function interpolationWarning(key: string): string {
  return `The value of ${key} holds "%{", which Hiera takes for an interpolation. Only alias() and trocla() deliver it unchanged.`;
}
