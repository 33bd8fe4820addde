// Opens the store with the floors that git remembers. This is the one file of workstation/ that uses git's code, and
// code that runs on nodes may not import it.
import { PupistryError, expectedOrThrow } from '../basics/errors.js';
import type { GitMemory } from './git-memory.js';
import { type Workstation, type WorkstationContext, withWorkstation } from './workstation.js';

/** As opposed to trouble with the store. */
export class GitFailure extends PupistryError {}

/** For commands that move no channel, but must not be misled by a channel that was put back. */
export function withRecall<T>(
  context: WorkstationContext,
  work: (workstation: Workstation, memory?: GitMemory) => Promise<T>,
): Promise<T> {
  return withWorkstation(context, (workstation) =>
    context.settings.build.remember_in_git
      ? workstation.withScratch(async (directory) => work(workstation, await recall(workstation, directory)))
      : work(workstation),
  );
}

export async function recall(workstation: Workstation, directory: string): Promise<GitMemory> {
  const [{ GitMemory }, { REF, SharedRef }] = await Promise.all([
    import('./git-memory.js'),
    import('../sources/git/shared-ref.js'),
  ]);
  const ref = new SharedRef(workstation.context, directory);
  const failed = (error: unknown): never => {
    const cause = expectedOrThrow(error);
    throw new GitFailure(cause.message, { advice: cause.advice, cause });
  };
  return GitMemory.recall(workstation, {
    ref: REF,
    read: () => ref.read().catch(failed),
    update: (edit) => ref.update(edit).catch(failed),
  });
}
