// A commit of a control repo as HieraCrypt reads it.
import type { TreeEntry } from '../artifact/tree-entry.js';
import { PupistryError } from '../basics/errors.js';
import { formatBytes } from '../basics/units.js';
import { MOST_DATA_BYTES } from '../format/data-package.js';
import { LIMITS } from '../format/limits.js';
import type { Item } from '../hiera/file-tree.js';
import type { Settings } from '../settings/schema.js';
import { checkoutEntries } from '../sources/git/checkout.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { contentWithin } from '../sources/git/tree-object.js';
import { type Access, type ControlFiles, planAccess } from './access.js';

export async function readAccess(
  tree: CommitTree,
  environment: string,
  { build }: Settings,
): Promise<Access> {
  return planAccess(await controlFiles(tree), environment, build.hieracrypt_public);
}

/** The content of these files, as a checkout would have it. */
export async function readData(tree: CommitTree, paths: ReadonlySet<string>): Promise<Map<string, Buffer>> {
  const contents = new Map<string, Buffer>();
  let bytes = 0;
  for await (const entry of checkoutEntries(tree)) {
    if (entry.type !== 'file') continue;
    const wanted = paths.has(entry.path);
    if (wanted && (bytes += entry.size) > MOST_DATA_BYTES)
      throw new PupistryError(`${entry.path} brings the Hiera data above ${formatBytes(MOST_DATA_BYTES)}.`);
    const chunks: Buffer[] = [];
    for await (const chunk of chunksOf(entry)) if (wanted) chunks.push(chunk);
    if (wanted) contents.set(entry.path, Buffer.concat(chunks));
  }
  return contents;
}

function chunksOf({ content }: TreeEntry & { type: 'file' }): Buffer[] | AsyncIterable<Buffer> {
  return Buffer.isBuffer(content) ? [content] : content;
}

async function controlFiles(tree: CommitTree): Promise<ControlFiles> {
  const listed = await tree.list(new Set());
  const byPath = new Map(listed.map((item) => [item.path, item]));
  async function read(paths: readonly string[], limit: number): Promise<Buffer[]> {
    const contents: Buffer[] = [];
    if (paths.length === 0) return contents;
    for await (const object of tree.objects(paths.flatMap((path) => byPath.get(path) ?? [])))
      contents.push(await contentWithin(object, paths[contents.length] ?? '', limit));
    return contents;
  }
  const links = listed.filter(({ kind }) => kind === 'symlink').map(({ path }) => path);
  const targets = (await read(links, LIMITS.pathBytes)).map(String).reverse();
  const items = listed.map(({ kind, path }): Item => {
    if (kind === 'symlink') return { type: 'symlink', path, target: targets.pop() ?? '' };
    return { type: kind === 'file' || kind === 'executable' ? 'file' : 'directory', path };
  });
  return { items, read };
}
