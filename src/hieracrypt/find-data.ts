// Which of the files that an environment holds in clear are Hiera data. What is listed as public plays no part here,
// so the answer holds under any settings.
import { PupistryError } from '../basics/errors.js';
import { childPath } from '../basics/parents-of.js';
import {
  ENVIRONMENT_CONF,
  type EnvironmentLayout,
  FACTS_DIRECTORY,
  HIERARCHY_FILE,
  placements,
} from '../format/environment-layout.js';
import { DataRules } from '../hiera/data-rules.js';
import { parseHierarchy } from '../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../hiera/location.js';
import { enrolledFolders } from './enrolment.js';
import type { ClearFile } from './exposure.js';
import type { ListPart, PartListing } from './part-listing.js';

/** An environment has one of these beside its hiera.yaml, and a module has none. */
const ENVIRONMENT_MARKS = ['Puppetfile', ENVIRONMENT_CONF, 'manifests/site.pp'];

/** What the control repos show to be data, beyond what an environment's own hiera.yaml covers. */
export interface KnownData {
  /** Why a path of the control repo is data, if it is. */
  whyData(path: string): string | undefined;
  /** The data file that has or had the content with this id. */
  originalOf(id: string, inModule: boolean): string | undefined;
  /** If the content with this id is or was a control repo's hiera.yaml: what that makes data. */
  rulesOf(id: string): DataRules | undefined;
}

export const NOTHING_KNOWN: KnownData = {
  whyData: () => undefined,
  originalOf: () => undefined,
  rulesOf: () => undefined,
};

/** Undefined for a hiera.yaml that no build accepts, and under which nothing was ever withheld. */
export function dataRulesOf(content: Uint8Array): DataRules | undefined {
  try {
    return new DataRules(parseHierarchy(content, ANY_SURROUNDINGS));
  } catch (error) {
    if (error instanceof PupistryError) return undefined;
    throw error;
  }
}

export function rulesOfPart({ hierarchy }: PartListing): DataRules | undefined {
  return hierarchy === null ? undefined : dataRulesOf(Buffer.from(hierarchy.content, 'base64'));
}

export async function findClearData(
  layout: EnvironmentLayout,
  list: ListPart,
  known: KnownData,
): Promise<ClearFile[]> {
  const control = await list(layout.control);
  const rules = rulesOfPart(control);
  if (rules === undefined) return [{ path: '.', why: 'has no hiera.yaml that tells its data from its code' }];
  const found: ClearFile[] = [];
  const forLevel = (level: string | undefined): string | undefined =>
    level === undefined ? undefined : `is data for level "${level}"`;

  for (const { path: root, part } of placements(layout)) {
    const { files, symlinks } = await list(part);
    const inModule = root !== '';
    const mayBeCovered = !inModule || rules.reachesInto(root);
    for (const folder of enrolledFolders([...files.map(([path]) => path), ...symlinks])) {
      const path = folder === '' ? root || '.' : childPath(root, folder);
      found.push({ path, why: 'has node files, so it is a control repo' });
    }
    const inCopies = dataInCopies(files, known, inModule);
    for (const [inner, ids] of files) {
      const path = childPath(root, inner);
      if (path === control.hierarchy?.path) continue;
      const why =
        (mayBeCovered ? forLevel(rules.levelOf(path)) : undefined) ??
        (inModule
          ? undefined
          : path.startsWith(`${FACTS_DIRECTORY}/`)
            ? "holds a node's facts"
            : known.whyData(path));
      const original =
        ids.map((id) => known.originalOf(id, inModule)).find((other) => other !== undefined) ??
        inCopies.get(inner);
      if (why !== undefined) found.push({ path, why });
      else if (original !== undefined) found.push({ path, why: `is a copy of ${original}`, original });
    }
    // A module's symlink may stand for a directory of data. The control repo's are followed when it is built.
    for (const path of inModule && mayBeCovered ? symlinks.map((inner) => childPath(root, inner)) : []) {
      const why = forLevel(rules.levelOf(path) ?? rules.datadirAt(path));
      if (why !== undefined) found.push({ path, why });
    }
  }
  return found;
}

/** A fork's data may differ from all that history knows, but its hiera.yaml gives it away. Maps each file to its original. */
function dataInCopies(files: PartListing['files'], known: KnownData, inModule: boolean): Map<string, string> {
  const originals = new Map<string, string>();
  for (const [path, ids] of files) {
    if (!`${inModule ? '/' : ''}${path}`.endsWith(`/${HIERARCHY_FILE}`)) continue;
    const rules = ids.map((id) => known.rulesOf(id)).find((found) => found !== undefined);
    if (rules === undefined) continue;
    const folder = path.slice(0, -HIERARCHY_FILE.length);
    const inside = files
      .filter(([other]) => other.startsWith(folder))
      .map(([other]) => other.slice(folder.length));
    if (!ENVIRONMENT_MARKS.some((mark) => inside.includes(mark))) continue;
    for (const other of inside) if (rules.levelOf(other) !== undefined) originals.set(folder + other, other);
  }
  return originals;
}
