import { join } from 'node:path';
import { type Artifact, partFile } from '../artifact/artifact.js';
import { assembleArtifact } from '../artifact/assemble.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { PupistryError, UsageError } from '../basics/errors.js';
import { findPublished, walkHistory } from '../channel/history.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { findNamed, parseEnvironmentName, unknownEnvironment } from '../environment/choose.js';
import {
  type EnvironmentLayout,
  environmentDigest,
  environmentLayouts,
  findEnvironment,
  partsOf,
} from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { Release } from '../format/statement.js';
import type { Store } from '../store/store.js';
import type { LiveChannel } from '../workstation/workstation.js';
import { refuseClearData, warnOfClearRelease } from './clear-data.js';
import type { Publisher } from './publisher.js';
import { warnOfExposure } from './read-builds.js';
import { uploadRelease } from './upload.js';

interface Source {
  artifact: Artifact;
  layouts: EnvironmentLayout[];
}

/** Stores a release made of the live one with one environment as it was before. Nothing is rebuilt. */
export async function rollBackEnvironment(
  publisher: Publisher,
  live: LiveChannel,
  wanted: string,
  version: string | undefined,
): Promise<Release> {
  const { workstation } = publisher;
  const { store, context } = workstation;
  const { channel, stable, candidate } = live.statement;
  if (candidate !== null) {
    throw new PupistryError(`Channel ${channel} is rolling out ${shortId(candidate.release.version)}.`, {
      advice: 'Run "pupistry rollout --abort" or "pupistry rollout --finish" first.',
    });
  }
  const signer = await publisher.signer();
  const current = await openStoredArtifact(store, stable);
  // It may be one that the live release has lost.
  const name = findNamed(current.index.environments, wanted)?.name ?? parseEnvironmentName(wanted);
  const earlier = await (version === undefined
    ? findEarlier(store, live, name)
    : findPublished(store, [live], version).then(({ release }) => openStoredArtifact(store, release)));
  const restored = findEnvironment(earlier.index, name);
  if (restored === undefined)
    throw unknownEnvironment(earlier.index.environments, name, `Release ${shortId(earlier.index.version)}`);
  context.log.info(
    `Taking ${name} from release ${shortId(earlier.index.version)} (commit ${shortId(restored.commit)}).`,
  );
  const sources: Source[] = [
    {
      artifact: current,
      layouts: environmentLayouts(current.index).filter((layout) => layout.name !== name),
    },
    { artifact: earlier, layouts: [restored] },
  ];
  refuseClearData(
    context.settings,
    sources.flatMap(({ layouts }) => layouts),
    'Revert the commit, then build and push.',
  );
  await warnOfClearRelease(
    workstation,
    { version: earlier.index.version, environments: [restored] },
    live.statement,
  );
  await warnOfExposure(workstation, earlier, restored);
  return workstation.withScratch(async (directory) => {
    for (const { artifact, layouts } of sources)
      await fetchParts(artifact, layouts.flatMap(partsOf), directory, context.log);
    const tarballFile = join(directory, 'artifact.tar.gz');
    const assembled = await assembleArtifact(
      sources.flatMap(({ layouts }) => layouts),
      (part) => partFile(directory, part),
      tarballFile,
    );
    return (await uploadRelease(workstation, { ...assembled, tarballFile }, signer)).release;
  });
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
      const digest = layout && environmentDigest(layout);
      if (later === undefined || later.action === 'rollback') passedOver.add(digest);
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
