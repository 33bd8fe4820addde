import semver from 'semver';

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
