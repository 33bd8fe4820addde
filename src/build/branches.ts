import { withoutCredentials } from '../basics/address.js';
import { PupistryError, UsageError, inContext } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { settleAll } from '../basics/tasks.js';
import { compareBytes } from '../basics/text.js';
import { ENVIRONMENT_NAME, correctedName } from '../format/environment-name.js';
import type { Settings } from '../settings/schema.js';
import type { GitSources } from '../sources/git/git-sources.js';
import type { BuildFindings } from './findings.js';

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

/** Every branch of every control repo, in the order of their environments. */
export async function listBranches(settings: Settings, git: GitSources): Promise<Branch[]> {
  const repos = controlRepos(settings);
  const isExcluded = await exclusionRule(settings);
  const lists = repos.map(async (repo) => {
    const { remote: url, subdirectory } = repo;
    const listing = await inContext('Control repo', git.remote(url).list());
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

/** Those whose environment has a name that is valid and is its alone. The rest are noted as broken. */
export function withSoundNames(branches: readonly Branch[], findings: BuildFindings): Branch[] {
  const byEnvironment = groupBy(branches, ({ environment }) => environment);
  return branches.filter((branch) => {
    const fault = nameFault(branch.environment, byEnvironment.get(branch.environment)?.length ?? 1);
    if (fault !== undefined) findings.fail({ branch }, fault);
    else if (!branch.environment.endsWith(branch.name))
      findings.notice({ branch }, `its environment is ${branch.environment}.`);
    return fault === undefined;
  });
}

function nameFault(environment: string, branches: number): PupistryError | undefined {
  const advice = 'Rename a branch, or leave it out with build.exclude_branches.';
  if (branches > 1) return new PupistryError(`each would be environment ${environment}.`, { advice });
  if (ENVIRONMENT_NAME.test(environment)) return undefined;
  return new PupistryError('the name of its environment would be longer than 200 characters.', { advice });
}

async function exclusionRule({ build }: Settings): Promise<(branch: string) => boolean> {
  const { include_branches: included, exclude_branches: excluded } = build;
  if (included.length + excluded.length === 0) return () => false;
  const { default: picomatch } = await import('picomatch');
  // As in git's refspecs, a star also matches slashes.
  const matcher = (patterns: string[]): ((name: string) => boolean) =>
    picomatch(patterns, { bash: true, dot: true, nonegate: true });
  const [isIncluded, isExcluded] = [matcher(included), matcher(excluded)];
  return (branch) => isExcluded(branch) || (included.length > 0 && !isIncluded(branch));
}
