// Taking a level out of hiera.yaml, or a slip in a datadir, makes ordinary files of what was data.
import { PupistryError, UsageError } from '../basics/errors.js';
import { plural } from '../basics/text.js';
import type { IndexedEnvironment } from '../format/artifact-index.js';
import { HIERARCHY_FILE } from '../hiera/hierarchy.js';
import type { Access } from '../hieracrypt/access.js';
import { readAccess } from '../hieracrypt/commit-data.js';
import type { Context } from '../settings/context.js';
import { type OpenCommit, withCachedCommits } from '../sources/git/cached-commits.js';
import type { CommitTree } from '../sources/git/commit-tree.js';

const NAMED = 5;

/** Both lists are of encrypted environments. A new one is compared with all that are live, since it began as one of them. */
export function refuseUncoveredData(
  context: Context,
  built: readonly IndexedEnvironment[],
  live: readonly IndexedEnvironment[],
): Promise<void> {
  return withCachedCommits(context, async (open) => {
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
      const paths = await findUncovered(context, open, environment, earlier);
      if (paths.length === 0) continue;
      const rest = paths.length > NAMED ? ` and ${plural(paths.length - NAMED, 'other')}` : '';
      throw new UsageError(
        `${HIERARCHY_FILE} of ${environment.name} no longer covers ${paths.slice(0, NAMED).join(', ')}${rest}, so this would publish in clear what the live release withholds.`,
        {
          advice: `Correct ${HIERARCHY_FILE}, delete those files, or list them in build.hieracrypt_public. Then build again.`,
        },
      );
    }
  });
}

async function findUncovered(
  context: Context,
  open: OpenCommit,
  environment: IndexedEnvironment,
  earlier: readonly IndexedEnvironment[],
): Promise<string[]> {
  const tree = await open(environment.source, environment.commit, environment.subdirectory);
  if (tree === undefined) return [];
  const hierarchies = new Set([await hierarchyOf(tree)]);
  const wasWithheld = new Set<string>();
  for (const { name, commit, subdirectory } of earlier) {
    // Another workstation may spell the repo's address differently.
    const old = await open(environment.source, commit, subdirectory);
    if (old === undefined || hierarchies.has(await hierarchyOf(old))) continue;
    hierarchies.add(await hierarchyOf(old));
    for (const path of (await accessOf(context, old, name))?.withheld ?? []) wasWithheld.add(path);
  }
  const now = wasWithheld.size === 0 ? undefined : await accessOf(context, tree, environment.name);
  if (now === undefined) return [];
  return [...wasWithheld].filter(
    (path) => now.tree.typeOf(path) === 'file' && !now.withheld.has(path) && !now.isPublic(path),
  );
}

async function hierarchyOf(tree: CommitTree): Promise<string | undefined> {
  return (await tree.findFile(HIERARCHY_FILE))?.id;
}

/** Undefined for a commit that today's settings cannot build. */
function accessOf({ settings }: Context, tree: CommitTree, name: string): Promise<Access | undefined> {
  return readAccess(tree, name, settings).catch((error: unknown) => {
    if (error instanceof PupistryError) return undefined;
    throw error;
  });
}
