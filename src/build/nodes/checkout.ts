// The node files of the checkout that a command is run in.
import { existsSync } from 'node:fs';
import { lstat, readdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { readEach } from '../../basics/bounded-read.js';
import { PupistryError, UsageError } from '../../basics/errors.js';
import { unlessAbsent } from '../../basics/files.js';
import { compareBytes } from '../../basics/text.js';
import {
  ENROLMENT_DIRECTORIES,
  PUPISTRY_DIRECTORY,
  READER_DIRECTORIES,
  type Reader,
  sameReader,
} from '../../format/data-package.js';
import { ENVIRONMENT_CONF, HIERARCHY_FILE } from '../../format/environment-layout.js';
import type { Item } from '../../hiera/file-tree.js';
import { type ControlFiles, readerAt } from '../../hieracrypt/readers.js';

/** Without HieraCrypt, a control repo need have no hiera.yaml. */
const OTHER_MARKS = ['Puppetfile', ENVIRONMENT_CONF, 'manifests/site.pp', ...ENROLMENT_DIRECTORIES];

/** Its items are those in the folders of node files. */
export interface Checkout extends ControlFiles {
  root: string;
}

export async function openCheckout(directory: string, { needsHierarchy = false } = {}): Promise<Checkout> {
  const root = requireRoot(resolve(directory), needsHierarchy);
  if (!needsHierarchy && (await unlessAbsent(lstat(join(root, PUPISTRY_DIRECTORY))))?.isDirectory() === false)
    throw new PupistryError(`${join(root, PUPISTRY_DIRECTORY)} must be a directory.`, {
      advice: 'Move it away.',
    });
  const items: Item[] = [];
  async function visit(path: string): Promise<void> {
    const status = await unlessAbsent(lstat(join(root, path)));
    if (status === undefined) return;
    if (status.isSymbolicLink()) items.push({ type: 'symlink', path, target: '' });
    else if (!status.isDirectory()) items.push({ type: 'file', path });
    else
      for (const name of (await readdir(join(root, path))).sort(compareBytes)) await visit(`${path}/${name}`);
  }
  for (const folder of [...READER_DIRECTORIES, ...ENROLMENT_DIRECTORIES]) await visit(folder);

  return { root, items, read: (paths, limit) => readEach(root, paths, limit) };
}

/** The files that have this name, in any case and directory. A build allows one. */
export function filesOf({ items }: Checkout, reader: Reader): string[] {
  return items
    .flatMap(({ path }) => readerAt(path) ?? [])
    .filter((found) => sameReader(found, reader))
    .map(({ file }) => file);
}

function requireRoot(start: string, needsHierarchy: boolean): string {
  // Other tools have a manifests/ too, so it counts only when there is no better mark.
  const root = needsHierarchy
    ? findRoot(start, [HIERARCHY_FILE])
    : (findRoot(start, [HIERARCHY_FILE, ...OTHER_MARKS]) ?? findRoot(start, ['manifests']));
  if (root === undefined)
    throw new UsageError(
      `${start} is not in a control repo: there is no ${HIERARCHY_FILE}${needsHierarchy ? '' : ', Puppetfile or manifests/'} there or above.`,
      { advice: 'Run this in a checkout of the control repo, inside build.subdirectory if that is set.' },
    );
  return root;
}

function findRoot(start: string, marks: readonly string[]): string | undefined {
  let [nearest, outermost, inRepository]: (string | undefined)[] = [];
  for (let directory = start; ; directory = dirname(directory)) {
    if (marks.some((mark) => existsSync(join(directory, mark))))
      [nearest, outermost] = [nearest ?? directory, directory];
    // A module has a hiera.yaml too, so the one that is highest in the repository comes first.
    const isTop = existsSync(join(directory, '.git'));
    if (isTop && outermost === directory) return directory;
    if (isTop) inRepository ??= outermost;
    if (directory === dirname(directory)) break;
  }
  return inRepository ?? nearest;
}
