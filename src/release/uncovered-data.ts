// Taking a level out of hiera.yaml, or a slip in a datadir, makes ordinary files of what was data.
import { PupistryError, UsageError } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import type { IndexedEnvironment } from '../format/artifact-index.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import type { DataAccess } from '../hieracrypt/access.js';
import { type CommitData, type OpenCommitData, withCommitData } from '../hieracrypt/commit-data.js';
import type { Context } from '../settings/context.js';

const NAMED = 5;

/** Both lists are of encrypted environments. A new one is compared with all that are live, since it began as one of them. */
export function refuseUncoveredData(
  context: Context,
  built: readonly IndexedEnvironment[],
  live: readonly IndexedEnvironment[],
): Promise<void> {
  return withCommitData(context, async (open) => {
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
      const paths = await findUncovered(open, environment, earlier);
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
  open: OpenCommitData,
  environment: IndexedEnvironment,
  earlier: readonly IndexedEnvironment[],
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
    for (const path of (await accessOf(old))?.withheld ?? []) wasWithheld.add(path);
  }
  const now = wasWithheld.size === 0 ? undefined : await accessOf(current);
  if (now === undefined) return [];
  return [...wasWithheld].filter(
    (path) => now.tree.typeOf(path) === 'file' && !now.withheld.has(path) && !now.isPublic(path),
  );
}

/** Undefined for a commit that today's settings cannot build. */
function accessOf(commit: CommitData): Promise<DataAccess | undefined> {
  return commit.access().catch((error: unknown) => {
    if (error instanceof PupistryError) return undefined;
    throw error;
  });
}
