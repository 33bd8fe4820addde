// A misspelt name in pupistry/ is passed over, and so takes away every rule or node that it was meant to hold.
import { distance } from 'fastest-levenshtein';
import { PupistryError } from '../../basics/errors.js';
import { excerpt } from '../../basics/text.js';
import {
  ENROLMENT_DIRECTORIES,
  OPERATORS_FILE,
  PUPISTRY_DIRECTORY,
  SECRETS_DIRECTORY,
  SHARING_FILE,
} from '../../format/data-package.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import type { TreeItem } from '../../sources/git/tree-object.js';

interface Known {
  path: string;
  isFolder: boolean;
}

const KNOWN: readonly Known[] = [
  ...[SHARING_FILE, OPERATORS_FILE].map((path) => ({ path, isFolder: false })),
  ...[...ENROLMENT_DIRECTORIES, SECRETS_DIRECTORY].map((path) => ({ path, isFolder: true })),
];
/** Others, such as .md and .bak, say that the file is not meant to be read. */
const ENDINGS = /(\.([yaml]{2,5}|json|txt|conf|pub|keys|d))+$/;
const OTHER_WORDS = ['notes', 'modes', 'codes'];

/** Returns warnings. A site may have had a folder of this name before 3.3.0, so only one that uses it as ours is refused. */
export async function checkNames(tree: CommitTree): Promise<string[]> {
  const top = await tree.walkTo(PUPISTRY_DIRECTORY);
  if (top?.kind !== 'directory') return [];
  const items = await tree.childrenOf(top);
  const present = KNOWN.filter((known) => items.some((item) => isExactly(item, known)));
  return items.flatMap((item) => {
    // Reading the node files says more of a file in their folder's place.
    if (ENROLMENT_DIRECTORIES.includes(item.path)) return [];
    const meant = KNOWN.find((known) => !isExactly(item, known) && isNear(item, known));
    if (meant === undefined) return [];
    const message = `${excerpt(item.path)} is not read. Did you mean the ${meant.isFolder ? 'folder' : 'file'} ${meant.path}?`;
    if (present.length === 0 || present.includes(meant)) return [message];
    throw new PupistryError(message, { advice: `Rename it, or move it out of ${PUPISTRY_DIRECTORY}/.` });
  });
}

/** Whatever reads a symlink judges where it leads. */
function isExactly({ path, kind }: TreeItem, known: Known): boolean {
  return path === known.path && (kind === 'symlink' || (kind === 'directory') === known.isFolder);
}

/** Stricter than a suggestion, since it can stop a build: one slip of a letter, or the letters out of order. */
function isNear(item: TreeItem, known: Known): boolean {
  const [given, wanted] = [stemOf(item.path), stemOf(known.path)];
  if (given === wanted) return true;
  if ((item.kind === 'directory') !== known.isFolder || OTHER_WORDS.includes(given)) return false;
  const letters = (stem: string): string => [...stem].sort().join('');
  return distance(given, wanted) === 1 || letters(given) === letters(wanted);
}

function stemOf(path: string): string {
  return path
    .slice(PUPISTRY_DIRECTORY.length + 1)
    .trim()
    .toLowerCase()
    .replace(ENDINGS, '');
}
