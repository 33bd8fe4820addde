// A release's version is a digest of these bytes, so they are laid out here, where no library's update can change them.
import { isAscii } from '../basics/text.js';
import { BLOCK, FIELD, type Span, checksumOf } from './tar-header.js';

const NAME_BYTES = 100;
const PREFIX_BYTES = 155;
const LARGEST_USTAR_SIZE = 8 ** 11 - 1;
/** 2000-01-01. GNU tar warns about a time of zero. */
export const FIXED_TIME = 946_684_800;
const ZEROS = Buffer.alloc(BLOCK);
const TYPE_FLAG = { file: '0', hardlink: '1', symlink: '2', directory: '5', pax: 'x' } as const;

export interface TarHeader {
  type: keyof typeof TYPE_FLAG;
  path: string;
  executable?: boolean;
  size?: number;
  target?: string;
}

/** A ustar header, after a pax one if something is too long for it or is not ASCII. */
export function encodeHeader(header: TarHeader, place = header.path): Buffer {
  const { type, size = 0, target = '' } = header;
  const path = type === 'directory' ? `${place}/` : place;
  const split = splitPath(path);
  const records =
    (split === undefined ? paxRecord('path', path) : '') +
    (target.length > NAME_BYTES || !isAscii(target) ? paxRecord('linkpath', target) : '') +
    (size > LARGEST_USTAR_SIZE ? paxRecord('size', String(size)) : '');
  const block = ustarBlock(header, split ?? { prefix: '', name: path });
  if (records === '') return block;
  const body = Buffer.from(records);
  const pax = ustarBlock({ type: 'pax', size: body.length }, { prefix: '', name: 'PaxHeader' });
  return Buffer.concat([pax, body, paddingAfter(body.length), block]);
}

export function paddingAfter(size: number): Buffer {
  return ZEROS.subarray(0, (BLOCK - (size % BLOCK)) % BLOCK);
}

export function endMarker(): Buffer {
  return Buffer.alloc(2 * BLOCK);
}

interface SplitPath {
  prefix: string;
  name: string;
}

function splitPath(path: string): SplitPath | undefined {
  if (!isAscii(path)) return undefined;
  if (path.length <= NAME_BYTES) return { prefix: '', name: path };
  const slash = path.indexOf('/', path.length - NAME_BYTES - 1);
  if (slash === -1 || slash > PREFIX_BYTES || slash === path.length - 1) return undefined;
  return { prefix: path.slice(0, slash), name: path.slice(slash + 1) };
}

/** What every header has. */
let blank: Buffer | undefined;

function ustarBlock(header: Omit<TarHeader, 'path'>, { prefix, name }: SplitPath): Buffer {
  const { type, executable = false, size = 0, target = '' } = header;
  const block = Buffer.from((blank ??= blankBlock()));
  writeText(block, FIELD.name, name);
  writeOctal(
    block,
    FIELD.mode,
    type === 'symlink' ? 0o777 : type === 'directory' || executable ? 0o755 : 0o644,
  );
  writeOctal(block, FIELD.size, size > LARGEST_USTAR_SIZE ? 0 : size);
  writeText(block, FIELD.typeFlag, TYPE_FLAG[type]);
  writeText(block, FIELD.linkName, target);
  writeText(block, FIELD.prefix, prefix);
  writeText(block, FIELD.checksum, `${checksumOf(block).toString(8).padStart(6, '0')}\0 `);
  return block;
}

function blankBlock(): Buffer {
  const block = Buffer.alloc(BLOCK);
  writeOctal(block, FIELD.owner, 0);
  writeOctal(block, FIELD.group, 0);
  writeOctal(block, FIELD.time, FIXED_TIME);
  block.write('ustar\x0000', FIELD.magic.start);
  return block;
}

function writeText(block: Buffer, { start, end }: Span, text: string): void {
  if (text !== '') block.write(text, start, end - start);
}

function writeOctal(block: Buffer, field: Span, value: number): void {
  writeText(block, field, value.toString(8).padStart(field.end - field.start - 1, '0'));
}

/** A record starts with its own length, that number's digits included. */
function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  const bytes = Buffer.byteLength(rest);
  return `${bytes + String(bytes + String(bytes).length).length}${rest}`;
}
