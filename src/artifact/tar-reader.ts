import { isUtf8 } from 'node:buffer';
import { KiB, MiB } from '../basics/units.js';
import { ByteReader } from './byte-reader.js';
import { refuseArchive, refuseEntry } from './refusal.js';
import { type Overrides, type TarHeader, decodeExtension, decodeHeader } from './tar-header.js';
import type { TreeEntry } from './tree-entry.js';

/** An entry under the name that the archive gives it, which nothing has checked yet. */
export type TarEntry = TreeEntry | { type: 'hardlink'; path: string; target: string };

const BLOCK = 512;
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

type Fields = Omit<TarHeader, 'path' | 'linkpath'> & { path: string; linkpath: string };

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
      const fields = await readFields(reader);
      if (fields === undefined) {
        if (!endMarker) throw refuseArchive('a part holds an end marker');
        return await expectOnlyZeros(reader);
      }
      const next = reader.position + padded(fields.size);
      yield await entryOf(fields, reader);
      await reader.skipTo(next);
    }
  } finally {
    await reader.close();
  }
}

function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK;
}

/** The next header with its extensions applied, or undefined at the end marker. */
async function readFields(reader: ByteReader): Promise<Fields | undefined> {
  const overrides: Overrides = {};
  for (let extensions = 0; extensions <= MOST_EXTENSIONS; extensions += 1) {
    const block = await reader.read(BLOCK);
    if (extensions === 0 && block[0] === 0 && block.equals(ZEROS)) return undefined;
    const fields = decodeHeader(block);
    if (!EXTENSION_TYPES.includes(fields.typeFlag)) {
      const path = decodeName(overrides.path ?? fields.path);
      const linkpath = decodeName(overrides.linkpath ?? fields.linkpath);
      return { ...fields, path, linkpath, size: overrides.size ?? fields.size };
    }
    if (fields.size > LARGEST_EXTENSION) {
      throw refuseEntry(
        fields.path.toString(),
        `is an extended header of more than ${LARGEST_EXTENSION} bytes`,
      );
    }
    const body = (await reader.read(padded(fields.size))).subarray(0, fields.size);
    const added = decodeExtension(fields.typeFlag, body);
    if (Object.keys(added).some((key) => key in overrides)) {
      throw refuseArchive('an entry has extended headers that contradict each other');
    }
    Object.assign(overrides, added);
  }
  throw refuseArchive('an entry has too many extended headers');
}

/** Decoding other bytes would install the file under a name that is not its own. */
function decodeName(bytes: Buffer): string {
  const name = bytes.toString();
  if (name.includes('\ufffd') && !isUtf8(bytes)) throw refuseEntry(name, 'is not a UTF-8 name');
  return name;
}

async function entryOf(fields: Fields, reader: ByteReader): Promise<TarEntry> {
  const { typeFlag, path, linkpath, size, mode } = fields;
  if (typeFlag === '0') {
    const content = size <= LARGEST_BUFFERED ? await reader.read(size) : reader.stream(size);
    return { type: 'file', path, executable: (mode & 0o100) !== 0, size, content };
  }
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
