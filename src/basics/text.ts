import { printable } from './printable.js';

/** Text as editors really save it (UTF-8 or UTF-16, with or without a BOM, CRLF) as plain text with LF. */
export function decodeText(bytes: Uint8Array): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  // The decoder drops one mark, and a file that was converted may have two.
  return text.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n');
}

export function encodingOf([first, second]: Uint8Array): string {
  // Without a BOM, a zero beside the first ASCII character gives UTF-16 away.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** What word processors, web pages and old encodings put in place of plain characters. */
const ODD_CHARACTERS: readonly (readonly [RegExp, string])[] = [
  [/[\0\ufffd]/, 'bytes that are not UTF-8 or UTF-16 text'],
  [/[‘’‚“”„]/, 'a typographic quote'],
  [/[\u00a0\u2007\u202f]/, 'a non-breaking space'],
  [/[^\S \t\n]|[\u200b\u2060]/, 'an invisible character'],
  [/[–—]/, 'a typographic dash'],
];

export const RETYPE = 'Type it again with plain spaces, quotes and hyphens, and save the file as UTF-8.';

/** Names a character in the text that only looks like a plain one, since no user can see what is wrong with it. */
export function describeOddCharacter(text: string): string | undefined {
  return ODD_CHARACTERS.find(([pattern]) => pattern.test(text))?.[1];
}

/** The number, from 1, of the line that holds this offset. */
export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

/** Text from a file, fit for a message: one line, with its middle left out if it is long. */
export function excerpt(text: string, length = 200): string {
  const shown = printable(text);
  return shown.length > length ? `${shown.slice(0, length / 2)}...${shown.slice(-length / 2)}` : shown;
}

const FIRST_SURROGATE = 0xd800;

/** Orders by UTF-8 bytes, the same in every locale. */
export function compareBytes(one: string, other: string): number {
  const shared = Math.min(one.length, other.length);
  for (let position = 0; position < shared; position += 1) {
    const [mine, theirs] = [one.charCodeAt(position), other.charCodeAt(position)];
    // Below the surrogates, UTF-16 has the same order, and needs no copies.
    if (Math.max(mine, theirs) >= FIRST_SURROGATE)
      return Buffer.compare(Buffer.from(one), Buffer.from(other));
    if (mine !== theirs) return Math.sign(mine - theirs);
  }
  return Math.sign(one.length - other.length);
}

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : nouns}`;
}

/** The first few names, and how many there are besides: "a, b and 3 more". */
export function someOf(names: readonly string[], most = 20): string {
  const rest = names.length - most;
  return `${names.slice(0, most).join(', ')}${rest > 0 ? ` and ${rest} more` : ''}`;
}
