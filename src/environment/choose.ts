// Which environment a user means. Branch feature/x is environment feature_x, and either name will do.
import { UsageError } from '../basics/errors.js';
import { nearest } from '../basics/suggest.js';
import { excerpt, someOf } from '../basics/text.js';
import {
  ENVIRONMENT_NAME,
  ENVIRONMENT_RULE,
  correctedName,
  environmentNamed,
} from '../format/environment-name.js';

export interface KnownEnvironment {
  name: string;
  /** The gem's releases may not say. */
  branch?: string | null | undefined;
}

/** For where there is no list to choose from, as on a node. It refuses a bad name before that comes near a path. */
export function parseEnvironmentName(text: string): string {
  const name = environmentNamed(text);
  if (name !== undefined) return name;
  throw new UsageError(`"${excerpt(text)}" cannot be the name of an environment.`, {
    advice: `It ${ENVIRONMENT_RULE}.`,
  });
}

/**
 * The one that `text` means, if there is one. A branch also finds its environment behind a source's prefix, but only
 * if its name could not be an environment's: "production" must never come to mean another team's.
 */
export function findNamed<T extends KnownEnvironment>(known: readonly T[], text: string): T | undefined {
  const name = environmentNamed(text);
  const exact = known.find((environment) => environment.name === name);
  if (exact !== undefined || ENVIRONMENT_NAME.test(text)) return exact;
  const prefixed = known.filter((each) => each.branch === text && each.name.endsWith(`_${name}`));
  return new Set(prefixed.map((each) => each.name)).size === 1 ? prefixed[0] : undefined;
}

/** `holder` starts the error, as in "The last build". */
export function chooseEnvironment<T extends KnownEnvironment>(
  known: readonly T[],
  text: string,
  holder: string,
): T {
  const found = findNamed(known, text);
  if (found === undefined) throw unknownEnvironment(known, text, holder);
  return found;
}

/** For commands that only report: a branch stands for all that was built from it, and no name for everything. */
export function filterEnvironments<T extends KnownEnvironment>(
  known: readonly T[],
  texts: readonly string[],
  holder: string,
): T[] {
  const chosen = texts.flatMap((text) => {
    const called = known.filter(({ name, branch }) => name === text || branch === text);
    return called.length > 0 ? called : chooseEnvironment(known, text, holder);
  });
  return known.filter((environment) => texts.length === 0 || chosen.includes(environment));
}

export function unknownEnvironment(
  known: readonly KnownEnvironment[],
  text: string,
  holder: string,
): UsageError {
  return new UsageError(`${holder} has no environment "${excerpt(text)}".`, {
    advice: suggestEnvironment(known, text),
  });
}

/** A sentence that names the likely one, or else those that there are. */
export function suggestEnvironment(known: readonly KnownEnvironment[], text: string): string {
  const names = [...new Set(known.map(({ name }) => name))];
  const ofBranch = known.filter(({ branch }) => branch === text).map(({ name }) => name);
  const meant = [...new Set(ofBranch)].join('" or "') || nearest(correctedName(text), names);
  return meant === undefined ? `It has: ${someOf(names) || 'none'}.` : `Did you mean "${meant}"?`;
}
