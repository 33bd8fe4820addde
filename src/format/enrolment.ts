// Node files are how a repo says that it uses HieraCrypt, whatever one workstation's settings say.
import { HIERARCHY_FILE } from './environment-layout.js';

/** In a folder of node files, these are passed over. */
export const NO_NODE_FILE = /\/(\.|README(\.\w+)?$)/;
const NODE_FILE = /^(?:(.+?)\/)?((hieracrypt|pupistry)\/(?:nodes|groups)\/.+)$/s;

/** Those in pupistry/ serve without HieraCrypt too, so `any` is for a caller that has another sign of it. */
export type NodeFiles = 'hieracrypt' | 'any';

/** Given the paths of a tree's files: the folders that are control repos with node files. The top is the empty one. */
export function enrolledFolders(files: readonly string[], which: NodeFiles = 'hieracrypt'): string[] {
  const folders = new Set<string>();
  for (const file of files.filter((path) => path.includes('hieracrypt/') || path.includes('pupistry/'))) {
    const [, folder = '', inner, top] = NODE_FILE.exec(file) ?? [];
    if (inner !== undefined && !NO_NODE_FILE.test(inner) && (which === 'any' || which === top))
      folders.add(folder);
  }
  return [...folders].filter((folder) => folder === '' || files.includes(`${folder}/${HIERARCHY_FILE}`));
}
