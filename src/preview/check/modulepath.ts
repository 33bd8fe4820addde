import { posix } from 'node:path';
import picomatch from 'picomatch';
import { parentOf } from '../../artifact/tree-shape.js';
import { compareBytes } from '../../basics/text.js';
import { type Located, located } from './result.js';
import { type Tree, below, globIn } from './tree.js';

const MODULE_NAME = /^[a-z][a-z0-9_]*$/;

/** The modules that Puppet finds, by their paths in the environment. Of two with one name, the first hides the other. */
export function findModules(
  tree: Tree,
  modulepath: string | undefined,
  installed: ReadonlySet<string>,
): { paths: string[]; notes: Located[] } {
  const { names } = tree;
  const directories = names.items
    .map(({ path }) => path)
    .filter((path) => names.typeOf(names.realPath(path)) === 'directory')
    .sort(compareBytes);
  const searched = searchedDirectories(modulepath ?? 'modules', directories);
  const byName = new Map<string, string>();
  const notes: Located[] = [];
  for (const parent of searched) {
    const real = names.realPath(parent);
    for (const found of directories.filter((directory) => parentOf(directory) === real)) {
      const name = posix.basename(found);
      const path = below(parent, name);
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

/** As on a node, modules/ comes first when the path leaves it out. */
function searchedDirectories(modulepath: string, directories: readonly string[]): string[] {
  const listed = modulepath
    .split(':')
    .filter((entry) => entry !== '' && !/^[/$]/.test(entry))
    .map((entry) => posix.normalize(`${entry}/`).replace(/^\.\/$|\/$/, ''))
    .flatMap((entry) =>
      /[*?[{]/.test(entry) ? directories.filter((path) => picomatch.isMatch(path, entry)) : entry,
    );
  const hasModules = listed.some((path) => `${path}/`.startsWith('modules/'));
  return [...new Set(hasModules ? listed : ['modules', ...listed])];
}
