import { isUtf8 } from 'node:buffer';
import { KiB, MiB } from '../basics/units.js';
import { ByteReader } from './byte-reader.js';
import { refuseArchive, refuseEntry } from './refusal.js';
import {
  BLOCK,
  type HeaderOverrides,
  type RawTarHeader,
  decodeExtension,
  decodeHeader,
} from './tar-header.js';
import type { TreeEntry } from './tree-entry.js';

/** An entry under the name that the archive gives it, which nothing has checked yet. */
export type TarEntry = TreeEntry | { type: 'hardlink'; path: string; target: string };

const LARGEST_EXTENSION = 64 * KiB;
/** GNU tar writes a long name and a long link; a pax writer may add a global header to its own. */
const MOST_EXTENSIONS = 4;
/** Files up to this size arrive as one Buffer, which is much quicker than a stream. */
const LARGEST_BUFFERED = 1 * MiB;
const ZEROS = Buffer.alloc(BLOCK);
const EXTENSION_TYPES = ['x', 'g', 'L', 'K'];
const SPECIAL_TYPES: Readonly<Record<string, string>> = {
  '3': 'a character device',
  '4': 'a block device',
  '6': 'a FIFO',
  S: 'a sparse file',
};

/**
 * Reads ustar, pax and GNU entries. Where tar programs would disagree about the meaning of the bytes, it refuses.
 * A whole tarball has an end marker; a part must have none.
 */
export async function* readTar(
  chunks: AsyncIterable<Buffer>,
  { endMarker }: { endMarker: boolean },
): AsyncIterable<TarEntry> {
  const reader = new ByteReader(chunks, () => refuseArchive('it is cut short'));
  try {
    while (endMarker || !(await reader.atEnd())) {
      const block = await reader.read(BLOCK);
      if (block[0] === 0 && block.equals(ZEROS)) {
        if (!endMarker) throw refuseArchive('a part holds an end marker');
        return await expectOnlyZeros(reader);
      }
      const header = decodeHeader(block);
      const fields = withNamesDecoded(isExtension(header) ? await readExtended(header, reader) : header);
      const { typeFlag, path, size, mode } = fields;
      const next = reader.position + padded(size);
      if (typeFlag === '0') {
        // GNU tar makes a directory of it, and takes its content for further entries.
        if (size > 0 && path.endsWith('/'))
          throw refuseEntry(path, 'has content, but is named as a directory');
        const content = size > LARGEST_BUFFERED ? reader.stream(size) : await reader.read(size);
        yield { type: 'file', path, executable: (mode & 0o100) !== 0, size, content };
      } else {
        yield entryWithoutContent(fields);
      }
      await reader.skipTo(next);
    }
  } finally {
    await reader.close();
  }
}

function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK;
}

function isExtension({ typeFlag }: RawTarHeader): boolean {
  return EXTENSION_TYPES.includes(typeFlag);
}

/** The header that follows a run of extensions, with them applied. */
async function readExtended(first: RawTarHeader, reader: ByteReader): Promise<RawTarHeader> {
  const overrides: HeaderOverrides = {};
  let paxHasSpoken = false;
  for (let extensions = 0, fields = first; extensions < MOST_EXTENSIONS; extensions += 1) {
    if (fields.size > LARGEST_EXTENSION) {
      throw refuseEntry(
        Buffer.from(fields.path, 'latin1').toString(),
        `is an extended header of more than ${LARGEST_EXTENSION} bytes`,
      );
    }
    const body = (await reader.read(padded(fields.size))).subarray(0, fields.size);
    const added = decodeExtension(fields.typeFlag, body);
    const isPax = fields.typeFlag === 'x';
    // GNU tar forgets a pax header when another follows it.
    if ((isPax && paxHasSpoken) || Object.keys(added).some((key) => key in overrides)) {
      throw refuseArchive('an entry has extended headers that contradict each other');
    }
    paxHasSpoken ||= isPax && Object.keys(added).length > 0;
    Object.assign(overrides, added);
    fields = decodeHeader(await reader.read(BLOCK));
    if (!isExtension(fields)) return { ...fields, ...overrides };
  }
  throw refuseArchive('an entry has too many extended headers');
}

function withNamesDecoded({ typeFlag, path, linkpath, size, mode }: RawTarHeader): RawTarHeader {
  return { typeFlag, path: decodeName(path), linkpath: decodeName(linkpath), size, mode };
}

/** Decoding other bytes would install the file under a name that is not its own. */
function decodeName(latin1: string): string {
  if (!/[\x80-\xff]/.test(latin1)) return latin1;
  const bytes = Buffer.from(latin1, 'latin1');
  const name = bytes.toString();
  if (!isUtf8(bytes)) throw refuseEntry(name, 'is not a UTF-8 name');
  return name;
}

function entryWithoutContent({ typeFlag, path, linkpath, size }: RawTarHeader): TarEntry {
  if (!['1', '2', '5'].includes(typeFlag)) {
    throw refuseEntry(path, `is ${SPECIAL_TYPES[typeFlag] ?? 'of an unknown type'}`);
  }
  if (size !== 0) throw refuseEntry(path, 'has content, but is not a file');
  if (typeFlag === '5') return { type: 'directory', path: path.replace(/(?<=.)\/$/s, '') };
  return { type: typeFlag === '1' ? 'hardlink' : 'symlink', path, target: linkpath };
}

async function expectOnlyZeros(reader: ByteReader): Promise<void> {
  while (!(await reader.atEnd())) {
    const piece = await reader.readSome(BLOCK);
    if (!piece.equals(ZEROS.subarray(0, piece.length)))
      throw refuseArchive('it goes on after its end marker');
  }
}
