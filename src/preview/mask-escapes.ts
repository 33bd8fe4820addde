// The escapes that templates and functions put into a text. A secret is searched for with each kind undone,
// which finds it whichever of its characters were escaped.
import { percentDecoded } from '../basics/address.js';

export type Span = [start: number, end: number];

export interface Unescaped {
  text: string;
  /** Where a span of this text was before. */
  original(span: Span): Span;
}

type Escape = [pattern: RegExp, undo: (escaped: string) => string];

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
const CONTROLS: Record<string, string> = {
  n: '\n',
  r: '\r',
  t: '\t',
  b: '\b',
  f: '\f',
  v: '\v',
  e: '\x1b',
  a: '\x07',
};
const HIGHEST_CODE_POINT = 0x10ffff;

const ESCAPES: Escape[] = [
  // XML and HTML, and the break that lets "]]>" into CDATA.
  [/&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-f]{1,6});|\]\]><!\[CDATA\[/gi, fromEntity],
  // URLs, and forms, which write a space as a plus.
  [/%[0-7][0-9a-f]|(?:%[89a-f][0-9a-f])+/gi, percentDecoded],
  [/%[0-7][0-9a-f]|(?:%[89a-f][0-9a-f])+|\+/gi, (text) => (text === '+' ? ' ' : percentDecoded(text))],
  // JSON, YAML, Ruby, Java properties, shells and regular expressions.
  [
    /(?:\\x[0-9a-fA-F]{2})+|\\u[0-9a-fA-F]{4}|\\u\{[0-9a-fA-F]{1,6}\}|\\U[0-9a-fA-F]{8}|\\\r?\n[ \t]*|\\./g,
    fromBackslash,
  ],
  // The lines of base64, and YAML's folding of long values.
  [/\r?\n(?<=[\w+/-]{40}\r?\n)[ \t]*(?=[\w+/=-])/g, () => ''],
  [/\r?\n[ \t]+/g, () => ' '],
];

/** One text for each kind of escape that this one holds. */
export function unescapings(text: string): Unescaped[] {
  const all = ESCAPES.map((escape) => unescaped(text, escape));
  return all.filter((one, n) => one.text !== text && one.text !== all[n - 1]?.text);
}

function unescaped(text: string, [pattern, undo]: Escape): Unescaped {
  const edits: { now: Span; before: Span }[] = [];
  let shift = 0;
  const plain = text.replace(pattern, (escaped: string, at: number) => {
    const meant = undo(escaped);
    edits.push({ now: [at + shift, at + shift + meant.length], before: [at, at + escaped.length] });
    shift += meant.length - escaped.length;
    return meant;
  });
  function spanOf(position: number): Span {
    let [low, high] = [0, edits.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((edits[middle]?.now[0] ?? 0) <= position) low = middle + 1;
      else high = middle;
    }
    const { now = [0, 0], before = [0, 0] } = edits[low - 1] ?? {};
    const start = before[1] + position - now[1];
    return position < now[1] ? before : [start, start + 1];
  }
  return { text: plain, original: ([start, end]) => [spanOf(start)[0], spanOf(end - 1)[1]] };
}

function fromEntity(entity: string): string {
  const name = entity.slice(1, -1).toLowerCase();
  if (!name.startsWith('#')) return ENTITIES[name] ?? '';
  return character(name.startsWith('#x') ? parseInt(name.slice(2), 16) : Number(name.slice(1)));
}

function fromBackslash(escaped: string): string {
  const rest = escaped.slice(1);
  if (/^\r?\n/.test(rest)) return '';
  if (rest.length === 1) return CONTROLS[rest] ?? rest;
  if (rest.startsWith('x')) return percentDecoded(escaped.replaceAll('\\x', '%'));
  return character(parseInt(rest.replace(/[uU{}]/g, ''), 16));
}

function character(codePoint: number): string {
  return codePoint > HIGHEST_CODE_POINT ? '' : String.fromCodePoint(codePoint);
}
