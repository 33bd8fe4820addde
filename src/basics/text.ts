import { printable } from './printable.js';

/** What word processors, web pages and old encodings put in place of plain characters, or around them. */
const LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/^ *```/, 'a code fence from Markdown'],
  [/\ufffd/, 'bytes that are not UTF-8'],
  [/[‘’‚“”„]/, 'a typographic quote'],
  [/[\u00a0\u2007\u202f]/, 'a non-breaking space'],
  [/[^\S \t]|[\u200b\u2060]/, 'an invisible character'],
  [/[–—]/, 'a typographic dash'],
];

/**
 * An ending for the message of a parse or a check that has failed, since no user can see such a cause. It is empty
 * if there is none. Without `line` it names the first in the text, as a parser may stumble far from the cause.
 */
export function lookalikeHint(text: string, line?: number, lastLine = line): string {
  for (const [position, content] of text.split('\n').entries()) {
    if (position + 1 < (line ?? 1) || position >= (lastLine ?? Infinity)) continue;
    const code = content.replace(/(^|[ \t])#.*/s, '');
    const name = LOOKALIKES.find(([pattern]) => pattern.test(code))?.[1];
    if (name !== undefined) return ` (line ${position + 1} has ${name})`;
  }
  return '';
}

export const RETYPE =
  'Type it again with plain quotes, spaces and hyphens. If it is meant, put plain quotes around it.';

/** The number, from 1, of the line that holds this offset. */
export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

/** Text from a file, fit for a message: one line, with its middle left out if it is long. */
export function excerpt(text: string, length = 200): string {
  const shown = printable(text);
  if (shown.length <= length) return shown;
  // A cut may fall inside a character.
  return `${shown.slice(0, length / 2)}...${shown.slice(-length / 2)}`.replace(/\p{Cs}/gu, '');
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

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}...` : text;
}

export function isAscii(text: string): boolean {
  return /^\p{ASCII}*$/u.test(text);
}

/** For armoured text that was pasted or converted: its lines end in LF, with no spaces before it. */
export function withBareLines(text: string): string {
  return text
    .split(/\r\n?|\n/)
    .map((line) => line.trimEnd())
    .join('\n');
}
