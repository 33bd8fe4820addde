// Whether a commit has a roster, told from a few of git's trees and without reading a node file.
import { PupistryError } from '../../basics/errors.js';
import { MiB } from '../../basics/units.js';
import {
  ENROLMENT_DIRECTORIES,
  HIERACRYPT_DIRECTORY,
  OPERATORS_FILE,
  PUPISTRY_DIRECTORY,
  SHARING_FILE,
} from '../../format/data-package.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import type { TreeItem } from '../../sources/git/tree-object.js';

export const LARGEST_ROSTER_SOURCE = 1 * MiB;

export interface RosterSources {
  sharing: TreeItem | undefined;
  operators: TreeItem | undefined;
  /** Equal for commits that give an environment the same roster. */
  key: unknown;
}

/** Undefined when the commit has none of the roster's files and folders. */
export async function findRosterSources(tree: CommitTree): Promise<RosterSources | undefined> {
  const top = await tree.walkTo(PUPISTRY_DIRECTORY);
  if (top?.kind === 'symlink') await refuseLinkedFolder(tree);
  if (top?.kind !== 'directory') return undefined;
  const [sharing, operators] = [await tree.findFile(SHARING_FILE), await tree.findFile(OPERATORS_FILE)];
  const found = [sharing, operators];
  for (const path of ENROLMENT_DIRECTORIES) found.push(await tree.walkTo(path));
  if (found.every((item) => item === undefined)) return undefined;
  const key = [top, await tree.walkTo(HIERACRYPT_DIRECTORY), ...found].map((item) => item?.id);
  return { sharing, operators, key: [key, tree.additionsKey] };
}

/** A node would find rules there, and no roster. */
async function refuseLinkedFolder(tree: CommitTree): Promise<void> {
  for (const file of [SHARING_FILE, OPERATORS_FILE]) {
    if ((await tree.findFile(file, { allowBrokenLink: true })) === undefined) continue;
    throw new PupistryError(`${PUPISTRY_DIRECTORY} is a symlink, through which ${file} cannot be read.`, {
      advice: 'Make it a directory.',
    });
  }
}
