import type { Artifact } from '../artifact/artifact.js';
import { PupistryError } from '../basics/errors.js';
import { liveRelease } from './find-release.js';
import { type WorkstationContext, withWorkstation } from './workstation.js';

/** Lends the verified stable release that a partial build carries environments from; undefined if there is none. */
export function withLiveRelease<T>(
  context: WorkstationContext,
  channel: string,
  work: (live: { version: string; artifact: Artifact } | undefined) => Promise<T>,
): Promise<T> {
  return withWorkstation(context, async (workstation) => {
    const live = await liveRelease(workstation, channel);
    if (live?.kind !== 'gem') return work(live);
    // Building the one environment alone would take all the others away from the fleet.
    throw new PupistryError(
      'The live release was published by the Ruby gem, so nothing can be carried over from it.',
      {
        advice: 'Build and push all environments once.',
      },
    );
  });
}
