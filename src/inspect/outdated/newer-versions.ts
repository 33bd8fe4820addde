/** A prefix, numbers with one kind of separator, a pre-release suffix, and build metadata. */
const VERSION_NAME =
  /^(|.*?[-_/]|[a-z]+?)v?(\d+(?:([._-])\d+(?:\3\d+)*)?)(?:[-._]?([\w.-]+?))?(?:\+[\w.-]*)?$/i;
const LONGEST_NAME = 200;
const LOWEST_YEAR = 1000;

interface Version {
  name: string;
  /** Names of one series can be compared: `v1.2` and `1.3.0`, but not `docs-2.0`, `20240131` or `2024.1`. */
  series: string;
  numbers: number[];
  preRelease: string | undefined;
}

export interface NewerVersions {
  latest: string;
  /** Null when there is nothing newer with the same first number. */
  latestInMajor: string | null;
}

export function looksLikeVersion(name: string): boolean {
  return parseVersion(name) !== undefined;
}

/** For tags and Forge releases. Pre-releases count only for a pin that is one itself, and only its own. */
export function findNewer(current: string, names: readonly string[]): NewerVersions | undefined {
  const pinned = parseVersion(current);
  if (pinned === undefined) return undefined;
  const newer = names
    .flatMap((name) => parseVersion(name) ?? [])
    .filter((other) => other.series === pinned.series && compare(other, pinned) > 0)
    .filter((other) => other.preRelease === undefined || compareNumbers(other, pinned) === 0)
    .sort((one, other) => compare(other, one) || other.numbers.length - one.numbers.length);
  const inMajor = newer.find(({ numbers }) => numbers[0] === pinned.numbers[0]);
  return newer[0] && { latest: newer[0].name, latestInMajor: inMajor?.name ?? null };
}

function parseVersion(name: string): Version | undefined {
  const [, prefix, digits, , preRelease] = (name.length <= LONGEST_NAME && VERSION_NAME.exec(name)) || [];
  if (prefix === undefined || digits === undefined) return undefined;
  const numbers = digits.split(/\D/).map(Number);
  const series = JSON.stringify([prefix, numbers.length > 1, (numbers[0] ?? 0) >= LOWEST_YEAR]);
  return { name, series, numbers, preRelease };
}

function compare(one: Version, other: Version): number {
  return compareNumbers(one, other) || comparePreReleases(one.preRelease, other.preRelease);
}

function compareNumbers({ numbers: one }: Version, { numbers: other }: Version): number {
  const longer = one.length > other.length ? one : other;
  return longer.map((_, place) => (one[place] ?? 0) - (other[place] ?? 0)).find((gap) => gap !== 0) ?? 0;
}

/** A release follows its pre-releases, and rc10 follows rc9. */
function comparePreReleases(one: string | undefined, other: string | undefined): number {
  if (one === undefined || other === undefined)
    return Number(one === undefined) - Number(other === undefined);
  return one.localeCompare(other, 'en', { numeric: true });
}
