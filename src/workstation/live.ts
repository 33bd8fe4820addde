import type { Artifact } from '../artifact/artifact.js';
import { PupistryError } from '../basics/errors.js';
import { liveRelease } from './find-release.js';
import type { Workstation } from './workstation.js';

/** The verified stable release that a partial build carries environments from; undefined if there is none. */
export async function releaseToCarry(
  workstation: Workstation,
  channel: string,
): Promise<{ version: string; artifact: Artifact } | undefined> {
  const live = await liveRelease(workstation, channel);
  if (live?.kind !== 'gem') return live;
  // Building the one environment alone would take all the others away from the fleet.
  throw new PupistryError(
    'The live release was published by the Ruby gem, so nothing can be carried over from it.',
    {
      advice: 'Build and push all environments once.',
    },
  );
}
