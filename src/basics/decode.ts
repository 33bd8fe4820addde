// The one way from the bytes of a file to its text.
import { isUtf8 } from 'node:buffer';
import { getBOMEncoding, legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { PupistryError } from './errors.js';
import { lineAt } from './text.js';

export const NOT_TEXT = 'this is not UTF-8 or UTF-16 text';
export const SAVE_AS_UTF8 = 'Save the file as UTF-8. UTF-16 needs a byte-order mark at its start.';
const HAS_NUL = 'this line holds a NUL character (\\x00)';
const REMOVE_NUL = 'Remove it. Editors may show it as ^@, or not at all.';
/** UTF-16 and UTF-32 have a NUL on each side of most characters. */
const WIDE_CHARACTERS = /\0[^\0]\0/;

export interface DecodeOptions {
  /** For the error, unless the caller names the file itself. */
  file?: string;
  Failure?: typeof PupistryError;
  /** Also refuses bytes that are not UTF-8, which otherwise become U+FFFD for the file's parser to judge. */
  exact?: boolean;
}

/** The WHATWG's "decode": UTF-8, unless a byte-order mark says UTF-16. No mark is left, lines end in LF, and nothing is refused. */
export function decodeLeniently(bytes: Uint8Array): string {
  return legacyHookDecode(bytes)
    .replace(/^\ufeff+/, '')
    .replace(/\r\n?/g, '\n');
}

/** The same, for a file that must not be misread. UTF-16 with no mark and UTF-32 show as NULs. */
export function decodeText(bytes: Uint8Array, options: DecodeOptions = {}): string {
  const { file, Failure = PupistryError, exact = false } = options;
  const text = decodeLeniently(bytes);
  const offset = text.search(exact && !isUtf8(bytes) ? /[\0\ufffd]/ : /\0/);
  if (offset === -1) return text;
  const isStrayNul = text[offset] === '\0' && !WIDE_CHARACTERS.test(text);
  const [reason, advice] = isStrayNul ? [HAS_NUL, REMOVE_NUL] : [NOT_TEXT, SAVE_AS_UTF8];
  const at = { line: lineAt(text, offset), reason };
  const place = file === undefined ? `line ${at.line}` : `${file}:${at.line}`;
  throw new Failure(`${place}: ${reason}`, { at, advice });
}

export function hasByteOrderMark(bytes: Uint8Array): boolean {
  return getBOMEncoding(bytes) !== null;
}
