// PKCS #7 enveloped data (RFC 2315), opened in this process: starting openssl for each value would need the key in a file.
import { type KeyObject, constants, createDecipheriv, privateDecrypt } from 'node:crypto';
import { type AsnType, ObjectIdentifier, fromBER } from 'asn1js';

const ENVELOPED_DATA = '1.2.840.113549.1.7.3';
const CIPHERS: Readonly<Record<string, string>> = {
  '2.16.840.1.101.3.4.1.2': 'aes-128-cbc',
  '2.16.840.1.101.3.4.1.22': 'aes-192-cbc',
  '2.16.840.1.101.3.4.1.42': 'aes-256-cbc',
  '1.2.840.113549.3.7': 'des-ede3-cbc',
};
const LEAST_PADDING = 8;

export interface Envelope {
  /** The content's key, once for each recipient. */
  wrappedKeys: Buffer[];
  cipher: string;
  iv: Buffer;
  content: Buffer;
}

/** Undefined for anything else. */
export function readEnvelope(der: Buffer): Envelope | undefined {
  const top = parse(der);
  const [type, wrapper] = partsOf(top);
  const [, recipients, encrypted] = partsOf(partsOf(wrapper)[0]);
  const [, algorithm, content] = partsOf(encrypted);
  const [name, iv] = partsOf(algorithm);
  const cipher = CIPHERS[identifier(name)];
  if (identifier(type) !== ENVELOPED_DATA || cipher === undefined || content === undefined) return undefined;
  const wrappedKeys = partsOf(recipients).map((recipient) => bytesOf(partsOf(recipient)[3]));
  return { wrappedKeys, cipher, iv: bytesOf(iv), content: bytesOf(content) };
}

/** Undefined for a wrong key and for damage alike, since telling bad padding apart would help to forge a decryption. */
export function openEnvelope(
  { wrappedKeys, cipher, iv, content }: Envelope,
  key: KeyObject,
): Buffer | undefined {
  for (const wrapped of wrappedKeys) {
    try {
      const decipher = createDecipheriv(cipher, unwrap(wrapped, key), iv);
      return Buffer.concat([decipher.update(content), decipher.final()]);
    } catch {
      // It may be another recipient's.
    }
  }
  return undefined;
}

/** Empty if the padding is wrong. Node.js 20 refuses to remove that of PKCS #1 v1.5 itself. */
function unwrap(wrapped: Buffer, key: KeyObject): Buffer {
  const block = privateDecrypt({ key, padding: constants.RSA_NO_PADDING }, wrapped);
  const end = block.indexOf(0, 2);
  return block.subarray(block.readUInt16BE() === 2 && end >= 2 + LEAST_PADDING ? end + 1 : block.length);
}

function parse(der: Buffer): AsnType | undefined {
  try {
    const { offset, result } = fromBER(der);
    return offset === -1 ? undefined : result;
  } catch {
    return undefined;
  }
}

function partsOf(block: AsnType | undefined): AsnType[] {
  return block?.idBlock.isConstructed === true
    ? ((block.valueBlock as { value?: AsnType[] }).value ?? [])
    : [];
}

function identifier(block: AsnType | undefined): string {
  return block instanceof ObjectIdentifier ? block.getValue() : '';
}

function bytesOf(block: AsnType | undefined): Buffer {
  if (block?.idBlock.isConstructed === true) return Buffer.concat(partsOf(block).map(bytesOf));
  return Buffer.from((block?.valueBlock as { valueHexView?: Uint8Array } | undefined)?.valueHexView ?? []);
}
