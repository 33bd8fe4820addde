// Taking a level out of hiera.yaml, or a slip in a datadir, makes ordinary files of what was data.
import { PupistryError, UsageError, inContext } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { someOf } from '../basics/text.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { fetchCode } from '../environment/lay-out.js';
import type { IndexedEnvironment } from '../format/artifact-index.js';
import {
  DEPLOY_RECORD,
  type EnvironmentLayout,
  FACTS_DIRECTORY,
  HIERARCHY_FILE,
  findEnvironment,
  placements,
} from '../format/environment-layout.js';
import type { Release } from '../format/statement.js';
import { type CommitData, type OpenCommitData, withCommitData } from '../hieracrypt/commit-data.js';
import type { Workstation } from '../workstation/workstation.js';

const NAMED = 5;

export type LiveEnvironment = IndexedEnvironment & { release: Release };

/** Both lists are of encrypted environments. A new one is compared with all that are live, since it began as one of them. */
export function refuseUncoveredData(
  workstation: Workstation,
  built: readonly IndexedEnvironment[],
  live: readonly LiveEnvironment[],
): Promise<void> {
  return withCommitData(workstation.context, async (open) => {
    for (const environment of built) {
      const namesakes = live.filter(({ name }) => name === environment.name);
      const earlier = namesakes.length > 0 ? namesakes : live;
      if (
        earlier.some(
          ({ commit, subdirectory }) =>
            commit === environment.commit && subdirectory === environment.subdirectory,
        )
      )
        continue;
      const paths = await findUncovered(workstation, open, environment, earlier);
      if (paths.length === 0) continue;
      throw new UsageError(
        `${HIERARCHY_FILE} of ${environment.name} no longer covers ${someOf(paths, NAMED)}, so this would publish in clear what the live release withholds.`,
        {
          advice: `Correct ${HIERARCHY_FILE}, delete those files, or list them in build.hieracrypt_public. Then build again.`,
        },
      );
    }
  });
}

async function findUncovered(
  workstation: Workstation,
  open: OpenCommitData,
  environment: IndexedEnvironment,
  earlier: readonly LiveEnvironment[],
): Promise<string[]> {
  const current = await open(environment);
  if (current === undefined) return [];
  const hierarchies = new Set([await current.hierarchyId()]);
  const wasWithheld = new Set<string>();
  for (const live of earlier) {
    // Another workstation may spell the repo's address differently.
    const old = await open({ ...live, source: environment.source });
    if (old === undefined || hierarchies.has(await old.hierarchyId())) continue;
    hierarchies.add(await old.hierarchyId());
    for (const path of await withheldBy(workstation, old, live)) wasWithheld.add(path);
  }
  if (wasWithheld.size === 0) return [];
  const now = await inContext(`Environment ${environment.name}`, current.access());
  return [...wasWithheld].filter(
    (path) => now.tree.typeOf(path) === 'file' && !now.withheld.has(path) && !now.isPublic(path),
  );
}

/** Where today's settings or this version cannot read the commit's hiera.yaml, it is whatever the release lacks. */
async function withheldBy(
  { store, context }: Workstation,
  commit: CommitData,
  { name, release }: LiveEnvironment,
): Promise<Iterable<string>> {
  try {
    return (await commit.access()).withheld;
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
  }
  const artifact = await openStoredArtifact(store, release);
  const layout = findEnvironment(artifact.index, name) as EnvironmentLayout;
  const installed = placements(layout)
    .map(({ path }) => path)
    .slice(1);
  const lacking = new Set(await commit.paths(new Set([...installed, FACTS_DIRECTORY, DEPLOY_RECORD])));
  return withTemporaryDirectory(async (parts) => {
    const code = await fetchCode(artifact, { ...layout, modules: [] }, parts, context.log);
    for await (const { path } of code.read()) lacking.delete(path);
    return lacking;
  });
}
