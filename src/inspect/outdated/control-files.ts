import { type TreeEntries, discard, smallContent } from '../../artifact/tree-entry.js';
import { FileTree, type Item } from '../../hiera/file-tree.js';
import type { EnvironmentFiles } from '../../puppetfile/files.js';

/** What a Puppetfile may evaluate, from a control part. Few do, so the part is read only when one asks. */
export function filesOfPart(entries: () => TreeEntries): EnvironmentFiles {
  let listing: Promise<FileTree> | undefined;
  async function list(): Promise<FileTree> {
    const items: Item[] = [];
    for await (const entry of entries()) {
      await discard(entry);
      items.push(entry.type === 'file' ? { type: 'file', path: entry.path } : entry);
    }
    return new FileTree(items);
  }
  return {
    async kindOf(path) {
      const tree = await (listing ??= list());
      if (tree.findFile(path) !== undefined) return 'file';
      return path === '' || tree.items.some((item) => item.path === path) ? 'directory' : 'missing';
    },
    async read(path) {
      const real = (await (listing ??= list())).findFile(path);
      let content: Buffer | undefined;
      for await (const entry of entries()) {
        if (entry.path === real) content = await smallContent(entry);
        else await discard(entry);
      }
      return content ?? Buffer.alloc(0);
    },
  };
}
