// What the control repos say of HieraCrypt, for a push without it to a store that has had it.
import { groupBy } from '../basics/group-by.js';
import type { Context } from '../settings/context.js';
import { fetchBranchHeads } from '../sources/branch-heads.js';
import { repairingCache, withCache } from '../sources/cache-turns.js';
import { type ControlCommit, ControlCommits } from '../sources/git/control-commits.js';
import { areBehind } from '../sources/git/control-history.js';
import { GitSources } from '../sources/git/git-sources.js';
import type { GitRunner } from '../sources/git/run-git.js';
import type { LiveEnvironment } from './clear-data.js';

interface RepoSigns {
  /** The branches that have node files in hieracrypt/. */
  enrolled: string[];
  /** Those that have any, as in pupistry/. */
  withNodes: string[];
  unread: string | null;
  /** A live environment that these repos have not caught up with. */
  ahead: LiveEnvironment | undefined;
}

export function readRepos(context: Context, live: readonly LiveEnvironment[]): Promise<RepoSigns> {
  const online = { ...context, offline: false };
  return withCache(context, (scratch) =>
    repairingCache(online, async () => {
      const sources = new GitSources(online, scratch);
      try {
        const also = live.map(({ name }) => name);
        const { heads, unread } = await fetchBranchHeads(online, scratch, sources, { also });
        const commits = new ControlCommits(context.settings, sources);
        const [enrolled, withNodes] = [await commits.enrolled(heads), await commits.enrolled(heads, 'any')];
        return { enrolled, withNodes, unread, ahead: await findAhead(sources.git, heads, live) };
      } finally {
        sources.close();
      }
    }),
  );
}

/**
 * Node files were removed on purpose only if a branch comes after a live commit that had some, as none of a fork or an old copy does.
 * One such commit speaks for its repo and release, since other branches may have been deleted.
 */
async function findAhead(
  git: GitRunner,
  heads: readonly ControlCommit[],
  live: readonly LiveEnvironment[],
): Promise<LiveEnvironment | undefined> {
  async function isAnyHeld(environments: readonly LiveEnvironment[]): Promise<boolean> {
    for (const [directory, own] of groupBy(heads, (head) => head.directory)) {
      const tips = own.map(({ commit }) => commit);
      for (const { commit } of environments) if (await areBehind(git, directory, [commit], tips)) return true;
    }
    return false;
  }
  for (const group of groupBy(live, ({ release, source }) => `${release.version} ${source}`).values()) {
    const withNodes = group.filter(({ packages }) => packages?.length);
    const telling = withNodes.length > 0 ? withNodes : group;
    if (!(await isAnyHeld(telling))) return telling[0];
  }
  return undefined;
}
