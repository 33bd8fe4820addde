// The decoders of the tar library are too forgiving for this job. They take a file for a directory when its shortened
// name happens to end in a slash, and silently drop pax records that are malformed or hold a line feed.
import { refuseArchive } from './refusal.js';

/** Names are not decoded yet: they have one character for each byte. */
export interface RawTarHeader {
  typeFlag: string;
  path: string;
  linkpath: string;
  size: number;
  mode: number;
}

export type HeaderOverrides = Partial<Pick<RawTarHeader, 'path' | 'linkpath' | 'size'>>;

export interface Span {
  start: number;
  end: number;
}

export const BLOCK = 512;
export const FIELD = {
  name: { start: 0, end: 100 },
  mode: { start: 100, end: 108 },
  owner: { start: 108, end: 116 },
  group: { start: 116, end: 124 },
  size: { start: 124, end: 136 },
  time: { start: 136, end: 148 },
  checksum: { start: 148, end: 156 },
  typeFlag: { start: 156, end: 157 },
  linkName: { start: 157, end: 257 },
  magic: { start: 257, end: 263 },
  prefix: { start: 345, end: 500 },
} as const satisfies Record<string, Span>;

export function decodeHeader(block: Buffer): RawTarHeader {
  const text = block.toString('latin1');
  if (numberAt(text, FIELD.checksum) !== checksumOf(block)) throw damagedHeader();
  const name = textAt(text, FIELD.name);
  // GNU headers have another magic, and keep other things where ustar has its prefix.
  const prefix = text.startsWith('ustar\0', FIELD.magic.start) ? textAt(text, FIELD.prefix) : '';
  return {
    typeFlag: textAt(text, FIELD.typeFlag) || '0',
    path: prefix === '' ? name : `${prefix}/${name}`,
    linkpath: textAt(text, FIELD.linkName),
    size: numberAt(text, FIELD.size),
    mode: numberAt(text, FIELD.mode),
  };
}

/** What a pax header (`x`, `g`) or a GNU long name or link (`L`, `K`) says of the next entry. */
export function decodeExtension(typeFlag: string, body: Buffer): HeaderOverrides {
  if (typeFlag === 'L') return { path: beforeNul(body.toString('latin1')) };
  if (typeFlag === 'K') return { linkpath: beforeNul(body.toString('latin1')) };
  const overrides = decodePax(body);
  if (typeFlag === 'g' && Object.keys(overrides).length > 0) {
    throw refuseArchive('a global pax header sets a name or a size');
  }
  return overrides;
}

/** Records are `LENGTH KEY=VALUE\n`. */
function decodePax(body: Buffer): HeaderOverrides {
  const overrides: HeaderOverrides = {};
  for (let rest = body; rest.length > 0;) {
    const [lead = '', digits, key = ''] =
      /^(\d{1,6}) ([^=\n]+)=/.exec(rest.toString('latin1', 0, 1024)) ?? [];
    const length = Number(digits);
    if (!(length > lead.length) || rest[length - 1] !== 0x0a) throw refuseArchive('a pax header is damaged');
    const value = rest.subarray(lead.length, length - 1);
    if (key.startsWith('GNU.sparse.')) throw refuseArchive('it holds a sparse file');
    if (key === 'path' || key === 'linkpath') overrides[key] = value.toString('latin1');
    if (key === 'size') {
      if (!/^\d{1,15}$/.test(value.toString())) throw refuseArchive('a pax header is damaged');
      overrides.size = Number(value.toString());
    }
    rest = rest.subarray(length);
  }
  return overrides;
}

/** The sum of a header's bytes, with spaces in place of the checksum itself. */
export function checksumOf(block: Buffer): number {
  const { start, end } = FIELD.checksum;
  let sum = 0;
  // It runs for every file, and most of a header is zeros.
  const words = new DataView(block.buffer, block.byteOffset, BLOCK);
  for (let at = 0; at < BLOCK; at += 4) {
    const word = at >= start && at < end ? 0x20202020 : words.getInt32(at);
    if (word !== 0) sum += (word >>> 24) + ((word >> 16) & 255) + ((word >> 8) & 255) + (word & 255);
  }
  return sum;
}

/** Octal, or for 8 GiB and more, binary after a marking byte. */
function numberAt(header: string, { start, end }: Span): number {
  const text = header.slice(start, end);
  if (/^ *[0-7]+[ \0]*$/.test(text)) return parseInt(text, 8);
  const value = Buffer.from(text.slice(1), 'latin1').reduce((total, byte) => total * 256 + byte, 0);
  if (!text.startsWith('\x80') || !Number.isSafeInteger(value)) throw damagedHeader();
  return value;
}

function textAt(header: string, { start, end }: Span): string {
  return beforeNul(header.slice(start, end));
}

function beforeNul(text: string): string {
  const end = text.indexOf('\0');
  return end < 0 ? text : text.slice(0, end);
}

function damagedHeader(): Error {
  return refuseArchive('a tar header is damaged');
}
