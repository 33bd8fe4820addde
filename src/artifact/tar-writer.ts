// A release's version is a digest of these bytes, so they are laid out here, where no library's update can change them.

const BLOCK = 512;
const NAME_BYTES = 100;
const PREFIX_BYTES = 155;
const LARGEST_USTAR_SIZE = 8 ** 11 - 1;
/** 2000-01-01. GNU tar warns about a time of zero. */
const FIXED_TIME = 946_684_800;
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
const TYPE_FLAG = { file: '0', hardlink: '1', symlink: '2', directory: '5', pax: 'x' } as const;

export interface TarHeader {
  type: keyof typeof TYPE_FLAG;
  path: string;
  executable?: boolean;
  size?: number;
  target?: string;
}

/** A ustar header, after a pax one if something is too long for it or is not ASCII. */
export function encodeHeader(header: TarHeader): Buffer {
  const { type, size = 0, target = '' } = header;
  const path = type === 'directory' ? `${header.path}/` : header.path;
  const split = splitPath(path);
  const records = [
    split === undefined ? paxRecord('path', path) : '',
    target.length > NAME_BYTES || !isAscii(target) ? paxRecord('linkpath', target) : '',
    size > LARGEST_USTAR_SIZE ? paxRecord('size', String(size)) : '',
  ].join('');
  const block = ustarBlock(header, split ?? { prefix: '', name: path });
  if (records === '') return block;
  const body = Buffer.from(records);
  const pax = ustarBlock({ type: 'pax', size: body.length }, { prefix: '', name: 'PaxHeader' });
  return Buffer.concat([pax, body, paddingAfter(body.length), block]);
}

export function paddingAfter(size: number): Buffer {
  return Buffer.allocUnsafe((BLOCK - (size % BLOCK)) % BLOCK).fill(0);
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
  const block = Buffer.allocUnsafe(BLOCK).fill(0);
  const mode = type === 'symlink' ? 0o777 : type === 'directory' || executable ? 0o755 : 0o644;
  block.write(name, FIELD.name, NAME_BYTES);
  writeOctal(block, FIELD.mode, 7, mode);
  writeOctal(block, FIELD.owner, 7, 0);
  writeOctal(block, FIELD.group, 7, 0);
  writeOctal(block, FIELD.size, 11, size > LARGEST_USTAR_SIZE ? 0 : size);
  writeOctal(block, FIELD.time, 11, FIXED_TIME);
  block.write(`        ${TYPE_FLAG[type]}`, FIELD.checksum);
  block.write(target, FIELD.link, NAME_BYTES);
  block.write('ustar\x0000', FIELD.magic);
  block.write(prefix, FIELD.prefix, PREFIX_BYTES);
  let checksum = 0;
  for (let n = 0; n < BLOCK; n += 1) checksum += block[n] ?? 0;
  writeOctal(block, FIELD.checksum, 6, checksum);
  return block;
}

function writeOctal(block: Buffer, offset: number, digits: number, value: number): void {
  block[offset + digits] = 0;
  for (let n = digits - 1, rest = value; n >= 0; n -= 1, rest = Math.floor(rest / 8)) {
    block[offset + n] = 0x30 + (rest % 8);
  }
}

/** A record starts with its own length, that number's digits included. */
function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  const bytes = Buffer.byteLength(rest);
  return `${bytes + String(bytes + String(bytes).length).length}${rest}`;
}

function isAscii(text: string): boolean {
  return Buffer.byteLength(text) === text.length;
}
