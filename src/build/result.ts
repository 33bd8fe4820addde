import { formatTable } from '../basics/table.js';
import { plural } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { shortId } from '../format/names.js';
import type { BuildBase, LocalBuild } from '../workstation/last-build.js';
import type { Carried } from './carry-over.js';
import type { BuildProblem } from './findings.js';

export interface BuiltEnvironment {
  name: string;
  branch: string;
  source: string;
  commit: string;
  moduleCount: number;
  /** Taken from the live release as it is. */
  carriedOver: boolean;
  /** Made by `build --from`, now or before it was carried over. */
  workingTree: boolean;
}

/** What `build --json` prints. */
export interface BuildResult {
  version: string;
  tarball: { file: string; length: number; sha256: string };
  environments: BuiltEnvironment[];
  removed: string[];
  basedOn: BuildBase;
  /** Empty unless --keep-going met broken environments. */
  problems: BuildProblem[];
  /** Only if it could not decrypt, and so cannot be pushed. */
  standIns?: true;
}

export function buildResult(
  { index, tarball, tarballFile, standIns }: LocalBuild,
  carried: Carried,
  problems: BuildProblem[],
): BuildResult {
  const carriedNames = new Set(carried.layouts.map(({ name }) => name));
  return {
    version: index.version,
    tarball: { file: tarballFile, length: tarball.length, sha256: tarball.sha256 },
    environments: index.environments.map(
      ({ name, branch, source, commit, modules, workingTree = false }) => ({
        name,
        branch,
        source,
        commit,
        moduleCount: modules.length,
        carriedOver: carriedNames.has(name),
        workingTree,
      }),
    ),
    removed: carried.removed,
    basedOn: carried.basedOn,
    problems,
    ...(standIns !== null && { standIns: true }),
  };
}

export function describeBuild({ version, tarball, environments }: BuildResult): string {
  const rows = environments.map(({ name, commit, moduleCount, carriedOver, workingTree }) => [
    name,
    shortId(commit),
    plural(moduleCount, 'module'),
    [workingTree && 'working tree', carriedOver && 'carried over'].filter(Boolean).join(', '),
  ]);
  return `${formatTable(rows, '  ')}\nBuilt ${version}: ${plural(environments.length, 'environment')}, ${formatBytes(tarball.length)}.`;
}
