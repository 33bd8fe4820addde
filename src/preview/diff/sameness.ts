// Whether two environments are the same code, so that compiling them would show nothing.
import type { Roster } from '../../format/roster.js';
import { lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { digestFileSync, sameDigest } from '../../basics/digest.js';
import { DEPLOY_RECORD, findEnvironment, placements } from '../../format/environment-layout.js';
import type { FoundRelease } from '../../workstation/find-release.js';

/** From the indexes alone, so nothing is downloaded. False says only that the files have to be compared. */
export function sameParts(from: FoundRelease, oldName: string, to: FoundRelease, newName: string): boolean {
  const before = partsOf(from, oldName);
  return before !== undefined && isDeepStrictEqual(before, partsOf(to, newName));
}

function partsOf(release: FoundRelease, name: string): unknown {
  const layout = release.kind === 'indexed' ? findEnvironment(release.artifact.index, name) : undefined;
  if (layout === undefined) return undefined;
  // HieraCrypt's data is in none of these parts.
  const commit = layout.packages && [layout.commit, layout.packaging];
  return [commit, layout.roster?.digest, placements(layout).map(({ path, part }) => [path, part.digest])];
}

/** Node files are in no tree, yet they decide who collects from whom. */
export function sameSharing(one: Roster | null, other: Roster | null): boolean {
  const sharing = (roster: Roster | null): unknown => (roster?.rules ? [roster.members, roster.rules] : null);
  return isDeepStrictEqual(sharing(one), sharing(other));
}

export function sameFiles(one: string, other: string): boolean {
  function same(path: string): boolean {
    const [left, right] = [join(one, path), join(other, path)];
    const [a, b] = [lstatSync(left), lstatSync(right)];
    if (a.isSymbolicLink()) return b.isSymbolicLink() && readlinkSync(left) === readlinkSync(right);
    if (a.isFile())
      return (
        b.isFile() &&
        a.mode === b.mode &&
        a.size === b.size &&
        sameDigest(digestFileSync(left), digestFileSync(right))
      );
    if (!b.isDirectory()) return false;
    const names = (directory: string): string[] =>
      readdirSync(directory)
        .filter((name) => path !== '' || name !== DEPLOY_RECORD)
        .sort();
    const listed = names(left);
    return isDeepStrictEqual(listed, names(right)) && listed.every((name) => same(join(path, name)));
  }

  return same('');
}
