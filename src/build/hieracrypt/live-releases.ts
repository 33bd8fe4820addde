import { fetchParts } from '../../artifact/fetch-parts.js';
import { orError } from '../../basics/catching.js';
import { PupistryError, RefusedError } from '../../basics/errors.js';
import { readIndex, storedArtifact } from '../../channel/stored-artifact.js';
import type { Part } from '../../format/artifact-index.js';
import { type EnvironmentLayout, environmentLayouts } from '../../format/environment-layout.js';
import { type Release, type Statement, releasesOf } from '../../format/statement.js';
import type { Context } from '../../settings/context.js';
import { openStore } from '../../store/open.js';
import type { Store } from '../../store/store.js';
import type { StoreTiming } from '../../store/timing.js';
import { withContextStore } from '../../workstation/workstation.js';
import { withPublishersView } from '../publishers-view.js';

/** The build can do without the answer. */
const ONE_SHORT_TRY: Partial<StoreTiming> = { connectSeconds: 10, stallSeconds: 10, retryPausesSeconds: [] };

export interface LiveRelease {
  version: string;
  layouts: EnvironmentLayout[];
  /** Whether nodes take this environment from it. Absent for the stable release. */
  rollsOut?: (environment: string) => boolean;
  fetch(parts: readonly Part[], directory: string): Promise<unknown>;
}

/** The verified stable release of a channel, and those of its rollouts. */
export async function readLiveReleases(context: Context, channel: string): Promise<LiveRelease[]> {
  const store = await openStore(context, 'workstation', ONE_SHORT_TRY);
  context.log.info(`Asking ${store.location} for the HieraCrypt packages of channel ${channel}.`);
  try {
    return await readFrom(store, context, channel);
  } finally {
    store.close();
  }
}

function readFrom(hurried: Store, context: Context, channel: string): Promise<LiveRelease[]> {
  return withPublishersView({ ...context, store: hurried }, async (workstation) => {
    const live = await workstation.read(channel);
    if (live === undefined) return [];
    const { statement } = live;
    // It may have been put back, with packages that a former signer made.
    if (live.expired) throw new RefusedError(`It expired on ${statement.expires ?? ''}.`);
    const releases: LiveRelease[] = [];
    for (const release of releasesOf(statement)) {
      const index = await orError(readIndex(workstation.store, release), PupistryError);
      if (index instanceof PupistryError) {
        context.log.warn(`${index.message} No HieraCrypt package can be taken from it.`);
        continue;
      }
      releases.push({
        version: release.version,
        layouts: environmentLayouts(index),
        ...(release.version !== statement.stable.version && {
          rollsOut: (environment) => rollsOut(statement, release, environment),
        }),
        fetch: (parts, directory) =>
          withContextStore(context, (store) =>
            fetchParts(storedArtifact(store, index), parts, directory, context.log),
          ),
      });
    }
    return releases;
  });
}

function rollsOut({ rollouts = [] }: Statement, { version }: Release, environment: string): boolean {
  const own = rollouts.filter(({ release }) => release.version === version);
  return own.length === 0 || own.some(({ environments }) => environments.includes(environment));
}
