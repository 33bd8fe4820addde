import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from '../../../basics/log.js';
import type { GitRunner } from '../run-git.js';
import { Clone } from './clone.js';
import { FileLister, type Unwanted, type WorkingFile } from './list-files.js';
import type { WorkingTree } from './snapshot.js';

/** The submodules among these files that have files of their own on disk, by their paths. */
export async function findCheckedOut(
  root: string,
  files: readonly WorkingFile[],
  tools: { git: GitRunner; log: Logger; isUnwanted: Unwanted },
): Promise<Map<string, WorkingTree>> {
  const found = new Map<string, WorkingTree>();
  for (const { path } of files.filter(({ kind }) => kind === 'submodule')) {
    const own = join(root, path);
    // A copy of a checkout may have lost its .git.
    const isClone = lstatSync(join(own, '.git'), { throwIfNoEntry: false }) !== undefined;
    const clone = isClone ? await Clone.around(own, tools.git, tools.log) : undefined;
    const lister = new FileLister(own, tools.isUnwanted, tools.log);
    const inner = await (clone === undefined ? lister.withoutClone('') : lister.inClone(clone, ''));
    if (inner.length === 0) continue;
    const submodules = await findCheckedOut(own, inner, tools);
    found.set(path, { clone, root: own, folder: '', files: inner, submodules });
  }
  return found;
}
