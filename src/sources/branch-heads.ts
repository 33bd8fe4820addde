// The branches of the control repos, built or not, as far as they can be had.
import { PupistryError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { type Branch, configuredRepos, listBranches } from './control-branches.js';
import type { ControlCommit } from './git/control-commits.js';
import { GitSources } from './git/git-sources.js';
import { holds } from './git/repository.js';
import type { SourceContext } from './resolved-module.js';

export interface BranchHeads {
  heads: ControlCommit[];
  /** Why some could not be looked at. */
  unread: string | null;
}

export interface HeadsRequest {
  /** By default, those that the control repos list. */
  branches?: readonly Branch[] | undefined;
  /** Environments whose branches count even if the settings leave them out. */
  also?: readonly string[];
}

/** The caller holds the cache. */
export async function fetchBranchHeads(
  context: SourceContext,
  scratch: string,
  git: GitSources,
  { branches, also = [] }: HeadsRequest,
): Promise<BranchHeads> {
  const { settings, log } = context;
  const heads: ControlCommit[] = [];
  let unread: string | null = null;
  // An urgent fix must not wait for the git server. Push decides whether it can do without.
  async function tolerate(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof PupistryError)) throw error;
      unread ??= log.redact(error.message);
      log.debug(`Cannot look at the other branches for HieraCrypt: ${unread}`);
    }
  }
  async function add(all: readonly Branch[]): Promise<void> {
    // One that is left out may be huge, and is not fetched. The default branch speaks for the repo all the same.
    const wanted = all.filter(
      ({ excluded, isDefault, environment }) => !excluded || isDefault === true || also.includes(environment),
    );
    for (const [url, own] of groupBy(wanted, (branch) => branch.url)) {
      const remote = git.remote(url);
      await tolerate(() =>
        remote.fetch(
          own.map(({ commit }) => commit),
          'history',
        ),
      );
      const directory = remote.directory('history');
      for (const { commit, subdirectory, label } of own.filter(({ commit }) => holds(directory, commit)))
        heads.push({ directory, commit, folder: subdirectory ?? '', label: `branch ${label}` });
    }
  }

  if (branches !== undefined) await add(branches);
  else if (configuredRepos(settings).length > 0) {
    await tolerate(async () => add(await listBranches(settings, git)));
    // What the last build saw is better than nothing.
    if (heads.length === 0)
      await tolerate(async () =>
        add(await listBranches(settings, new GitSources({ ...context, offline: true }, scratch))),
      );
  }
  return { heads, unread };
}
