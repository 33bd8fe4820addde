import { mkdtempSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import pLimit, { type LimitFunction } from 'p-limit';
import type { RecordCache } from '../record-cache.js';
import type { SourceContext } from '../resolved-module.js';
import { CommitTree } from './commit-tree.js';
import type { Completer, Repo, Request } from './complete/completer.js';
import { Connections } from './connections.js';
import { obtainCommits } from './locked-commits.js';
import { ObjectReader } from './object-reader.js';
import { type CachedCommit, type PinnedCommit, type RefChoices, pinRefs } from './pin-modules.js';
import { Remote } from './remote.js';
import { createRepository } from './repository.js';
import { GitRunner } from './run-git.js';

/** Git for the length of one build. The caller holds the build lock, and calls `close`. */
export class GitSources {
  readonly git = new GitRunner();
  readonly connections: Connections;
  private readonly remotes = new Map<string, Remote>();
  private readonly writers = new Map<string, LimitFunction>();
  private readonly readers: ObjectReader[] = [];
  private completer: Promise<Completer> | undefined;

  constructor(
    readonly context: SourceContext,
    /** In the cache, and removed by the caller. */
    readonly workDirectory: string,
    habits?: RecordCache<number>,
  ) {
    this.connections = new Connections(this.git, context.log, habits);
  }

  remote(url: string): Remote {
    const remote = this.remotes.get(url) ?? new Remote(url, this.context, this.connections);
    this.remotes.set(url, remote);
    return remote;
  }

  fetchAhead(url: string, isWanted: (branch: string) => boolean): Promise<void> {
    return this.writingTo(url, (remote) => remote.fetchAhead(isWanted));
  }

  /** Fetches branch heads with their history, and returns the repository. */
  fetchHistory(url: string, commits: readonly string[]): Promise<string> {
    return this.writingTo(url, async (remote) => {
      const directory = await remote.fetch(commits, 'history');
      remote.remember({ listing: (await remote.list()).text });
      return directory;
    });
  }

  pin(url: string, wanted: readonly RefChoices[]): Promise<(choices: RefChoices) => PinnedCommit> {
    return this.writingTo(url, (remote) => pinRefs(remote, wanted, { git: this.git, log: this.context.log }));
  }

  obtain(url: string, commits: readonly string[]): Promise<(commit: string) => string> {
    return this.writingTo(url, (remote) =>
      obtainCommits(remote, commits, { git: this.git, log: this.context.log }),
    );
  }

  /** Opens any of these commits through one process, or one for each kind of hash. Fetch first. `known` has trees' ids by commit. */
  treesOf(
    commits: readonly CachedCommit[],
    known?: Readonly<Record<string, string>>,
  ): (commit: CachedCommit) => Promise<CommitTree> {
    const readers = new Map<number, ObjectReader>();
    const trees = new Map<string, Promise<CommitTree>>();
    return (wanted) => {
      const { length } = wanted.commit;
      const reader =
        readers.get(length) ?? this.createReader(commits.filter(({ commit }) => commit.length === length));
      readers.set(length, reader);
      const tree = trees.get(wanted.commit) ?? CommitTree.open(wanted, reader, known?.[wanted.commit]);
      trees.set(wanted.commit, tree);
      return tree;
    };
  }

  /** The tree with its submodules and the content of its Git LFS files, as far as they are wanted. */
  async complete(repo: Repo, request: Request): Promise<CommitTree> {
    const { submodules, lfs } = request.wanted;
    if (!submodules && !lfs && !repo.isSnapshot && !repo.checkedOut?.size) return repo.tree;
    this.completer ??= import('./complete/completer.js').then((loaded) => new loaded.Completer(this));
    return (await this.completer).complete(repo, request);
  }

  close(): void {
    for (const reader of this.readers.splice(0)) reader.close();
    this.connections.close();
  }

  private createReader(commits: readonly CachedCommit[]): ObjectReader {
    const directory = mkdtempSync(join(this.workDirectory, 'reader-'));
    const objects = join(directory, 'objects');
    const alternates = [...new Set(commits.map((commit) => commit.directory))];
    createRepository(directory, commits[0]?.commit ?? '');
    writeFileSync(
      join(objects, 'info/alternates'),
      alternates.map((holder) => `${relative(objects, holder)}/objects\n`).join(''),
    );
    const reader = new ObjectReader(this.git, directory);
    this.readers.push(reader);
    return reader;
  }

  /** URLs that differ only in their credentials share a repository, so they take turns. */
  private writingTo<T>(url: string, work: (remote: Remote) => Promise<T>): Promise<T> {
    const remote = this.remote(url);
    const writer = this.writers.get(remote.source) ?? pLimit(1);
    this.writers.set(remote.source, writer);
    return writer(() => work(remote));
  }
}
