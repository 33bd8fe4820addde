import { withoutCredentials } from '../basics/address.js';
import { UsageError, inContext } from '../basics/errors.js';
import { settleAll } from '../basics/tasks.js';
import { compareBytes } from '../basics/text.js';
import { correctedName } from '../format/environment-name.js';
import type { Settings } from '../settings/schema.js';
import type { GitSources } from './git/git-sources.js';

/** A branch of a control repo. */
export interface Branch {
  name: string;
  /** For messages: with its repo, when there are several. */
  label: string;
  environment: string;
  url: string;
  /** The folder that is the environment; null for the top. */
  subdirectory: string | null;
  commit: string;
  /** By `build.include_branches` or `build.exclude_branches`. */
  excluded: boolean;
  /** Whether it is at the commit that a clone would check out. */
  isDefault?: boolean;
}

export type ControlRepo = Settings['build']['sources'][number];

export function configuredRepos({ build }: Settings): ControlRepo[] {
  const { puppetcode: remote, subdirectory, sources } = build;
  return remote === null ? sources : [{ remote, prefix: null, subdirectory }, ...sources];
}

export function environmentOf(branch: string, repo: ControlRepo | undefined): string {
  return (repo?.prefix ? `${repo.prefix}_` : '') + correctedName(branch);
}

/** Throws when there is none. */
export function controlRepos(settings: Settings): ControlRepo[] {
  const repos = configuredRepos(settings);
  if (repos.length > 0) return repos;
  throw new UsageError(`${settings.file}: build.puppetcode is not set.`, {
    advice: 'Set it to the git URL of your control repo.',
  });
}

/** Every branch of every control repo, in the order of their environments. Those that are `wanted` may be fetched meanwhile. */
export async function listBranches(
  settings: Settings,
  git: GitSources,
  wanted: (environment: string) => boolean = () => false,
): Promise<Branch[]> {
  const repos = controlRepos(settings);
  const isExcluded = await exclusionRule(settings);
  const lists = repos.map(async (repo) => {
    const { remote: url, subdirectory } = repo;
    const listed = git.remote(url).list();
    const isWanted = (name: string): boolean => !isExcluded(name) && wanted(environmentOf(name, repo));
    await inContext('Control repo', settleAll([listed, git.fetchAhead(url, isWanted)]));
    const listing = await listed;
    return [...listing.branches()].map(([name, { id }]) => ({
      name,
      label: repos.length > 1 ? `${name} of ${withoutCredentials(url)}` : name,
      environment: environmentOf(name, repo),
      url,
      subdirectory,
      commit: id,
      excluded: isExcluded(name),
      isDefault: id === listing.find('HEAD')?.id,
    }));
  });
  return (await settleAll(lists))
    .flat()
    .sort((one, other) => compareBytes(one.environment, other.environment));
}

/** As in git's refspecs, a star also matches slashes. */
async function branchMatcher(patterns: string[]): Promise<(branch: string) => boolean> {
  const { default: picomatch } = await import('picomatch');
  return picomatch(patterns, { bash: true, dot: true, nonegate: true });
}

async function exclusionRule({ build }: Settings): Promise<(branch: string) => boolean> {
  const { include_branches: included, exclude_branches: excluded } = build;
  if (included.length + excluded.length === 0) return () => false;
  const [isIncluded, isExcluded] = [await branchMatcher(included), await branchMatcher(excluded)];
  return (branch) => isExcluded(branch) || (included.length > 0 && !isIncluded(branch));
}
