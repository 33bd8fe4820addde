// The files of a control repo that describe hosts. A host is sent its own facts by themselves, and none of these.
import { partFile } from '../artifact/artifact.js';
import { wholeFile } from '../artifact/package-part.js';
import { readPart } from '../artifact/read-part.js';
import type { TreeEntry } from '../artifact/tree-entry.js';
import { PupistryError } from '../basics/errors.js';
import { inHieracryptDirectory } from '../format/data-package.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { HIERARCHY_FILE, LARGEST_HIERARCHY, parseHierarchy } from '../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../hiera/location.js';
import { DataRules } from '../hiera/withheld.js';

const FACTS_DIRECTORY = 'facts';

/**
 * The build does not say where a checkout is, so a file of the environment counts as one of `hostFiles` when that
 * one's path ends with its own. What Hiera could read stays, wherever it is.
 */
export async function othersFactsRule(
  layout: EnvironmentLayout,
  partsDirectory: string,
  hostFiles: readonly string[],
): Promise<(entry: TreeEntry) => boolean> {
  const endings = new Set(
    hostFiles.flatMap((file) => file.split('/').map((_, start, names) => names.slice(start).join('/'))),
  );
  const rules = await readDataRules(layout, partsDirectory);
  const inModule = (path: string): boolean =>
    layout.modules.some((module) => `${path}/`.startsWith(`${module.path}/`));
  return ({ type, path }) => {
    if (inHieracryptDirectory(path)) return true;
    const named = `${path}/`.startsWith(`${FACTS_DIRECTORY}/`) || (type === 'file' && endings.has(path));
    return named && !inModule(path) && rules?.levelOf(path) === undefined;
  };
}

async function readDataRules({ control }: EnvironmentLayout, parts: string): Promise<DataRules | undefined> {
  for await (const entry of readPart(partFile(parts, control), control)) {
    if (entry.type !== 'file' || entry.path !== HIERARCHY_FILE || entry.size > LARGEST_HIERARCHY) continue;
    try {
      return new DataRules(parseHierarchy(await wholeFile(entry), ANY_SURROUNDINGS));
    } catch (error) {
      // Puppet takes hierarchies that we cannot follow, and reports those that it cannot.
      if (!(error instanceof PupistryError)) throw error;
    }
  }
  return undefined;
}
