// The roster of a commit or a working tree.
import { PupistryError } from '../../basics/errors.js';
import { formatBytes } from '../../basics/units.js';
import { factsToJson } from '../../facts/facts.js';
import {
  ENROLMENT_DIRECTORIES,
  NEWER_MARKER,
  OPERATORS_FILE,
  PUPISTRY_DIRECTORY,
  inEnrolmentDirectory,
} from '../../format/data-package.js';
import { rosterPath } from '../../format/artifact-index.js';
import { ROSTER_LIMITS, type Roster } from '../../format/roster.js';
import { controlFiles } from '../../hieracrypt/commit-data.js';
import { makePackagePart } from '../../hieracrypt/package-part.js';
import { type Enrolled, findReaderFiles, readEnrolled } from '../../hieracrypt/readers.js';
import type { Settings } from '../../settings/schema.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import { type MadeRoster, makeRoster } from './make-roster.js';
import { parseOperators } from './operators.js';
import { parseRules } from './rules-file.js';
import { LARGEST_ROSTER_SOURCE, findRosterSources } from './sources.js';

export interface ReadRoster extends MadeRoster {
  /** The node files and group files, with all of their facts. */
  enrolled: Enrolled[];
  /** What stays out of the artifact. */
  omitted: string[];
}

export async function rosterOfTree(
  settings: Settings,
  tree: CommitTree,
  environment: string,
): Promise<ReadRoster | null> {
  const sources = await findRosterSources(tree);
  if (sources === undefined) return null;
  const { sharing, operators } = sources;
  const control = await controlFiles(tree);
  const hasNodes = findReaderFiles(control.items.filter(({ path }) => inEnrolmentDirectory(path))).length > 0;
  if (!hasNodes && sharing === undefined && operators === undefined) return null;
  const enrolled = await readEnrolled(control);
  const { roster, warnings } = makeRoster({
    environment,
    enrolled,
    operators: operators ? parseOperators(await tree.content(operators, LARGEST_ROSTER_SOURCE)) : [],
    rules: sharing ? parseRules(await tree.content(sharing, LARGEST_ROSTER_SOURCE)) : null,
  });

  const paths = control.items.map(({ path }) => path);
  if (settings.build.hieracrypt && hasNodes && !paths.includes(NEWER_MARKER)) {
    warnings.push(
      `${NEWER_MARKER} is missing, so a Pupistry before 3.3.0 would give the nodes in ${PUPISTRY_DIRECTORY}/ no data or, without build.hieracrypt, could publish it in clear. Commit a file of that name with any text, as "pupistry nodes add" writes.`,
    );
  }
  const isKept = (path: string): boolean =>
    path.startsWith(`${PUPISTRY_DIRECTORY}/`) && path !== OPERATORS_FILE && !inEnrolmentDirectory(path);
  const omitted = paths.some(isKept) ? [...ENROLMENT_DIRECTORIES, OPERATORS_FILE] : [PUPISTRY_DIRECTORY];
  return { roster, warnings, enrolled, omitted };
}

export function packRoster(roster: Roster, environment: string): ReturnType<typeof makePackagePart> {
  const packed = makePackagePart(rosterPath(environment), Buffer.from(factsToJson(roster)), 'frame');
  if (packed.part.size > ROSTER_LIMITS.bytes) {
    throw new PupistryError(
      `Its list of enrolled nodes and rules would be above ${formatBytes(ROSTER_LIMITS.bytes)}, which nodes refuse.`,
      {
        advice: 'Use groups, or name fewer facts in the rules.',
      },
    );
  }
  return packed;
}
