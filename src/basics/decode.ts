// The one way from the bytes of a file to its text.
import { isUtf8 } from 'node:buffer';
import { getBOMEncoding, legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { PupistryError } from './errors.js';

/** A `#` that starts a word, outside quotes. */
export const IN_COMMENTS = /^(?:[^"']|(?<=\w)["']|(?<!\w)(?:"[^"]*"|'[^']*'))*?(?<!\S)#/;
export const ANYWHERE = /^/;

export interface DecodeOptions {
  /** For the error, unless the caller names the file itself. */
  file?: string;
  Failure?: typeof PupistryError;
  /** Where a character in an old encoding does no harm. It is tested on what comes before it in its line. */
  tolerate?: RegExp;
}

/** The WHATWG's "decode": UTF-8, unless a byte-order mark says UTF-16. Lines end in LF. It refuses nothing. */
export function decodeLeniently(bytes: Uint8Array): string {
  return legacyHookDecode(bytes).replace(/\r\n?/g, '\n');
}

/** The same, for a file that must not be misread. UTF-16 with no mark and UTF-32 show as NULs. */
export function decodeText(bytes: Uint8Array, options: DecodeOptions = {}): string {
  const { file, Failure = PupistryError, tolerate } = options;
  const text = decodeLeniently(bytes);
  const damaged = !isUtf8(bytes);
  const position = text.split('\n').findIndex((line, number) => {
    if (line.includes('\0') || (number === 0 && line.startsWith('\ufeff'))) return true;
    const lost = damaged ? line.indexOf('\ufffd') : -1;
    return lost !== -1 && tolerate?.test(line.slice(0, lost)) !== true;
  });
  if (position === -1) return text;
  const place = file === undefined ? `line ${position + 1}` : `${file}:${position + 1}`;
  const reason = 'this is not UTF-8 or UTF-16 text';
  throw new Failure(`${place}: ${reason}`, {
    at: { line: position + 1, reason },
    advice: 'Save the file as UTF-8. UTF-16 needs a byte-order mark at its start, and no file may have two.',
  });
}

export function hasByteOrderMark(bytes: Uint8Array): boolean {
  return getBOMEncoding(bytes) !== null;
}
