import { withTemporaryDirectory } from '../../basics/files.js';
import type { Context } from '../../settings/context.js';
import type { CommitTree } from './commit-tree.js';
import { GitSources } from './git-sources.js';
import { repositoryDirectory, repositoryExists } from './repository.js';
import { GitRunner } from './run-git.js';

/** Undefined when the cache lacks that commit of that control repo. */
export type OpenCommit = (source: string, commit: string) => Promise<CommitTree | undefined>;

/** Reads control commits that builds have fetched. It uses no network, and writes nothing to the repositories. */
export function withCachedCommits<T>(context: Context, work: (open: OpenCommit) => Promise<T>): Promise<T> {
  return withTemporaryDirectory(async (scratch) => {
    const git = new GitSources({ ...context, offline: true }, scratch);
    const readers = new Map<string, ReturnType<GitSources['treesOf']>>();
    try {
      return await work(async (source, commit) => {
        const directory = repositoryDirectory(context.settings, source, 'history');
        if (!repositoryExists(directory) || !/^[0-9a-f]{40,64}$/.test(commit)) return undefined;
        if (!(await new GitRunner().run({ directory, args: ['cat-file', '-e', commit] })).ok)
          return undefined;
        const treeOf = readers.get(directory) ?? git.treesOf([{ commit, directory }]);
        readers.set(directory, treeOf);
        return treeOf({ commit, directory });
      });
    } finally {
      git.close();
    }
  });
}
