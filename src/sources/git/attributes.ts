import { join } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { childPath } from '../../basics/parents-of.js';
import { MiB } from '../../basics/units.js';
import type { CommitTree } from './commit-tree.js';
import type { TreeItem } from './tree-object.js';

const LARGEST_ATTRIBUTES_FILE = 16 * MiB;
/** Where lines end in LF and no filter is configured, only these attributes change a file at checkout. */
const CONVERTING_ATTRIBUTE = /eol=crlf|\bident\b|working-tree-encoding/;
const ATTRIBUTES = ['eol', 'ident', 'working-tree-encoding'];

/**
 * Has git write out the files that .gitattributes may change, and returns where each is. Git does the matching
 * and converting, so that both are exactly a checkout's. Most trees have no such file, and cost no process.
 */
export async function convertFiles(
  tree: CommitTree,
  items: readonly TreeItem[],
  makeScratch: (parent: string) => string,
): Promise<Map<string, string>> {
  const files = items.filter(({ kind }) => kind === 'file' || kind === 'executable');
  const { repository, placement } = tree;
  if (repository === undefined || !(await mayConvert(tree, [...placement.inherited, ...files])))
    return new Map();

  const { git: runner, directory } = repository;
  const scratch = makeScratch(directory);
  async function git(args: string[], paths: readonly string[] = []): Promise<string[]> {
    const { ok, stdout, complaint } = await runner.run({
      directory,
      args: [`--work-tree=${scratch}`, '-c', 'core.protectNTFS=false', ...args],
      variables: { GIT_INDEX_FILE: join(scratch, '.git-index') },
      cwd: scratch,
      input: paths.map((path) => `${path}\0`).join(''),
    });
    if (!ok)
      throw await tree.explainFailure(files, new PupistryError(`Cannot apply .gitattributes: ${complaint}.`));
    return stdout.toString().split('\0').slice(0, -1);
  }

  await git(['read-tree', placement.top]);
  const answers = await git(
    ['check-attr', '--cached', '-z', '--stdin', ...ATTRIBUTES],
    files.map(({ path }) => childPath(placement.folder, path)),
  );
  const affected = new Set<string>();
  for (let n = 0; n < answers.length; n += 3) {
    const [path = '', , value = ''] = answers.slice(n, n + 3);
    if (!['unspecified', 'unset', 'lf'].includes(value)) affected.add(path);
  }
  if (affected.size === 0) return new Map();
  const written = await git(['checkout-index', '--temp', '-z', '--stdin'], [...affected]);
  return new Map(
    written.map((line) => [
      line.slice(line.indexOf('\t') + 1 + childPath(placement.folder, '').length),
      join(scratch, line.slice(0, line.indexOf('\t'))),
    ]),
  );
}

async function mayConvert(tree: CommitTree, files: readonly TreeItem[]): Promise<boolean> {
  for (const file of files.filter(({ name }) => name === '.gitattributes')) {
    if (CONVERTING_ATTRIBUTE.test((await tree.content(file, LARGEST_ATTRIBUTES_FILE)).toString('latin1')))
      return true;
  }
  return false;
}
