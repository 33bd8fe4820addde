import type { Artifact } from '../artifact/artifact.js';
import { PupistryError, UsageError } from '../basics/errors.js';
import { findPublished, walkHistory } from '../channel/history.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { unknownEnvironment } from '../environment/choose.js';
import { findEnvironment, publishedDigest } from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { Release } from '../format/statement.js';
import type { Store } from '../store/store.js';
import type { LiveChannel } from '../workstation/workstation.js';
import { warnOfClearRelease } from './clear-data.js';
import { mixRelease } from './mix.js';
import type { Publisher } from './publisher.js';
import { warnOfExposure } from './read-builds.js';

/** Stores a release made of the live one with one environment as it was before. Nothing is rebuilt. */
export async function rollBackEnvironment(
  publisher: Publisher,
  live: LiveChannel,
  name: string,
  version: string | undefined,
): Promise<Release> {
  const { workstation } = publisher;
  const { store, context } = workstation;
  const earlier = await (version === undefined
    ? findEarlier(store, live, name)
    : findPublished(store, [live], version).then(({ release }) => openStoredArtifact(store, release)));
  const restored = findEnvironment(earlier.index, name);
  if (restored === undefined)
    throw unknownEnvironment(earlier.index.environments, name, `Release ${shortId(earlier.index.version)}`);
  context.log.info(
    `Taking ${name} from release ${shortId(earlier.index.version)} (commit ${shortId(restored.commit)}).`,
  );
  await warnOfClearRelease(
    workstation,
    { version: earlier.index.version, environments: [restored] },
    live.statement,
  );
  await warnOfExposure(workstation, earlier, restored);
  const replacement = { artifact: earlier, environments: [name] };
  return (
    await mixRelease(
      publisher,
      live.statement.stable,
      [replacement],
      'Revert the commit, then build and push.',
    )
  ).release;
}

/** The newest release in which the environment differs, passing over what was rolled back from before. */
async function findEarlier(store: Store, live: LiveChannel, name: string): Promise<Artifact> {
  const passedOver = new Set<string | undefined>();
  let later: { version: string; action: string } | undefined;
  let everSeen = false;
  for await (const { statement } of walkHistory(store, live)) {
    const { stable, action } = statement;
    if (stable.version !== later?.version) {
      const artifact = await openStoredArtifact(store, stable);
      const layout = findEnvironment(artifact.index, name);
      const digest = layout && publishedDigest(layout);
      if (later === undefined || later.action.startsWith('rollback')) passedOver.add(digest);
      if (digest !== undefined && !passedOver.has(digest)) return artifact;
      everSeen ||= layout !== undefined;
    }
    later = { version: stable.version, action };
  }
  if (!everSeen)
    throw new UsageError(`No release of channel ${live.statement.channel} has an environment ${name}.`);
  throw new PupistryError(
    `Channel ${live.statement.channel} has no earlier state of ${name} to go back to.`,
    {
      advice: 'Name a release from "pupistry history", or revert the commit, build and push.',
    },
  );
}
