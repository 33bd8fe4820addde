import { UsageError } from '../basics/errors.js';
import { readIndex } from '../channel/stored-artifact.js';
import type { Workstation } from '../channel/workstation.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import type { Release } from '../format/statement.js';
import type { Settings } from '../settings/schema.js';
import { unlessDamaged } from './wholeness.js';

/** While HieraCrypt is on, no new artifact may hold an environment that was built without it. */
export function refuseClearData(
  { build }: Settings,
  environments: readonly { name: string; packages?: unknown }[],
  advice: string,
): void {
  const clear = environments.filter(({ packages }) => packages === undefined).map(({ name }) => name);
  if (!build.hieracrypt || clear.length === 0) return;
  throw new UsageError(
    `build.hieracrypt is true, but this would publish the Hiera data of ${clear.join(', ')} in clear, as built without it.`,
    { advice },
  );
}

/** One workstation that lacks the setting must not undo HieraCrypt for all. Removing the node files says that it is meant. */
export async function refuseLapse(
  { context, store }: Workstation,
  built: ArtifactIndex,
  live: Release,
): Promise<void> {
  if (context.settings.build.hieracrypt) return;
  const { environments = [] } = (await unlessDamaged(readIndex(store, live))) ?? {};
  if (environments.every(({ packages }) => packages === undefined)) return;
  const { withCachedCommits } = await import('../sources/git/cached-commits.js');
  const { hasNodeFiles } = await import('../sources/git/node-files.js');
  await withCachedCommits(context, async (open) => {
    for (const { name, source, commit } of built.environments.filter(
      ({ packages }) => packages === undefined,
    )) {
      const tree = await open(source, commit);
      if (tree !== undefined && !(await hasNodeFiles(tree))) continue;
      throw new UsageError(
        `The live release uses HieraCrypt, but build.hieracrypt is false here: this would publish the data of ${name} in clear.`,
        {
          advice:
            'Set it to true and build again. To stop using HieraCrypt, first remove hieracrypt/ from each branch.',
        },
      );
    }
  });
}
