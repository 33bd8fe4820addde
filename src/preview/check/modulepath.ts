import { posix } from 'node:path';
import { parentOf } from '../../artifact/tree-shape.js';
import { childPath } from '../../basics/parents-of.js';
import { compareBytes } from '../../basics/text.js';
import type { EnvironmentConf } from '../../puppet/environment-conf.js';
import { searchedDirectories } from '../../puppet/modulepath.js';
import { type Located, located } from './result.js';
import { type CheckedTree, globIn } from './tree.js';

const MODULE_NAME = /^[a-z][a-z0-9_]*$/;

export interface FoundModules {
  paths: string[];
  notes: Located[];
}

/** The modules that Puppet finds, by their paths in the environment. Of two with one name, the first hides the other. */
export async function findModules(
  tree: CheckedTree,
  conf: EnvironmentConf,
  installed: ReadonlySet<string>,
): Promise<FoundModules> {
  const { names } = tree;
  const directories = names.items
    .map(({ path }) => path)
    .filter((path) => names.typeOf(names.realPath(path)) === 'directory')
    .sort(compareBytes);
  const searched = await searchedDirectories(conf, directories);
  const byName = new Map<string, string>();
  const notes: Located[] = [];
  for (const parent of searched) {
    const real = names.realPath(parent);
    for (const found of directories.filter((directory) => parentOf(directory) === real)) {
      const name = posix.basename(found);
      const path = childPath(parent, name);
      if (MODULE_NAME.test(name)) byName.set(name, byName.get(name) ?? path);
      else if (installed.has(found) || globIn(tree, path, 'manifests/*.pp').length > 0) {
        const message =
          "Puppet ignores this module: only lower-case letters, digits and _ can be in a module's name.";
        notes.push(located('warning', path, message));
      }
    }
  }
  return { paths: [...byName.values()], notes };
}
