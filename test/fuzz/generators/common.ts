import fc from 'fast-check';

export const pick = (words: string) => fc.constantFrom(...words.split(' '));

export const joined = (part: fc.Arbitrary<string>, maxLength: number, separator = '', minLength = 0) =>
  fc.array(part, { minLength, maxLength, size: 'max' }).map((parts) => parts.join(separator));

export function weighted<T>(...choices: [weight: number, arbitrary: fc.Arbitrary<T>][]) {
  return fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
}

/** The odd one about once in `every` times. */
export const mostly = <T>(usual: fc.Arbitrary<T>, odd: fc.Arbitrary<T>, every = 10) =>
  weighted([every - 1, usual], [1, odd]);

/** A template with generators in its holes. */
export function written(pieces: TemplateStringsArray, ...holes: fc.Arbitrary<unknown>[]) {
  return fc.tuple(...holes).map((values) => String.raw({ raw: pieces }, ...values));
}

/** Text as the Latin-1 spelling of its UTF-8 bytes, which is how inputs hold bytes. */
export const utf8 = (text: string) => Buffer.from(text).toString('latin1');
export const bytesOf = (latin1: string) => Buffer.from(latin1, 'latin1');

const INHERITED_NAMES = pick('__proto__ constructor prototype toString hasOwnProperty length');

/** Text that has hurt some parser, terminal or file system. */
export const awkwardText = fc.oneof(
  INHERITED_NAMES,
  fc.constantFrom(
    '',
    ' ',
    '.',
    '..',
    '../x',
    '/',
    '/x',
    'a/b',
    'a\\b',
    '\0',
    'a\0b',
    '-x',
    '$&',
    '%s',
    '%{x}',
    '*',
  ),
  fc.constantFrom(
    '\x1b[2J',
    'a\nError: b',
    '\r',
    '\x9b',
    '\u202e',
    '\u2028',
    '\ufeff',
    '\u00a0',
    '\ud800',
    'é',
    'İ',
    '😀',
  ),
  fc.constantFrom('<script>', '</script>', '"', "'", '`x`', '$(x)', '0', '-1', '1e999', 'null', 'true'),
  fc
    .tuple(pick('a é / . a/ 9'), fc.constantFrom(100, 200, 201, 256, 2049, 4097))
    .map(([unit, count]) => unit.repeat(count)),
  fc.string({ unit: 'binary', maxLength: 4 }),
);

export type Edit = [kind: number, place: number, other: number, value: number];

export const edits = fc.array(fc.tuple(fc.nat(7), fc.nat(), fc.nat(), fc.nat(255)), {
  minLength: 1,
  maxLength: 3,
});
const EDGE_BYTES = '\0\x01\t\n\r "\'-/0:\\\x7f\x80\xc3\xff';

/** Bytes with a few flipped, replaced, dropped, copied or cut off. */
export function damaged(originals: fc.Arbitrary<string>) {
  return fc.tuple(originals, edits).map(([original, chosen]) => chosen.reduce(applyEdit, original));
}

export function applyEdit(bytes: string, [kind, place, other, value]: Edit) {
  const at = place % (bytes.length + 1);
  const put = (text: string, over: number) => bytes.slice(0, at) + text + bytes.slice(at + over);
  const piece = bytes.substr(other % (bytes.length + 1), 1 + (value % 40));
  const edge = EDGE_BYTES[value % EDGE_BYTES.length];
  return [
    () => put(String.fromCharCode(bytes.charCodeAt(at) ^ (1 << (value % 8))), 1),
    () => put(String.fromCharCode(value), 1),
    () => put(edge, 1),
    () => put(edge, 0),
    () => put('', 1 + (value % 16)),
    () => put(piece, 0),
    () => put(piece, piece.length),
    () => (value % 4 === 0 ? bytes.slice(0, at) : put(piece.slice(0, 3).repeat(value), 0)),
  ][kind]();
}

/** Text with a word or sign or two replaced. */
export function reworded(originals: fc.Arbitrary<string>, words: fc.Arbitrary<string>) {
  return fc
    .tuple(originals, fc.array(fc.tuple(fc.nat(), words), { minLength: 1, maxLength: 2 }))
    .map(([original, changes]) => {
      const parts: string[] = original.match(/\w+|\W/gu) ?? [''];
      for (const [place, word] of changes) parts[place % parts.length] = word;
      return parts.join('');
    });
}

const awkwardValue: fc.Arbitrary<unknown> = fc.oneof(
  awkwardText,
  awkwardText,
  fc.nat(6),
  fc.constantFrom(-1, 0.5, 100, 101, 2 ** 31, 2 ** 32, 2 ** 53 - 1, 2 ** 53, 1e308, 5e-324),
  fc.constantFrom(null, true, false, [], {}, [null], [[]], { length: 1e9 }, { toString: 1 }),
  pick(
    '0000-01-01T00:00:00Z 9999-12-31T23:59:59.999999999Z 2024-02-29T00:00Z 2023-02-29T00:00:00Z 2016-12-31T23:59:60Z',
  ),
);

type Holder = Record<string, unknown>;

function placesIn(holder: Holder): [Holder, string][] {
  return Object.entries(holder).flatMap(([key, value]): [Holder, string][] => [
    [holder, key],
    ...(typeof value === 'object' && value !== null ? placesIn(value as Holder) : []),
  ]);
}

/** A JSON document with values replaced, removed, repeated, added or taken from elsewhere in it. */
export function altered(originals: fc.Arbitrary<unknown>, maxLength = 2) {
  const change = fc.tuple(fc.nat(6), fc.nat(), fc.nat(), awkwardValue, awkwardText);
  return fc.tuple(originals, fc.array(change, { maxLength })).map(([original, changes]) => {
    const copy = (value: unknown) => JSON.parse(JSON.stringify(value ?? null));
    const top: Holder = { document: copy(original) };
    for (const [kind, place, other, value, text] of changes) {
      const places = placesIn(top);
      const [holder, key] = places[place % places.length];
      const old = holder[key];
      const set = (name: string, to: unknown) =>
        Object.defineProperty(holder, name, {
          value: copy(to),
          enumerable: true,
          writable: true,
          configurable: true,
        });
      const alike = places.map(([at, name]) => at[name]).filter((found) => typeof found === typeof old);
      if (kind === 0 && holder !== top)
        void (Array.isArray(holder) ? holder.splice(Number(key), 1) : delete holder[key]);
      else if (kind === 1 && Array.isArray(holder)) holder.push(copy(old));
      else if (kind === 1) set(text, old);
      else if (kind === 2) set(key, alike[other % alike.length]);
      else if (kind <= 4 && typeof old === 'string') set(key, kind === 3 ? text : old + text);
      else if (kind <= 4 && typeof old === 'number') set(key, old + (other % 5) - 2);
      else set(key, value);
    }
    return top.document;
  });
}

/** Edits about once in `every` times, and otherwise none. */
export const rareEdits = (every: number) => mostly<Edit[]>(fc.constant([]), edits, every);

export const edited = (bytes: Buffer, chosen: Edit[]) =>
  bytesOf(chosen.reduce(applyEdit, bytes.toString('latin1')));

export const hex = (digits: number) => pick('0 1 a f').map((digit) => digit.repeat(digits));
export const time = pick('2020-01-01T00:00:00Z 2030-01-01T00:00:00Z 2099-01-01T00:00:00.5Z');
export const orNull = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { freq: 2 });
