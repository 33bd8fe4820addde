import { withoutCredentials } from '../basics/address.js';
import { findCommit } from '../sources/git/cached-commits.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import type { Repo } from '../sources/git/complete/completer.js';
import type { GitSources } from '../sources/git/git-sources.js';
import { localPathOf } from '../sources/local-path.js';
import { checkLocalSource } from './local-sources.js';

/** With the submodules and Git LFS content that the settings ask for, under the same rules for sources as a module. */
export function completeTree(
  git: GitSources,
  repo: Repo & { url: string },
  warn: (message: string) => void,
  { omit = [], isModule = false }: { omit?: readonly string[]; isModule?: boolean } = {},
): Promise<CommitTree> {
  const { settings } = git.context;
  const allow = (url: string, namedBy: string): void => {
    const isControl = !isModule && namedBy === repo.url;
    const byOutsider = !isControl && localPathOf(namedBy) === undefined;
    const warning = checkLocalSource(settings, url, { byOutsider });
    if (warning !== undefined) warn(warning);
  };
  return git.complete(repo, { wanted: settings.build, omit, allow });
}

/** Puts a control commit that was once built in the cache, with what it points to, if the remotes still have them. */
export async function fetchEarlierCommit(
  git: GitSources,
  url: string,
  id: string,
  folder = '',
): Promise<void> {
  await git.remote(url).fetchIfKept(id);
  const cached = await findCommit(git.context.settings, withoutCredentials(url), id);
  const tree = cached && (await (await git.treesOf([cached])(cached)).within(folder));
  if (tree !== undefined) await completeTree(git, { tree, url }, () => undefined);
}
