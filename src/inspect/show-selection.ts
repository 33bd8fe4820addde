import { UsageError } from '../basics/errors.js';
import { nearest } from '../basics/suggest.js';

const NAMES_LISTED = 20;

/** Those that `wanted` names, by environment or by branch; all of them when it is empty. */
export function selectEnvironments<T extends { name: string; branch: string | null }>(
  environments: readonly T[],
  wanted: readonly string[] = [],
): T[] {
  const isCalled = ({ name, branch }: T, given: string): boolean => name === given || branch === given;
  const unknown = wanted.find((given) => !environments.some((environment) => isCalled(environment, given)));
  if (unknown === undefined) {
    return environments.filter(
      (each) => wanted.length === 0 || wanted.some((given) => isCalled(each, given)),
    );
  }
  const names = environments.map(({ name }) => name);
  const meant = nearest(unknown, names);
  const more = names.length > NAMES_LISTED ? ' and more' : '';
  throw new UsageError(`The release has no environment "${unknown.slice(0, 200)}".`, {
    advice: meant ? `Did you mean "${meant}"?` : `It has ${names.slice(0, NAMES_LISTED).join(', ')}${more}.`,
  });
}
