// hiera-eyaml's values, replaced in their file by the text that Puppet's eyaml_lookup_key would make of them.
import { isUtf8 } from 'node:buffer';
import type { KeyObject } from 'node:crypto';
import { excerpt } from '../../basics/text.js';
import { type Envelope, openEnvelope, readEnvelope } from './pkcs7.js';
import { Source, type Value, quoted, standInText } from './source.js';

const MOST_VALUES = 10_000;
const TOKEN = /ENC\[(?:(\w+),)?([a-zA-Z0-9+/= \n]+)\]/g;
/** The method may be left out, and then only the start of an envelope tells it from other text. */
export const EYAML_START = /ENC\[(\w+,|\s*MI[AI])/;
const ENCRYPT_AGAIN = 'Restore it from git, or encrypt it again with "eyaml encrypt".';

type Open = (envelope: Envelope, value: Value) => Buffer;

export function eyamlSource(content: Uint8Array, file: string): Source {
  return new Source(content, file, { schema: 'failsafe', allowRepeatedKeys: true });
}

export function decryptEyaml(content: Uint8Array, file: string, key: KeyObject): Buffer {
  const source = eyamlSource(content, file);
  return rewrite(source, (envelope, { start }) => {
    const plaintext = openEnvelope(envelope, key);
    if (plaintext !== undefined) return plaintext;
    throw source.fault(
      start,
      'the key in build.decrypt.eyaml does not open this value',
      `Name the private key that it was encrypted for. If that is the one, the value is damaged. ${ENCRYPT_AGAIN}`,
    );
  });
}

export function eyamlStandIn(content: Uint8Array, file: string): Buffer {
  return rewrite(eyamlSource(content, file), (envelope) =>
    Buffer.from(standInText(envelope.content.toString('base64'))),
  );
}

function rewrite(source: Source, open: Open): Buffer {
  const values = source.scalars().filter(({ isKey }) => !isKey);
  let count = 0;
  const edits = values.flatMap((value) => {
    const isOpened = looksEncrypted(value.text);
    if (EYAML_START.test(isOpened ? value.text.replace(TOKEN, '') : value.text)) {
      throw source.fault(
        value.start,
        'Hiera would not decrypt this value, which is damaged or broken across lines',
        `A value on several lines needs ">" before it, and one indentation. Otherwise: ${ENCRYPT_AGAIN}`,
      );
    }
    if (!isOpened) return [];
    // One character for each byte, since a plaintext need not be text.
    const bytes = Buffer.from(value.text)
      .toString('latin1')
      .replace(TOKEN, (_, method: string | undefined, base64: string) => {
        if (++count > MOST_VALUES)
          throw source.fault(
            value.start,
            `it has more than ${MOST_VALUES} encrypted values`,
            'Split the file.',
          );
        return open(envelopeOf(source, value, method, base64), value).toString('latin1');
      });
    return [source.replacing(value, asYaml(source, value, bytes.replace(/(\r?\n|\r)$/, '')))];
  });
  return source.edited(edits);
}

/** Puppet's own test: both brackets on one line. */
function looksEncrypted(text: string): boolean {
  return text.split('\n').some((line) => line.includes('ENC[') && line.includes(']', line.indexOf('ENC[')));
}

function envelopeOf(source: Source, { start }: Value, method = 'PKCS7', base64: string): Envelope {
  if (method.toUpperCase() !== 'PKCS7') {
    throw source.fault(
      start,
      `this value is encrypted with ${excerpt(method, 40)}, and a build opens only eyaml's PKCS7`,
      'Change it with "eyaml recrypt --change-encryption pkcs7", or leave build.decrypt.eyaml blank so that nodes decrypt it.',
    );
  }
  const envelope = readEnvelope(Buffer.from(base64, 'base64'));
  if (envelope === undefined) throw source.fault(start, 'this encrypted value is damaged', ENCRYPT_AGAIN);
  return envelope;
}

function asYaml(source: Source, { node, start }: Value, bytes: string): string {
  // A level that is still eyaml's would decrypt this again. Hiera takes the empty %{} out.
  const plaintext = Buffer.from(
    bytes.replace(/%\{[^{}]*\}|ENC\[/g, (found) => found.replace(/^ENC/, 'ENC%{}')),
    'latin1',
  );
  if (isUtf8(plaintext)) return quoted(plaintext.toString());
  if (node.tag !== undefined)
    throw source.fault(start, 'this value is not text, and has a YAML tag', 'Remove the tag.');
  return `!!binary "${plaintext.toString('base64')}"`;
}
