import { READER_DIRECTORIES } from '../../format/data-package.js';
import type { CommitTree } from './commit-tree.js';

/** Whether a commit of a control repo enrols any node or group for HieraCrypt. */
export async function hasNodeFiles(tree: CommitTree): Promise<boolean> {
  for (const path of READER_DIRECTORIES) if ((await tree.walkTo(path))?.path === path) return true;
  return false;
}
