// A release's version is a digest of these bytes, so they are laid out here, where no library's update can change them.

const BLOCK = 512;
const NAME_BYTES = 100;
const PREFIX_BYTES = 155;
const LARGEST_USTAR_SIZE = 8 ** 11 - 1;
/** 2000-01-01. GNU tar warns about a time of zero. */
export const FIXED_TIME = 946_684_800;
const FIELD = {
  name: 0,
  mode: 100,
  owner: 108,
  group: 116,
  size: 124,
  time: 136,
  checksum: 148,
  type: 156,
  link: 157,
  magic: 257,
  prefix: 345,
} as const;
/** What every header has, with spaces for its checksum. */
const BLANK = blankBlock();
const BLANK_SUM = sumOf(BLANK, 0, BLOCK);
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

function ustarBlock(header: Omit<TarHeader, 'path'>, { prefix, name }: SplitPath): Buffer {
  const { type, executable = false, size = 0, target = '' } = header;
  const block = Buffer.allocUnsafe(BLOCK);
  block.set(BLANK);
  const mode = type === 'symlink' ? 0o777 : type === 'directory' || executable ? 0o755 : 0o644;
  const checksum =
    BLANK_SUM +
    writeText(block, FIELD.name, NAME_BYTES, name) +
    writeOctal(block, FIELD.mode, 7, mode) +
    writeOctal(block, FIELD.size, 11, size > LARGEST_USTAR_SIZE ? 0 : size) +
    writeText(block, FIELD.type, 1, TYPE_FLAG[type]) +
    writeText(block, FIELD.link, NAME_BYTES, target) +
    writeText(block, FIELD.prefix, PREFIX_BYTES, prefix);
  writeOctal(block, FIELD.checksum, 6, checksum);
  return block;
}

function blankBlock(): Buffer {
  const block = Buffer.alloc(BLOCK);
  writeOctal(block, FIELD.owner, 7, 0);
  writeOctal(block, FIELD.group, 7, 0);
  writeOctal(block, FIELD.time, 11, FIXED_TIME);
  block.write('        ', FIELD.checksum);
  block.write('ustar\x0000', FIELD.magic);
  return block;
}

/** This and `writeOctal` return what they add to the checksum. */
function writeText(block: Buffer, offset: number, room: number, text: string): number {
  let sum = 0;
  for (let n = 0; n < text.length && n < room; n += 1) {
    const code = text.charCodeAt(n);
    if (code > 0x7f) return sumOf(block, offset, block.write(text, offset, room));
    sum += block[offset + n] = code;
  }
  return sum;
}

function writeOctal(block: Buffer, offset: number, digits: number, value: number): number {
  block[offset + digits] = 0;
  return writeText(block, offset, digits, value.toString(8).padStart(digits, '0'));
}

function sumOf(block: Buffer, offset: number, length: number): number {
  return block.subarray(offset, offset + length).reduce((sum, byte) => sum + byte, 0);
}

/** A record starts with its own length, that number's digits included. */
function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  const bytes = Buffer.byteLength(rest);
  return `${bytes + String(bytes + String(bytes).length).length}${rest}`;
}

function isAscii(text: string): boolean {
  return !/[\x80-\uffff]/.test(text);
}
