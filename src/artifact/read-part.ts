import { expecting } from '../basics/digest.js';
import { ARCHIVE_ROOT, type Part } from '../format/artifact-index.js';
import { type EnvironmentLayout, placements } from '../format/environment-layout.js';
import { partFile } from './artifact.js';
import { inflateFile } from './inflate.js';
import { quoted, refuseArchive, refuseEntry } from './refusal.js';
import { readTar } from './tar-reader.js';
import type { TreeEntry } from './tree-entry.js';
import { TreeShape, pathBelow } from './tree-shape.js';

/**
 * The entries of a module or control part, relative to its root. The digest is checked after the last one,
 * so nothing made from them counts until the loop has ended without an error.
 */
export async function* readPart(file: string, part: Part): AsyncIterable<TreeEntry> {
  const shape = new TreeShape(part.root);
  let started = false;
  for await (const entry of readTar(inflatePart(file, part), { endMarker: false })) {
    const path = pathBelow(part.root, entry.path);
    if (entry.type === 'hardlink')
      throw refuseEntry(entry.path, `is a hard link, to ${quoted(entry.target)}`);
    if (started) for (const admitted of shape.admit({ ...entry, path })) yield admitted;
    else if (path === '' && entry.type === 'directory') started = true;
    else break;
  }
  if (!started) throw refuseArchive(`${describePart(part)} does not start with its root directory`);
}

/** The whole tree of an environment, with each module at its place, from parts that `fetchParts` has fetched. */
export async function* readEnvironment(
  layout: EnvironmentLayout,
  partsDirectory: string,
): AsyncIterable<TreeEntry> {
  const shape = new TreeShape(`${ARCHIVE_ROOT}/${layout.name}`, Infinity);
  // The control repo may have a directory where a module goes, as a git submodule leaves one.
  const admit = (entry: TreeEntry): TreeEntry[] =>
    entry.type === 'directory' && shape.kindOf(entry.path) === 'directory' ? [] : shape.admit(entry);
  for (const { path, part } of placements(layout)) {
    const prefix = path === '' ? '' : `${path}/`;
    yield* admit({ type: 'directory', path });
    for await (const entry of readPart(partFile(partsDirectory, part), part)) {
      for (const admitted of admit({ ...entry, path: prefix + entry.path })) yield admitted;
    }
  }
}

function describePart(part: Part): string {
  return `the part ${quoted(part.root)}`;
}

function inflatePart(file: string, part: Part): AsyncIterable<Buffer> {
  return expecting(
    { sha256: part.digest, length: part.size },
    inflateFile(file, describePart(part), part.size),
    () => refuseArchive(`the content of ${describePart(part)} is not what the index says`),
  );
}
