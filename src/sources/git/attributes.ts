// Git itself matches and applies .gitattributes, so that both are exactly a checkout's. Most trees need neither, and cost no process.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { childPath } from '../../basics/parents-of.js';
import { MiB } from '../../basics/units.js';
import type { CommitTree } from './commit-tree.js';
import { type TreeItem, isFile } from './tree-object.js';

const LARGEST_ATTRIBUTES_FILE = 16 * MiB;
/** Where lines end in LF, only these attributes change a file at checkout. */
const CHANGING_ATTRIBUTE = /eol=crlf|\bident\b|working-tree-encoding|\bfilter=/;
const ATTRIBUTES = ['eol', 'ident', 'working-tree-encoding', 'filter'];

export interface Attributes {
  /** The name of each file's filter, by its path. No filter is ever run. */
  filters: Map<string, string>;
  /** The files that a checkout may convert. */
  convertible: string[];
  /** Writes them out, and returns where each is until `close`. */
  convert(): Promise<Map<string, string>>;
  close(): void;
}

/** `items` are the tree's own, and none of a submodule's. Undefined when no attribute can change them. */
export async function readAttributes(
  tree: CommitTree,
  items: readonly TreeItem[],
): Promise<Attributes | undefined> {
  const files = items.filter(isFile);
  const { repository, placement } = tree;
  if (repository === undefined || !(await mayChange(tree, [...placement.inherited, ...files])))
    return undefined;

  const { git: runner, directory } = repository;
  const scratch = mkdtempSync(join(directory, 'converted-'));
  const close = (): void => rmSync(scratch, { recursive: true, force: true });
  const inFolder = (path: string): string => path.slice(childPath(placement.folder, '').length);
  async function git(args: string[], paths: readonly string[] = []): Promise<string[]> {
    const { ok, stdout, complaint } = await runner.run({
      directory,
      args: [`--work-tree=${scratch}`, '-c', 'core.protectNTFS=false', ...args],
      variables: { GIT_INDEX_FILE: join(scratch, '.git-index') },
      cwd: scratch,
      input: paths.map((path) => `${childPath(placement.folder, path)}\0`).join(''),
    });
    if (ok) return stdout.toString().split('\0').slice(0, -1);
    close();
    throw await tree.explainFailure(files, new PupistryError(`Cannot apply .gitattributes: ${complaint}.`));
  }

  await git(['read-tree', placement.top]);
  const answers = await git(
    ['check-attr', '--cached', '-z', '--stdin', ...ATTRIBUTES],
    files.map(({ path }) => path),
  );
  const [filters, affected] = [new Map<string, string>(), new Set<string>()];
  for (let n = 0; n < answers.length; n += 3) {
    const [path = '', name, value = ''] = answers.slice(n, n + 3);
    if (['unspecified', 'unset'].includes(value)) continue;
    if (name !== 'filter' && value !== 'lf') affected.add(inFolder(path));
    if (name === 'filter' && value !== 'set' && value !== '') filters.set(inFolder(path), value);
  }
  // A conversion would apply to the pointer, not to the content that takes its place.
  const convertible = files.flatMap(({ path, origin }) => (affected.has(path) && !origin ? path : []));
  async function convert(): Promise<Map<string, string>> {
    const written = await git(['checkout-index', '--temp', '-z', '--stdin'], convertible);
    return new Map(
      written.map((line) => [
        inFolder(line.slice(line.indexOf('\t') + 1)),
        join(scratch, line.slice(0, line.indexOf('\t'))),
      ]),
    );
  }
  return { filters, convertible, convert, close };
}

export async function filtersOf(tree: CommitTree, items: readonly TreeItem[]): Promise<Map<string, string>> {
  const attributes = await readAttributes(tree, items);
  attributes?.close();
  return attributes?.filters ?? new Map<string, string>();
}

async function mayChange(tree: CommitTree, files: readonly TreeItem[]): Promise<boolean> {
  for (const file of files.filter(({ name }) => name === '.gitattributes')) {
    if (CHANGING_ATTRIBUTE.test((await tree.content(file, LARGEST_ATTRIBUTES_FILE)).toString('latin1')))
      return true;
  }
  return false;
}
