import { PupistryError, UsageError } from '../basics/errors.js';
import { groupBy } from '../basics/group-by.js';
import { excerpt } from '../basics/text.js';
import { type KnownEnvironment, findNamed, suggestEnvironment } from '../environment/choose.js';
import { ENVIRONMENT_NAME, correctedName } from '../format/environment-name.js';
import { LIMITS } from '../format/limits.js';
import type { Settings } from '../settings/schema.js';
import { type Branch, configuredRepos } from '../sources/control-branches.js';
import type { BuildFindings } from './findings.js';

const PATTERNS = 'build.include_branches and build.exclude_branches';

export type NamedBranch = Pick<Branch, 'name' | 'environment'>;

/** The branches to build: all that the settings allow, or those of the `named` environments. */
export function selectBranches(all: readonly Branch[], named: readonly string[]): Branch[] {
  const selected = all.filter(
    ({ excluded, environment }) => !excluded && (named.length === 0 || named.includes(environment)),
  );
  if (selected.length > LIMITS.environments) {
    throw new PupistryError(
      `There are ${selected.length} branches, and a release holds ${LIMITS.environments} at most.`,
      {
        advice: `Choose among them with ${PATTERNS}.`,
      },
    );
  }
  if (named.length === 0 && selected.length === 0) {
    throw all.length === 0
      ? new PupistryError('The control repo has no branches.', { advice: 'Commit to one, and push it.' })
      : new UsageError('The settings leave out every branch of the control repo.', {
          advice: `Check ${PATTERNS}.`,
        });
  }
  const barred = all.find(
    ({ environment }) =>
      named.includes(environment) && !selected.some((branch) => branch.environment === environment),
  );
  if (barred !== undefined)
    throw new UsageError(`The settings leave out branch ${barred.label}.`, { advice: `Check ${PATTERNS}.` });
  return selected;
}

/** The environments that --environment means. One may have no branch any more, and is then to be removed. */
export function namedEnvironments(
  settings: Settings,
  all: readonly Branch[],
  texts: readonly string[],
): string[] {
  // With a repo that has no prefix, feature/x is feature_x even once that branch is deleted.
  const known = configuredRepos(settings).every(({ prefix }) => prefix) ? environmentsOf(all) : [];
  return [...new Set(texts.map((text) => findNamed(known, text)?.name ?? correctedName(text)))];
}

export function unknownBranch(all: readonly NamedBranch[], name: string): UsageError {
  return new UsageError(`There is no branch for environment ${excerpt(name)}.`, {
    advice: `Is it pushed to the control repo? ${suggestEnvironment(environmentsOf(all), name)}`,
  });
}

function environmentsOf(branches: readonly NamedBranch[]): KnownEnvironment[] {
  return branches.map(({ environment, name }) => ({ name: environment, branch: name }));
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
