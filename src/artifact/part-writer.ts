import { closeSync, openSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { temporaryNameFor } from '../basics/files.js';
import { formatBytes } from '../basics/units.js';
import type { Part } from '../format/artifact-index.js';
import { LIMITS } from '../format/limits.js';
import { isInnerPath } from '../format/names.js';
import { partFile } from './artifact.js';
import { GzipFile } from './gzip-file.js';
import { encodeHeader, paddingAfter } from './tar-writer.js';
import { type TreeEntry, chunksOf } from './tree-entry.js';
import { findPathFault, isUsableTarget } from './tree-shape.js';

/** Raise it whenever the same input would give other tar bytes: it is in every cache key and shared module's name. */
export const PART_LAYOUT = 1;

/** Only link parts hold hard links. Their `target` is a path from the top of the archive. */
export type PartEntry = TreeEntry | { type: 'hardlink'; path: string; target: string; executable: boolean };
export type PartEntries = AsyncIterable<PartEntry> | Iterable<PartEntry>;

/** Compresses entries into `partFile(directory, part)`. The offset is 0 until the part joins a tarball. */
export async function writePart(
  { kind, root }: Pick<Part, 'kind' | 'root'>,
  entries: PartEntries,
  directory: string,
): Promise<Part> {
  const temporary = temporaryNameFor(join(directory, 'part'));
  const descriptor = openSync(temporary, 'wx', 0o600);
  const file = new GzipFile(descriptor);
  try {
    if (kind !== 'links') await file.write(encodeHeader({ type: 'directory', path: root }));
    await writeEntries(file, root, entries);
    const { inner, outer } = await file.finish();
    renameSync(temporary, partFile(directory, outer));
    return {
      kind,
      root,
      offset: 0,
      length: outer.length,
      sha256: outer.sha256,
      size: inner.length,
      digest: inner.sha256,
    };
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  } finally {
    file.close();
    closeSync(descriptor);
  }
}

/** Refuses a path below `root` that a node could not, or would not, unpack. */
export function checkEntryPath(root: string, path: string): void {
  const past = findPathFault(`${root}/${path}`);
  const fault = isInnerPath(path) ? past && `${past} in the tarball` : 'leaves its directory';
  if (fault !== undefined)
    throw new PupistryError(`"${path.slice(0, 300)}" ${fault}.`, { advice: 'Rename or remove it.' });
}

async function writeEntries(file: GzipFile, root: string, entries: PartEntries): Promise<void> {
  let count = 1;
  for await (const entry of entries) {
    checkEntry(root, entry, (count += 1));
    await file.write(encodeHeader(entry, `${root}/${entry.path}`));
    if (entry.type === 'file') await writeContent(file, entry);
  }
}

async function writeContent(
  file: GzipFile,
  { path, size, content }: PartEntry & { type: 'file' },
): Promise<void> {
  let written = 0;
  for await (const chunk of chunksOf({ content })) {
    written += chunk.length;
    await file.write(chunk);
  }
  if (written !== size) throw new PupistryError(`"${path}" changed size while it was read.`);
  await file.write(paddingAfter(size));
}

function checkEntry(root: string, entry: PartEntry, count: number): void {
  checkEntryPath(root, entry.path);
  if (count > LIMITS.entriesPerPart) {
    throw new PupistryError(`There are more than ${LIMITS.entriesPerPart} files, at "${entry.path}".`);
  }
  if (entry.type === 'file' && entry.size > LIMITS.inflatedBytes) {
    throw new PupistryError(`"${entry.path}" is larger than ${formatBytes(LIMITS.inflatedBytes)}.`);
  }
  if (entry.type === 'symlink' && !isUsableTarget(entry.target)) {
    throw new PupistryError(
      `The symlink "${entry.path}" has a target that is empty, too long or holds a NUL.`,
    );
  }
}
