// Which branches may be decrypted. Whoever can push one could enrol a key of their own in it.
import { withoutCredentials } from '../../basics/address.js';
import type { Settings } from '../../settings/schema.js';
import {
  type Branch,
  type ControlRepo,
  configuredRepos,
  environmentOf,
} from '../../sources/control-branches.js';

/** As an index describes an environment. */
export interface BranchOrigin {
  name: string;
  branch: string;
  source: string;
  subdirectory?: string | null | undefined;
  workingTree?: boolean | undefined;
}

export function originOfBranch({ environment, name, url, subdirectory }: Branch): BranchOrigin {
  return { name: environment, branch: name, source: withoutCredentials(url), subdirectory };
}

/**
 * It goes by the branch's own name, and never by its environment's, which several names share. A pattern is for the first
 * control repo unless it starts with another's prefix or URL and a colon, since each repo has its own people.
 */
export async function isSecretBranch(settings: Settings, origin: BranchOrigin): Promise<boolean> {
  const repos = configuredRepos(settings);
  const repo = repos.find((one) => isFrom(one, origin));
  if (repo === undefined && !(repos.length === 0 && origin.workingTree === true)) return false;
  const patterns = settings.build.secret_branches.flatMap((written) => {
    // No branch's name can hold a colon.
    const cut = written.lastIndexOf(':');
    const isOurs =
      cut === -1 ? repo === repos[0] : [repo?.prefix, repo?.remote].includes(written.slice(0, cut));
    return isOurs && cut < written.length - 1 ? [written.slice(cut + 1)] : [];
  });
  const { default: picomatch } = await import('picomatch');
  // No more than a git server would protect: GitHub's star stops at a slash. picomatch's own matcher would also take a
  // branch whose name is the pattern's text, such as {a,b}. Without strictSlashes, a/** would take a.
  return patterns.some((pattern) =>
    picomatch.makeRe(pattern, { dot: true, nonegate: true, strictSlashes: true }).test(origin.branch),
  );
}

function isFrom(
  repo: ControlRepo,
  { name, branch, source, subdirectory, workingTree }: BranchOrigin,
): boolean {
  if (withoutCredentials(repo.remote) !== source) return false;
  return (
    workingTree === true ||
    (repo.subdirectory === (subdirectory ?? null) && environmentOf(branch, repo) === name)
  );
}
