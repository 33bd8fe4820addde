// The one way from the bytes of a file to its text.
import { isUtf8 } from 'node:buffer';
import { getBOMEncoding, legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { PupistryError } from './errors.js';
import { lineAt } from './text.js';

export const NOT_TEXT = 'this is not UTF-8 or UTF-16 text';
export const SAVE_AS_UTF8 = 'Save the file as UTF-8. UTF-16 needs a byte-order mark at its start.';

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
  const at = { line: lineAt(text, offset), reason: NOT_TEXT };
  const place = file === undefined ? `line ${at.line}` : `${file}:${at.line}`;
  throw new Failure(`${place}: ${NOT_TEXT}`, { at, advice: SAVE_AS_UTF8 });
}

export function hasByteOrderMark(bytes: Uint8Array): boolean {
  return getBOMEncoding(bytes) !== null;
}
