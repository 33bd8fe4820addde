import { withRecall } from '../workstation/recall.js';
import { type Workstation, type WorkstationContext, beforeFirstPush } from '../workstation/workstation.js';

/** What a build takes from the store gets signed by the next push, so it is read with all that a publisher would know. */
export function withPublishersView<T>(
  context: WorkstationContext,
  work: (workstation: Workstation) => Promise<T>,
): Promise<T> {
  return withRecall(beforeFirstPush(context), async (workstation) => {
    await workstation.signersList(await workstation.findFleet());
    return work(workstation);
  });
}
