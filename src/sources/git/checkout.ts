import { isUtf8 } from 'node:buffer';
import { createReadStream, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { TreeEntry } from '../../artifact/tree-entry.js';
import { MiB } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';
import type { ReadingHints } from '../resolved-module.js';
import { convertFiles } from './attributes.js';
import type { CommitTree } from './commit-tree.js';
import type { GitObject } from './object-reader.js';
import { type TreeItem, contentWithin, refusal } from './tree-object.js';

/** What `git checkout` would write, with no work tree. */
export async function* checkoutEntries(
  tree: CommitTree,
  hints: ReadingHints = {},
): AsyncGenerator<TreeEntry> {
  const items = await tree.list(hints.omit ?? new Set());
  let scratch: string | undefined;
  const makeScratch = (parent: string): string => (scratch = mkdtempSync(join(parent, 'converted-')));
  try {
    const converted = await convertFiles(tree, items, makeScratch);
    const blobs = tree.objects(items.filter(({ kind }) => kind !== 'directory' && kind !== 'submodule'));
    try {
      for (const item of items) {
        if (item.kind === 'submodule') hints.onSubmodule?.(item.path);
        if (item.kind === 'directory' || item.kind === 'submodule') {
          yield { type: 'directory', path: item.path };
          continue;
        }
        // A converted file's blob is read too, since that is what checks it.
        const { value: blob } = await blobs.next();
        if (blob?.type !== 'blob') throw refusal(item.path, 'is a malformed git entry');
        yield item.kind === 'symlink'
          ? await symlinkEntry(item, blob)
          : fileEntry(item, blob, converted.get(item.path));
      }
      await blobs.next();
    } finally {
      await blobs.return();
    }
  } finally {
    if (scratch !== undefined) rmSync(scratch, { recursive: true, force: true });
  }
}

async function symlinkEntry({ path }: TreeItem, blob: GitObject): Promise<TreeEntry> {
  const target = await contentWithin(blob, path, LIMITS.pathBytes);
  if (!isUtf8(target)) throw refusal(path, 'is a symlink whose target is not UTF-8');
  return { type: 'symlink', path, target: target.toString() };
}

function fileEntry({ path, kind }: TreeItem, blob: GitObject, convertedFile: string | undefined): TreeEntry {
  const { size, content } = convertedFile === undefined ? blob : fromDisk(convertedFile);
  return { type: 'file', path, executable: kind === 'executable', size, content };
}

function fromDisk(file: string): Pick<GitObject, 'size' | 'content'> {
  const { size } = statSync(file);
  const lazily = { [Symbol.asyncIterator]: () => createReadStream(file)[Symbol.asyncIterator]() };
  return { size, content: size > MiB ? lazily : readFileSync(file) };
}
