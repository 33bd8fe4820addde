// Reads releases the way a node does, writing no tree, so that whatever a node would refuse is found.
import type { Artifact } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { readGemTarball } from '../artifact/gem-tarball.js';
import { readEnvironment } from '../artifact/read-part.js';
import { type TreeEntry, discard } from '../artifact/tree-entry.js';
import { inContext } from '../basics/errors.js';
import { type Logger, withProgress } from '../basics/log.js';
import { readRoster } from '../channel/roster.js';
import { type EnvironmentLayout, environmentLayouts } from '../format/environment-layout.js';
import { readPackagePart } from '../hieracrypt/package-part.js';

export async function checkTrees(artifact: Artifact, scratchDirectory: string, log: Logger): Promise<void> {
  await fetchParts(artifact, artifact.index.parts, scratchDirectory, log);
  await withProgress(log, 'Checking environments', environmentLayouts(artifact.index), (layout) =>
    inContext(`Environment ${layout.name}`, checkEnvironment(layout, scratchDirectory)),
  );
}

/** A workstation cannot open the packages, but it can see that each is whole. */
async function checkEnvironment(layout: EnvironmentLayout, partsDirectory: string): Promise<void> {
  await readThrough(readEnvironment(layout, partsDirectory));
  for (const part of layout.packages ?? []) await readPackagePart(partsDirectory, part);
  await readRoster(layout, partsDirectory);
}

export function checkGemTree(file: string): Promise<void> {
  return readThrough(readGemTarball(file));
}

async function readThrough(entries: AsyncIterable<TreeEntry>): Promise<void> {
  for await (const entry of entries) await discard(entry);
}
