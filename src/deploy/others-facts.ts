// The files of a control repo that describe hosts. A host is sent its own facts by themselves, and none of these.
import { partFile } from '../artifact/artifact.js';
import { readPart } from '../artifact/read-part.js';
import { type TreeEntry, wholeFile } from '../artifact/tree-entry.js';
import { PupistryError } from '../basics/errors.js';
import { inHieracryptDirectory } from '../format/data-package.js';
import { type EnvironmentLayout, HIERARCHY_FILE } from '../format/environment-layout.js';
import { DataRules } from '../hiera/data-rules.js';
import { LARGEST_HIERARCHY, parseHierarchy } from '../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../hiera/location.js';
import { whyForWorkstations } from '../hieracrypt/find-data.js';

/**
 * The build does not say where a checkout is, so a file of the environment counts as one of `hostFiles` when that
 * one's path ends with its own. What Hiera could read stays, wherever it is.
 */
export async function othersFactsRule(
  layout: EnvironmentLayout,
  partsDirectory: string,
  hostFiles: readonly string[],
  warn: (message: string) => void,
): Promise<(entry: TreeEntry) => boolean> {
  const endings = new Set(
    hostFiles.flatMap((file) => file.split('/').map((_, start, names) => names.slice(start).join('/'))),
  );
  const rules = await readDataRules(layout, partsDirectory);
  const inModule = (path: string): boolean =>
    layout.modules.some((module) => `${path}/`.startsWith(`${module.path}/`));
  let warned = false;
  return ({ type, path }) => {
    if (inHieracryptDirectory(path)) return true;
    const named = whyForWorkstations(`${path}/`) !== undefined || (type === 'file' && endings.has(path));
    if (!named || inModule(path)) return false;
    if (rules !== 'unknown') return rules?.levelOf(path) === undefined;
    if (type === 'file' && !warned) {
      warned = true;
      warn(
        `Files that describe hosts, such as ${path}, are not sent. There is no telling from ${HIERARCHY_FILE} of ${layout.name} whether Hiera reads them.`,
      );
    }
    return true;
  };
}

/** Undefined where there is no hierarchy. */
async function readDataRules(
  { control }: EnvironmentLayout,
  parts: string,
): Promise<DataRules | 'unknown' | undefined> {
  for await (const entry of readPart(partFile(parts, control), control)) {
    if (entry.path !== HIERARCHY_FILE) continue;
    if (entry.type !== 'file' || entry.size > LARGEST_HIERARCHY) return 'unknown';
    try {
      return new DataRules(parseHierarchy(await wholeFile(entry), ANY_SURROUNDINGS));
    } catch (error) {
      // Puppet takes hierarchies that we cannot follow, and reports those that it cannot.
      if (!(error instanceof PupistryError)) throw error;
      return 'unknown';
    }
  }
  return undefined;
}
