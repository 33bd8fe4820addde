import { PupistryError } from '../../basics/errors.js';
import { type NodeFiles, enrolledFolders } from '../../format/enrolment.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../record-cache.js';
import { CacheDamage } from './cache-damage.js';
import type { CommitTree } from './commit-tree.js';
import type { GitSources } from './git-sources.js';
import type { CachedCommit } from './pin-modules.js';
import { holdsSnapshots } from './repository.js';
import type { GitRunner } from './run-git.js';
import { UnusableTree } from './tree-object.js';

export interface ControlCommit extends CachedCommit {
  /** The subdirectory; empty for the top. */
  folder: string;
  /** For messages, such as "branch main". */
  label: string;
}

/** Asks questions of control commits, built or not, and remembers the answers. */
export class ControlCommits {
  private readonly records: RecordCache<unknown>;

  constructor(
    private readonly settings: Settings,
    private readonly sources: GitSources,
  ) {
    this.records = new RecordCache(settings);
  }

  get git(): GitRunner {
    return this.sources.git;
  }

  /** The labels of those that have node files. */
  async enrolled(commits: readonly ControlCommit[], which: NodeFiles = 'hieracrypt'): Promise<string[]> {
    const answers = await this.ask(`enrolled ${which}`, commits, async (tree) =>
      enrolledFolders(await filesOf(tree), which),
    );
    return answers.filter(([, folders]) => folders?.length).map(([{ label }]) => label);
  }

  /** The answer is null for a commit that lacks the folder, or that no build could read. Submodules count if they are cached. */
  async ask<T>(
    question: string,
    commits: readonly ControlCommit[],
    read: (tree: CommitTree) => Promise<T | null>,
  ): Promise<[ControlCommit, T | null][]> {
    const treeOf = this.sources.treesOf(commits);
    const answers: [ControlCommit, T | null][] = [];
    for (const commit of commits) {
      const open = async (): Promise<CommitTree | undefined> => (await treeOf(commit)).within(commit.folder);
      let answer: T | null | undefined;
      try {
        const completed = await this.completed(commit, open);
        const key = [question, commit.commit, commit.folder, completed?.additionsKey];
        answer = this.records.get(key) as T | null | undefined;
        if (answer === undefined) {
          const tree = completed ?? (await open());
          answer = tree === undefined ? null : await read(tree);
          this.records.set(key, answer);
        }
      } catch (error) {
        if (!(error instanceof UnusableTree)) throw error;
      }
      answers.push([commit, answer ?? null]);
    }
    return answers;
  }

  /** Undefined when nothing can be added, so that a known answer needs no git. */
  private async completed(
    { directory }: ControlCommit,
    open: () => Promise<CommitTree | undefined>,
  ): Promise<CommitTree | undefined> {
    const [wanted, isSnapshot] = [this.settings.build, holdsSnapshots(directory)];
    const tree = wanted.submodules || wanted.lfs || isSnapshot ? await open() : undefined;
    try {
      return tree && (await this.sources.complete({ tree, url: undefined, isSnapshot }, { wanted }));
    } catch (error) {
      // A fault in its .gitmodules must not hide what its own files show.
      if (error instanceof PupistryError && !(error instanceof CacheDamage)) return tree;
      throw error;
    }
  }
}

export async function filesOf(tree: CommitTree): Promise<string[]> {
  const items = await tree.list(new Set());
  return items.filter(({ kind }) => kind !== 'directory' && kind !== 'submodule').map(({ path }) => path);
}
