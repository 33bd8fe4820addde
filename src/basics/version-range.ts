import semver from 'semver';

const LONGEST_RANGE = 1000;
/** An operator and a version whose numbers are all given or left out, with no "x". */
const COMPARISON = /^(~>|[<>!]=|[<>=])?v?(\d+(?:\.\d+){0,2})(-[\w.-]+)?$/;

type Test = (version: string) => boolean;

/**
 * Whether a version is in a range as Puppet reads it; undefined when either is malformed.
 * Puppet's ranges are npm's, but for the few forms that are rewritten here.
 */
export function satisfies(version: string, requirement: string): boolean | undefined {
  const alternatives = requirement.trim().split('||').map(asNpmRange);
  if (!/^\d/.test(version) || semver.valid(version) === null) return undefined;
  if (alternatives.some((range) => semver.validRange(range) === null)) return undefined;
  // For npm even "*" leaves out pre-releases.
  return alternatives.some((range) => /^[xX*]?$/.test(range) || semver.satisfies(version, range));
}

function asNpmRange(range: string): string {
  return (
    range
      .trim()
      .replaceAll('~=', '~')
      // ^0.0.3 lets the patch number rise.
      .replace(/\^\s*(?=v?0\b)/g, '~')
      // "1 - 2" ends at 2.0.0, not with the last 2.x.
      .replace(/(?<=\s-\s+)(\d+|[xX*])(?:\.(\d+|[xX*]))?(?:\.[xX*])?$/, (_, major: string, minor?: string) =>
        [major, minor, 0].map((part) => Number(part) || 0).join('.'),
      )
  );
}

export function isRange(range: string): boolean {
  return testOf(range) !== undefined;
}

/**
 * For choosing a release. Ranges are Puppet's, except where librarian-puppet reads one as RubyGems does: numbers that
 * are left out are zeros, and a pre-release, as the versions of git modules often are, counts by its order alone.
 */
export function isInRange(version: string, range: string): boolean {
  return semver.valid(version) !== null && testOf(range)?.(version) === true;
}

/** Newest first, and every pre-release after every release. What is no semantic version is left out. */
export function byPreference(versions: readonly string[]): string[] {
  const sorted = semver.rsort(versions.filter((version) => semver.valid(version) !== null));
  const isEarly = (version: string): boolean => semver.prerelease(version) !== null;
  return [...sorted.filter((version) => !isEarly(version)), ...sorted.filter(isEarly)];
}

function testOf(range: string): Test | undefined {
  if (range.length > LONGEST_RANGE) return undefined;
  const alternatives = range.split('||').map((alternative) => {
    const joined = alternative.trim().replace(/([<>=~^])\s+/g, '$1');
    return (/\s-\s/.test(joined) ? [joined] : joined.split(/[\s,]+/).filter(Boolean)).map(termOf);
  });
  if (alternatives.some((terms) => terms.length === 0 || terms.includes(undefined))) return undefined;
  return (version) => alternatives.some((terms) => terms.every((test) => test?.(version)));
}

function termOf(term: string): Test | undefined {
  const [, operator = '=', digits, early = ''] = COMPARISON.exec(term) ?? [];
  if (digits === undefined) {
    const range = asNpmRange(term);
    if (semver.validRange(range) === null) return undefined;
    return (version) => semver.satisfies(version, range, { includePrerelease: true });
  }
  const [major = 0, minor = 0, patch] = digits.split('.').map(Number);
  const bound = semver.valid(`${major}.${minor}.${patch ?? 0}${early}`);
  if (bound === null) return undefined;
  if (operator !== '~>') return (version) => semver.cmp(version, operator as semver.Operator, bound);
  // "~> 1.2" lets the minor number rise, and "~> 1.2.0" only the patch number.
  const end = patch === undefined ? `${major + 1}.0.0-0` : `${major}.${minor + 1}.0-0`;
  return (version) => semver.satisfies(version, `>=${bound} <${end}`, { includePrerelease: true });
}
