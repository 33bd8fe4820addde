import { isUtf8 } from 'node:buffer';
import { createReadStream, readFileSync, statSync } from 'node:fs';
import type { TreeEntry } from '../../artifact/tree-entry.js';
import { childPath } from '../../basics/parents-of.js';
import { MiB } from '../../basics/units.js';
import { LIMITS } from '../../format/limits.js';
import type { ReadingHints } from '../resolved-module.js';
import { type Attributes, readAttributes } from './attributes.js';
import type { CommitTree } from './commit-tree.js';
import type { GitObject } from './object-reader.js';
import { refuseIfOversized } from './size-limit.js';
import { type TreeItem, contentWithin, isFile, refusal } from './tree-object.js';

/** Asking for all the sizes costs a process, which smaller trees are spared. */
const MEASURE_FROM = 32 * MiB;

/** What `git checkout` would write, with no work tree. */
export async function* checkoutEntries(
  tree: CommitTree,
  hints: ReadingHints = {},
): AsyncGenerator<TreeEntry> {
  const items = await tree.list(hints.omit ?? new Set());
  let measured: Promise<void> | undefined;
  const measure = (): Promise<void> =>
    (measured ??= tree.sizes(items.filter(isFile)).then(refuseIfOversized));
  const opened: Attributes[] = [];
  try {
    const converted = new Map<string, string>();
    for (const share of tree.sharesOf(items)) {
      const attributes = await readAttributes(share.tree, share.items);
      if (attributes === undefined) continue;
      opened.push(attributes);
      for (const [path, filter] of attributes.filters) hints.onFilter?.(childPath(share.root, path), filter);
      if (attributes.convertible.length === 0) continue;
      await measure();
      for (const [path, file] of await attributes.convert()) converted.set(childPath(share.root, path), file);
    }
    let bytes = 0;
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
        if ((bytes += blob.size) > MEASURE_FROM) await measure();
        yield item.kind === 'symlink'
          ? await symlinkEntry(item, blob)
          : fileEntry(item, blob, converted.get(item.path));
      }
      await blobs.next();
    } finally {
      await blobs.return();
    }
  } finally {
    for (const attributes of opened) attributes.close();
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
