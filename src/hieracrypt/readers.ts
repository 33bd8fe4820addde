// The node files and group files of a control repo.
import { posix } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import {
  HIERACRYPT_DIRECTORY,
  type Reader,
  inHieracryptDirectory,
  readerLabel,
} from '../format/data-package.js';
import { NO_NODE_FILE } from '../format/enrolment.js';
import { NODE_NAME } from '../format/names.js';
import type { Item } from '../hiera/file-tree.js';
import { withPlace } from '../hiera/within.js';
import { type NodeFile, parseNodeFile } from './node-file.js';

const MOST_READERS = 20_000;
const IN_READER_DIRECTORY = new RegExp(`^${HIERACRYPT_DIRECTORY}/(node|group)s(/|$)`);

export interface ReaderFile extends Reader {
  file: string;
}

export type Enrolled = ReaderFile & NodeFile;

/** A file's own name is its node's, so directories may sort them in any way. */
export function findReaderFiles(items: readonly Item[]): ReaderFile[] {
  const found = new Map<string, ReaderFile>();
  for (const { type, path } of items) {
    if (type === 'directory' || !inHieracryptDirectory(path) || NO_NODE_FILE.test(path)) continue;
    const [, kind, slash] = IN_READER_DIRECTORY.exec(path) ?? [];
    if (path === HIERACRYPT_DIRECTORY || slash === '')
      throw new PupistryError(`${excerpt(path)} must be a directory.`);
    if (kind === undefined) continue;
    if (type === 'symlink')
      throw new PupistryError(`${excerpt(path)} is a symlink.`, {
        advice: 'Nodes that share a key belong in a group.',
      });
    const reader: ReaderFile = { kind: kind as Reader['kind'], name: posix.basename(path), file: path };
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

export function enrol(reader: ReaderFile, content: Uint8Array): Enrolled {
  return { ...reader, ...inFile(reader.file, () => parseNodeFile(content)) };
}

export function inFile<T>(file: string, work: () => T): T {
  return withPlace(file, work);
}
