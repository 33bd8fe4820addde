import { SharedRef } from '../sources/git/shared-ref.js';
import { GitMemory } from '../workstation/git-memory.js';
import { type Workstation, type WorkstationContext, withWorkstation } from '../workstation/workstation.js';

/** What a build takes from the store gets signed by the next push, so it is read with all that a publisher would know. */
export function withPublishersView<T>(
  context: WorkstationContext,
  work: (workstation: Workstation) => Promise<T>,
): Promise<T> {
  return withWorkstation(context, async (workstation) => {
    if (context.settings.build.remember_in_git)
      await workstation.withScratch((directory) =>
        GitMemory.recall(workstation, new SharedRef(context, directory)),
      );
    await workstation.signersList(await workstation.findFleet());
    return work(workstation);
  });
}
