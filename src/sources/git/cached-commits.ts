import { withTemporaryDirectory } from '../../basics/files.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import type { CommitTree } from './commit-tree.js';
import type { Wanted } from './complete/wanted.js';
import { GitSources } from './git-sources.js';
import type { CachedCommit } from './pin-modules.js';
import {
  findSnapshot,
  holdsSnapshots,
  repositoryDirectory,
  repositoryExists,
  snapshotsDirectory,
} from './repository.js';
import { GitRunner } from './run-git.js';

/** Undefined when the cache lacks that commit of that control repo or some of what is wanted, or the commit lacks the folder. */
export type OpenCommit = (
  source: string,
  commit: string,
  subdirectory?: string,
  /** By default, what the settings ask for. */
  wanted?: Wanted,
) => Promise<CommitTree | undefined>;

/** Reads control commits that builds have fetched. It uses no network, and writes nothing to the repositories. */
export function withCachedCommits<T>(context: Context, work: (open: OpenCommit) => Promise<T>): Promise<T> {
  return withTemporaryDirectory(async (scratch) => {
    const git = new GitSources({ ...context, offline: true }, scratch);
    const readers = new Map<string, ReturnType<GitSources['treesOf']>>();
    try {
      return await work(async (source, commit, subdirectory = '', wanted = context.settings.build) => {
        const cached = await findCommit(context.settings, source, commit);
        if (cached === undefined) return undefined;
        const treeOf = readers.get(cached.directory) ?? git.treesOf([cached]);
        readers.set(cached.directory, treeOf);
        const tree = await (await treeOf(cached)).within(subdirectory);
        if (tree === undefined) return undefined;
        const found = { isWhole: true };
        const completed = await git.complete(
          { tree, url: undefined, isSnapshot: holdsSnapshots(cached.directory) },
          { wanted, onLacking: () => (found.isWhole = false) },
        );
        return found.isWhole ? completed : undefined;
      });
    } finally {
      git.close();
    }
  });
}

export async function findCommit(
  settings: Settings,
  source: string,
  id: string,
): Promise<CachedCommit | undefined> {
  if (!/^[0-9a-f]{40,64}$/.test(id)) return undefined;
  const snapshots = snapshotsDirectory(settings, id.length);
  const places = [
    { directory: repositoryDirectory(settings, source, 'history'), commit: id },
    { directory: snapshots, commit: findSnapshot(snapshots, id) },
  ];
  for (const { directory, commit } of places) {
    if (commit === undefined || !repositoryExists(directory)) continue;
    if ((await new GitRunner().run({ directory, args: ['cat-file', '-e', commit] })).ok)
      return { directory, commit };
  }
  return undefined;
}
