// Which of the files that an environment holds in clear are Hiera data. What is listed as public plays no part here,
// so the answer holds under any settings.
import { PupistryError } from '../basics/errors.js';
import { childPath } from '../basics/parents-of.js';
import { enrolledFolders } from '../format/enrolment.js';
import {
  COMPOSE_DIRECTORY,
  ENVIRONMENT_CONF,
  type EnvironmentLayout,
  FACTS_DIRECTORY,
  HIERARCHY_FILE,
  placements,
} from '../format/environment-layout.js';
import { CODE_FILE, DataRules } from '../hiera/data-rules.js';
import { parseHierarchy } from '../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../hiera/location.js';
import { type ClearFile, USUAL_ADVICE } from './exposure.js';
import type { ListPart, PartListing } from './part-listing.js';

/** An environment has one of these beside its hiera.yaml, and a module has none. */
const ENVIRONMENT_MARKS = ['Puppetfile', ENVIRONMENT_CONF, 'manifests/site.pp'];

const MODULE_ADVICE =
  'Take the module out of the Puppetfile, use a version without the data, or list its path in build.hieracrypt_public.';

export type Reason = Omit<ClearFile, 'path'>;

export interface Original {
  path: string;
  /** Such as "branch main", where a level could read it. Undefined for a file that only lies in a datadir. */
  place: string | undefined;
  /** It was data only before HieraCrypt, and may have become code since. */
  early: boolean;
  /** Its path in the submodule that has it. */
  inSubmodule?: string | undefined;
}

/** What the control repos show to be data, beyond what an environment's own hiera.yaml covers. */
export interface KnownData {
  /** Why a path of the control repo is data, if it is. */
  whyData(path: string): Reason | undefined;
  /** The data files that have or had the content with this id. */
  originalsOf(id: string): readonly Original[];
  /** If the content with this id is or was a control repo's hiera.yaml: what that makes data. */
  rulesOf(id: string): DataRules | undefined;
}

export const NOTHING_KNOWN: KnownData = {
  whyData: () => undefined,
  originalsOf: () => [],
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

/** Files that no level reads and no node needs, and that tell of every node. HieraCrypt withholds them with the data. */
export function whyForWorkstations(path: string): Reason | undefined {
  if (path.startsWith(`${FACTS_DIRECTORY}/`)) return { why: "holds a node's facts" };
  return path.startsWith(`${COMPOSE_DIRECTORY}/`) ? { why: 'is an input of "pupistry compose"' } : undefined;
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
  const forLevel = (level: string | undefined): Reason | undefined =>
    level === undefined ? undefined : { why: `is data for level "${level}"` };

  for (const { path: root, part } of placements(layout)) {
    const { files, symlinks } = await list(part);
    const inModule = root !== '';
    const mayBeCovered = !inModule || rules.reachesInto(root);
    const note = (path: string, reason: Reason | undefined): unknown =>
      reason && found.push({ path, ...reason, ...(inModule && { advice: MODULE_ADVICE }) });
    for (const folder of enrolledFolders([...files.map(([path]) => path), ...symlinks], 'any'))
      note(folder === '' ? root || '.' : childPath(root, folder), {
        why: 'has node files, so it is a control repo',
      });
    const copyAt = copyFinder(files, known, rules, inModule);
    for (const [inner, ids] of files) {
      const path = childPath(root, inner);
      if (path === control.hierarchy?.path) continue;
      note(
        path,
        (mayBeCovered ? forLevel(rules.levelOf(path)) : undefined) ??
          (inModule ? undefined : (whyForWorkstations(path) ?? known.whyData(path))) ??
          copyAt(inner, ids),
      );
    }
    // A module's symlink may stand for a directory of data. The control repo's are followed when it is built.
    for (const path of inModule && mayBeCovered ? symlinks.map((inner) => childPath(root, inner)) : [])
      note(path, forLevel(rules.levelOf(path) ?? rules.datadirAt(path)));
  }
  return found;
}

/** For a file that another branch or commit has as data. */
export function dataElsewhere(place: string): Reason {
  const why = `is data in ${place}, and hiera.yaml here no longer covers it`;
  if (!place.startsWith('branch ')) return { why };
  const wayOut = `If the hiera.yaml of ${place} is wrong, correct it, or leave that branch out with build.exclude_branches.`;
  return { why, advice: `${USUAL_ADVICE} ${wayOut}` };
}

/** Tells whether a file of one part is a copy of a data file. */
function copyFinder(
  files: PartListing['files'],
  known: KnownData,
  own: DataRules,
  inModule: boolean,
): (path: string, ids: readonly string[]) => Reason | undefined {
  const paths = new Set(files.map(([path]) => path));
  const isMarked = (folder: string): boolean => ENVIRONMENT_MARKS.some((mark) => paths.has(folder + mark));
  /** The folders that have a control repo's hiera.yaml. */
  const twins = files.flatMap(([path, ids]) => {
    if (!`${inModule ? '/' : ''}${path}`.endsWith(`/${HIERARCHY_FILE}`)) return [];
    const rules = ids.map((id) => known.rulesOf(id)).find((found) => found !== undefined);
    return rules === undefined ? [] : [{ folder: path.slice(0, -HIERARCHY_FILE.length), rules }];
  });
  // Sites copy defaults from modules, and small files are equal by chance, so in a module it takes a second sign.
  function isInCopyOfRepo(path: string, original: string): boolean {
    if (twins.some(({ folder }) => path.startsWith(folder))) return true;
    const folder = path.slice(0, -original.length);
    return `/${path}`.endsWith(`/${original}`) && isMarked(folder) && !paths.has(`${folder}metadata.json`);
  }
  function counts(path: string, { path: original, place, early, inSubmodule }: Original): boolean {
    if (place === undefined && own.levelOf(original) === undefined) return false;
    // The Puppetfile installs the submodule's repo.
    if (inModule && path === inSubmodule && !paths.has('metadata.json')) return true;
    return inModule ? isInCopyOfRepo(path, original) : !early;
  }
  return (path, ids) => {
    const same = ids.flatMap((id) => known.originalsOf(id)).find((original) => counts(path, original));
    if (!inModule && same?.path === path && same.place !== undefined) return dataElsewhere(same.place);
    // A fork's data may differ from all that history knows, but its hiera.yaml gives it away.
    const original =
      same?.path ??
      twins
        .filter(({ folder }) => path.startsWith(folder) && isMarked(folder) && !CODE_FILE.test(path))
        .map(({ folder, rules }) => ({ inner: path.slice(folder.length), rules }))
        .find(({ inner, rules }) => rules.levelOf(inner) !== undefined)?.inner;
    if (original === undefined) return undefined;
    return {
      why: `is a copy of ${original}${same?.place === undefined ? '' : ` in ${same.place}`}`,
      original,
    };
  };
}
