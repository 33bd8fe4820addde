import { join } from 'node:path';
import { type Artifact, partFile } from '../artifact/artifact.js';
import { assembleArtifact } from '../artifact/assemble.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { environmentLayouts, partsOf } from '../format/environment-layout.js';
import type { Release } from '../format/statement.js';
import { refuseClearData } from './clear-data.js';
import type { Publisher } from './publisher.js';
import { type Uploaded, uploadRelease } from './upload.js';

/** These environments as that artifact has them. One that it lacks is removed. */
export interface Replacement {
  artifact: Artifact;
  environments: readonly string[];
}

/** Stores the stable release with some environments replaced. Nothing is rebuilt. */
export async function mixRelease(
  publisher: Publisher,
  stable: Release,
  replacements: readonly Replacement[],
  ifClear: string,
): Promise<Uploaded> {
  const { workstation } = publisher;
  const { store, context } = workstation;
  const signer = await publisher.signer();
  const current = await openStoredArtifact(store, stable);
  const replaced = replacements.flatMap(({ environments }) => environments);
  const sources = [
    {
      artifact: current,
      layouts: environmentLayouts(current.index).filter(({ name }) => !replaced.includes(name)),
    },
    ...replacements.map(({ artifact, environments }) => ({
      artifact,
      layouts: environmentLayouts(artifact.index).filter(({ name }) => environments.includes(name)),
    })),
  ];
  const layouts = sources.flatMap((source) => source.layouts);
  refuseClearData(context.settings, layouts, ifClear);
  return workstation.withScratch(async (directory) => {
    for (const source of sources)
      await fetchParts(source.artifact, source.layouts.flatMap(partsOf), directory, context.log);
    const tarballFile = join(directory, 'artifact.tar.gz');
    const assembled = await assembleArtifact(layouts, (part) => partFile(directory, part), tarballFile);
    return uploadRelease(workstation, { ...assembled, tarballFile }, signer);
  });
}
