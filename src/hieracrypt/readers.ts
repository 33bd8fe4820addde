// The node files and group files of a control repo.
import { posix } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import {
  HIERACRYPT_DIRECTORY,
  NEWER_MARKER,
  PUPISTRY_DIRECTORY,
  type Reader,
  inEnrolmentDirectory,
  inHieracryptDirectory,
  readerLabel,
} from '../format/data-package.js';
import { NO_NODE_FILE } from '../format/enrolment.js';
import { NODE_NAME } from '../format/names.js';
import type { Item } from '../hiera/file-tree.js';
import { withPlace } from '../hiera/within.js';
import { LARGEST_NODE_FILE, type NodeFile, parseNodeFile } from './node-file.js';

const MOST_READERS = 20_000;
const IN_READER_DIRECTORY = new RegExp(
  `^(?:${HIERACRYPT_DIRECTORY}|${PUPISTRY_DIRECTORY})/(node|group)s(/|$)`,
);

export interface ReaderFile extends Reader {
  file: string;
}

export type Enrolled = ReaderFile & NodeFile;

/** One commit of a control repo. */
export interface ControlFiles {
  items: readonly Item[];
  /** In the same order. A file above `limit` is refused. */
  read(paths: readonly string[], limit: number): Promise<Buffer[]>;
}

export function isAmongNodeFiles(path: string): boolean {
  return inHieracryptDirectory(path) || inEnrolmentDirectory(path);
}

/** Whose file this path would be, if it lies in a folder of node files. Its name is not checked. */
export function readerAt(path: string): ReaderFile | undefined {
  const [, kind, slash] = IN_READER_DIRECTORY.exec(path) ?? [];
  if (slash !== '/' || NO_NODE_FILE.test(path) || path === NEWER_MARKER) return undefined;
  return { kind: kind as Reader['kind'], name: posix.basename(path), file: path };
}

/** A file's own name is its node's, so directories may sort them in any way. */
export function findReaderFiles(items: readonly Pick<Item, 'type' | 'path'>[]): ReaderFile[] {
  const found = new Map<string, ReaderFile>();
  for (const { type, path } of items) {
    if (type === 'directory' || !isAmongNodeFiles(path)) continue;
    if (path === HIERACRYPT_DIRECTORY || IN_READER_DIRECTORY.exec(path)?.[2] === '')
      throw new PupistryError(`${excerpt(path)} must be a directory.`);
    const reader = readerAt(path);
    if (reader === undefined) continue;
    const { kind } = reader;
    if (type === 'symlink')
      throw new PupistryError(`${excerpt(path)} is a symlink.`, {
        advice: 'Nodes that share a key belong in a group.',
      });
    if (!NODE_NAME.test(reader.name)) {
      throw new PupistryError(`${excerpt(path)} is not named after a ${kind}.`, {
        advice: 'A name has up to 200 letters, digits, dots, hyphens and underscores.',
      });
    }
    const key = readerLabel(reader).toLowerCase();
    const twin = found.get(key);
    if (twin !== undefined)
      throw new PupistryError(`${excerpt(twin.file)} and ${excerpt(path)} name the same ${kind}.`, {
        advice: 'Remove one of them.',
      });
    found.set(key, reader);
  }
  if (found.size > MOST_READERS)
    throw new PupistryError(`There are more than ${MOST_READERS} node files.`, { advice: 'Use groups.' });
  return [...found.values()];
}

export async function readEnrolled(control: ControlFiles): Promise<Enrolled[]> {
  const readers = findReaderFiles(control.items);
  const contents = await control.read(
    readers.map(({ file }) => file),
    LARGEST_NODE_FILE,
  );
  return readers.map((reader, position) => ({
    ...reader,
    ...inFile(reader.file, () => parseNodeFile(contents[position] ?? Buffer.alloc(0))),
  }));
}

export function inFile<T>(file: string, work: () => T): T {
  return withPlace(file, work);
}
