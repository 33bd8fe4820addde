// What a build asks of a commit that has pupistry/compose/.
import { PupistryError } from '../basics/errors.js';
import { excerpt, someOf } from '../basics/text.js';
import { COMPOSE_DIRECTORY } from '../format/environment-layout.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import type { TreeItem } from '../sources/git/tree-object.js';
import { type Repo, notPlain } from './inputs.js';
import { planFiles } from './plan.js';

export async function refuseStale(tree: CommitTree): Promise<void> {
  if ((await reach(tree, COMPOSE_DIRECTORY))?.kind !== 'directory') throw notPlain(COMPOSE_DIRECTORY);
  const { files } = await planFiles(commitRepo(tree));
  const stale = files.filter(({ state }) => state !== 'unchanged').map(({ path }) => excerpt(path));
  if (stale.length === 0) return;
  throw new PupistryError(`Composed data is out of date: ${someOf(stale)}.`, {
    advice: 'Run "pupistry compose" in a checkout, and commit the result.',
  });
}

function commitRepo(tree: CommitTree): Repo {
  return {
    async list(folder) {
      const item = await tree.walkTo(folder);
      const children = item?.kind === 'directory' && item.path === folder ? await tree.childrenOf(item) : [];
      if (folder.startsWith(COMPOSE_DIRECTORY)) children.forEach(refuseSubmodule);
      return children.map(({ path, kind }) => ({
        path,
        kind: kind === 'directory' ? 'folder' : kind === 'file' || kind === 'executable' ? 'file' : 'other',
      }));
    },
    async read(path, limit) {
      await reach(tree, path);
      const item = await tree.findFile(path, { allowBrokenLink: true });
      return item && tree.content(item, limit);
    },
  };
}

async function reach(tree: CommitTree, path: string): Promise<TreeItem | undefined> {
  const item = await tree.walkTo(path);
  refuseSubmodule(item);
  return item;
}

/** In a checkout it is a folder like any other, so composing again would not help. */
function refuseSubmodule(item: TreeItem | undefined): void {
  if (item?.kind !== 'submodule') return;
  throw new PupistryError(`${excerpt(item.path)} is a submodule, so composed data cannot be checked.`, {
    advice: 'Set build.submodules to true.',
  });
}
