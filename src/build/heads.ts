import { PupistryError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { settleAll } from '../basics/tasks.js';
import type { Context } from '../settings/context.js';
import type { Branch } from '../sources/control-branches.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import type { GitSources } from '../sources/git/git-sources.js';
import { lastChangeOf } from '../sources/git/last-change.js';
import type { CachedCommit } from '../sources/git/pin-modules.js';
import { completeTree } from './complete-tree.js';
import type { BuildFindings } from './findings.js';

/** What one environment is built from. */
export interface Head {
  branch: Branch;
  tree: CommitTree;
  /** The commit for `config_version` scripts. In a subdirectory it is the last that changed it, so that others change nothing. */
  signature: string;
  workingTree?: true;
  /** Of a working tree: where its Puppetfile lies. */
  directory?: string;
  /** Of a working tree that has no branch checked out, or may be of any of the control repos. */
  nameIsAssumed?: boolean;
  /** Of a working tree: the filters that git has run on its files. */
  filters?: readonly string[];
}

export interface HeadSources extends Context {
  git: GitSources;
  findings: BuildFindings;
}

/** Fetches these branches. One that lacks its subdirectory is left out, unless it was `named`: then it is broken. */
export async function openBranches(
  branches: readonly Branch[],
  named: readonly string[],
  { settings, git, findings }: HeadSources,
): Promise<Head[]> {
  const fetched = await fetchBranches(branches, git);
  const treeOf = git.treesOf(fetched);
  const heads: Head[] = [];
  for (const cached of fetched) {
    const { branch, commit } = cached;
    const folder = branch.subdirectory ?? '';
    await findings.attempt({ branch }, async () => {
      const tree = await (await treeOf(cached)).within(folder);
      if (tree === undefined) {
        if (named.includes(branch.environment)) throw lacksFolder(`it has no folder ${folder}.`);
        return findings.warn({ branch }, `it has no folder ${folder}, so it is no environment.`);
      }
      const signature =
        folder === '' ? commit : await lastChangeOf(folder, cached, { settings, git: git.git });
      const warn = (warning: string): void => findings.warn({ branch }, warning);
      heads.push({ branch, tree: await completeTree(git, { tree, url: branch.url }, warn), signature });
    });
  }
  if (branches.length > 0 && heads.length + findings.broken.size === 0)
    throw lacksFolder(`No branch has the folder ${branches[0]?.subdirectory}.`);
  return heads;
}

function lacksFolder(message: string): PupistryError {
  return new PupistryError(message, {
    advice: 'Commit the Puppet code there, or correct build.subdirectory.',
  });
}

async function fetchBranches(
  branches: readonly Branch[],
  git: GitSources,
): Promise<(CachedCommit & { branch: Branch })[]> {
  const fetches = [...groupBy(branches, ({ url }) => url)].map(async ([url, own]) => {
    const directory = await git.fetchHistory(
      url,
      own.map(({ commit }) => commit),
    );
    return own.map((branch) => ({ branch, commit: branch.commit, directory }));
  });
  return (await settleAll(fetches)).flat();
}
