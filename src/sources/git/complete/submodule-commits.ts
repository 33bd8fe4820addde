import { basename, join } from 'node:path';
import { PupistryError } from '../../../basics/errors.js';
import { RecordCache, markUsed } from '../../record-cache.js';
import type { CommitTree } from '../commit-tree.js';
import type { GitSources } from '../git-sources.js';
import type { CachedCommit } from '../pin-modules.js';
import { checkRemoteUrl } from '../remote-url.js';
import {
  findSnapshot,
  gitCacheDirectory,
  holds,
  repositoryExists,
  snapshotsDirectory,
} from '../repository.js';

/** Fetches the commits that submodules name, and finds them again for those who know no URL. */
export class SubmoduleCommits {
  /** The name of the cached repository that has a commit. */
  private readonly records: RecordCache<string>;
  private readonly readers = new Map<string, ReturnType<GitSources['treesOf']>>();

  constructor(private readonly sources: GitSources) {
    this.records = new RecordCache(sources.context.settings, 'submodule 1');
  }

  /** An id names its content, so a remote is asked only for what the cache lacks. */
  async fetch(url: string, commit: string): Promise<CachedCommit> {
    checkRemoteUrl(url);
    const remote = this.sources.remote(url);
    const { directory } =
      (await this.findIn([remote.directory('history'), remote.directory('tips')], commit)) ??
      (await this.fetchAnew(url, commit));
    if (this.records.get(commit) !== basename(directory)) this.records.set(commit, basename(directory));
    return { commit, directory };
  }

  /** One that no build has named may be in the history of one that is open. */
  find(commit: string): Promise<CachedCommit | undefined> {
    const name = this.records.get(commit);
    const cache = gitCacheDirectory(this.sources.context.settings);
    return this.findIn(name === undefined ? [...this.readers.keys()] : [join(cache, name)], commit);
  }

  /** What a build of a working tree kept of a submodule that was checked out. */
  findSnapshot(commit: string): CachedCommit | undefined {
    const directory = snapshotsDirectory(this.sources.context.settings, commit.length);
    return findSnapshot(directory, commit) === commit ? { commit, directory } : undefined;
  }

  /** Repositories that are new to it share one process. */
  treesOf(commits: readonly CachedCommit[]): (commit: CachedCommit) => Promise<CommitTree> {
    const fresh = commits.filter(({ directory }) => !this.readers.has(directory));
    const treeOf = this.sources.treesOf(fresh);
    for (const { directory } of fresh) this.readers.set(directory, treeOf);
    return (cached) => (this.readers.get(cached.directory) ?? treeOf)(cached);
  }

  /** With its history, in which HieraCrypt looks for what was once data. */
  private async fetchAnew(url: string, commit: string): Promise<CachedCommit> {
    await this.sources.remote(url).list();
    try {
      return { commit, directory: await this.sources.fetchHistory(url, [commit]) };
    } catch (error) {
      if (!(error instanceof PupistryError)) throw error;
      // Not every server gives a commit by its id.
      return (await this.sources.pin(url, [[commit]]))([commit]);
    }
  }

  private async findIn(directories: readonly string[], commit: string): Promise<CachedCommit | undefined> {
    for (const directory of directories.filter(repositoryExists)) {
      const args = ['cat-file', '-e', commit];
      if (!holds(directory, commit) && !(await this.sources.git.run({ directory, args })).ok) continue;
      markUsed(directory);
      return { commit, directory };
    }
    return undefined;
  }
}
