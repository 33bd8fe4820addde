import { PART_LAYOUT } from '../artifact/part-writer.js';
import type { TreeEntry } from '../artifact/tree-entry.js';
import { sha256 } from '../basics/digest.js';
import { SHARED_MODULES } from '../format/artifact-index.js';
import type { ResolvedModule } from '../sources/resolved-module.js';
import type { PartRecipe } from './part-cache.js';
import { type UnfetchedContent, isLfsPointer } from './unfetched-content.js';

const SPEC = 'spec';
const ID_DIGITS = 16;
const NAME_KEPT = 100;
/** Some published archives hold one. The gem never shipped them. */
const GIT_DIRECTORY = /(^|\/)\.git(\/|$)/i;

/** An entry without its content. */
export type ListedEntry =
  Exclude<TreeEntry, { type: 'file' }> | { type: 'file'; path: string; executable: boolean };

export interface ModuleNotes extends UnfetchedContent {
  listing: ListedEntry[];
  /** The longest path and the deepest. Where the module is installed decides whether they pass the limits. */
  extremes: string[];
}

export function moduleRecipe(
  name: string,
  module: ResolvedModule,
  excludeSpec: boolean,
): PartRecipe<ModuleNotes> {
  const inputs = [PART_LAYOUT, module.contentKey, excludeSpec];
  return {
    kind: 'module',
    root: `${SHARED_MODULES}/${name.slice(0, NAME_KEPT)}-${sha256(JSON.stringify(inputs)).slice(0, ID_DIGITS)}`,
    inputs,
    read() {
      const notes: ModuleNotes = { listing: [], extremes: [], submodules: [], lfsPointers: [] };
      return { entries: moduleEntries(module, excludeSpec, notes), notes };
    },
  };
}

async function* moduleEntries(
  module: ResolvedModule,
  excludeSpec: boolean,
  notes: ModuleNotes,
): AsyncGenerator<TreeEntry> {
  const hints = {
    omit: new Set(excludeSpec ? [SPEC] : []),
    onSubmodule: (path: string) => notes.submodules.push(path),
  };
  for await (const entry of module.entries(hints)) {
    if (GIT_DIRECTORY.test(entry.path) || (excludeSpec && isInSpec(entry))) {
      await discard(entry);
      continue;
    }
    if (isLfsPointer(entry)) notes.lfsPointers.push(entry.path);
    notes.listing.push(
      entry.type === 'file' ? { type: 'file', path: entry.path, executable: entry.executable } : entry,
    );
    yield entry;
  }
  const paths = notes.listing.map(({ path }) => path);
  notes.extremes = [
    greatest(paths, (path) => Buffer.byteLength(path)),
    greatest(paths, (path) => path.split('/').length),
  ].flat();
}

/** A list of one, or of none if there are no paths. */
function greatest(paths: readonly string[], measure: (path: string) => number): string[] {
  const most = paths.reduce((largest, path) => Math.max(largest, measure(path)), 0);
  return paths.filter((path) => measure(path) === most).slice(0, 1);
}

function isInSpec({ type, path }: TreeEntry): boolean {
  return path.startsWith(`${SPEC}/`) || (path === SPEC && type === 'directory');
}

export async function discard(entry: TreeEntry): Promise<void> {
  if (entry.type !== 'file' || Buffer.isBuffer(entry.content)) return;
  const chunks = entry.content[Symbol.asyncIterator]();
  while ((await chunks.next()).done !== true);
}
