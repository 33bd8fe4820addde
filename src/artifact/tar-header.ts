// The decoders of the tar library are too forgiving for this job. They take a file for a directory when its shortened
// name happens to end in a slash, and silently drop pax records that are malformed or hold a line feed.
import { refuseArchive } from './refusal.js';

export interface TarHeader {
  typeFlag: string;
  path: Buffer;
  linkpath: Buffer;
  size: number;
  mode: number;
}

export type Overrides = Partial<Pick<TarHeader, 'path' | 'linkpath' | 'size'>>;

type Span = readonly [start: number, end: number];

const FIELD = {
  name: [0, 100],
  mode: [100, 108],
  size: [124, 136],
  checksum: [148, 156],
  typeFlag: [156, 157],
  linkName: [157, 257],
  magic: [257, 263],
  prefix: [345, 500],
} as const satisfies Record<string, Span>;

const SLASH = Buffer.from('/');
const SPACE = 0x20;

export function decodeHeader(block: Buffer): TarHeader {
  if (numberAt(block, FIELD.checksum) !== checksumOf(block)) throw damagedHeader();
  const name = textAt(block, FIELD.name);
  // GNU headers have another magic, and keep other things where ustar has its prefix.
  const hasPrefix = block[FIELD.prefix[0]] !== 0 && block.toString('latin1', ...FIELD.magic) === 'ustar\0';
  return {
    typeFlag: block.toString('latin1', ...FIELD.typeFlag).replace('\0', '0'),
    path: hasPrefix ? Buffer.concat([textAt(block, FIELD.prefix), SLASH, name]) : name,
    linkpath: textAt(block, FIELD.linkName),
    size: numberAt(block, FIELD.size),
    mode: numberAt(block, FIELD.mode),
  };
}

/** What a pax header (`x`, `g`) or a GNU long name or link (`L`, `K`) says of the next entry. */
export function decodeExtension(typeFlag: string, body: Buffer): Overrides {
  if (typeFlag === 'L') return { path: beforeNul(body) };
  if (typeFlag === 'K') return { linkpath: beforeNul(body) };
  const overrides = decodePax(body);
  if (typeFlag === 'g' && Object.keys(overrides).length > 0) {
    throw refuseArchive('a global pax header sets a name or a size');
  }
  return overrides;
}

/** Records are `LENGTH KEY=VALUE\n`. */
function decodePax(body: Buffer): Overrides {
  const overrides: Overrides = {};
  for (let rest = body; rest.length > 0;) {
    const [lead = '', digits, key = ''] =
      /^(\d{1,6}) ([^=\n]+)=/.exec(rest.toString('latin1', 0, 1024)) ?? [];
    const length = Number(digits);
    if (!(length > lead.length) || rest[length - 1] !== 0x0a) throw refuseArchive('a pax header is damaged');
    const value = rest.subarray(lead.length, length - 1);
    if (key.startsWith('GNU.sparse.')) throw refuseArchive('it holds a sparse file');
    if (key === 'path' || key === 'linkpath') overrides[key] = value;
    if (key === 'size') {
      if (!/^\d{1,15}$/.test(value.toString())) throw refuseArchive('a pax header is damaged');
      overrides.size = Number(value.toString());
    }
    rest = rest.subarray(length);
  }
  return overrides;
}

function checksumOf(block: Buffer): number {
  const [start, end] = FIELD.checksum;
  let sum = 0;
  for (let at = 0; at < block.length; at += 1) sum += at >= start && at < end ? SPACE : (block[at] ?? 0);
  return sum;
}

/** Octal, or for 8 GiB and more, binary after a marking byte. */
function numberAt(block: Buffer, [start, end]: Span): number {
  if (block[start] === 0x80) {
    const value = block.subarray(start + 1, end).reduce((total, byte) => total * 256 + byte, 0);
    if (!Number.isSafeInteger(value)) throw damagedHeader();
    return value;
  }
  const text = block.toString('latin1', start, end);
  if (!/^ *[0-7]+[ \0]*$/.test(text)) throw damagedHeader();
  return parseInt(text, 8);
}

function textAt(block: Buffer, [start, end]: Span): Buffer {
  return beforeNul(block.subarray(start, end));
}

function beforeNul(bytes: Buffer): Buffer {
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

function damagedHeader(): Error {
  return refuseArchive('a tar header is damaged');
}
