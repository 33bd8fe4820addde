import { PupistryError, UsageError } from '../basics/errors.js';
import { nearest } from '../basics/suggest.js';
import { LIMITS } from '../format/limits.js';
import type { Branch } from './branches.js';

const PATTERNS = 'build.include_branches and build.exclude_branches';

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

export function unknownEnvironment(name: string, known: readonly string[]): UsageError {
  const meant = nearest(name, known);
  const others = known.length > 20 ? `${known.slice(0, 20).join(', ')} and more` : known.join(', ');
  return new UsageError(`There is no branch for environment ${name.slice(0, 200)}.`, {
    advice:
      meant === undefined
        ? `Push the branch first. There are: ${others || 'none'}.`
        : `Did you mean ${meant}?`,
  });
}
