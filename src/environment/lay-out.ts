// An environment on disk as Puppet needs it. Nodes, local runs, deploy and the previews all make theirs here.
import { basename, join } from 'node:path';
import type { Artifact } from '../artifact/artifact.js';
import { type Difference, compareTree } from '../artifact/compare-tree.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { readEnvironment } from '../artifact/read-part.js';
import type { TreeEntries } from '../artifact/tree-entry.js';
import { writeTree } from '../artifact/write-tree.js';
import { digestFile } from '../basics/digest.js';
import type { Logger } from '../basics/log.js';
import { type EnvironmentLayout, placements } from '../format/environment-layout.js';
import { makeConfigurationPlain } from './plain-configuration.js';

/** The configuration files that lost their byte-order mark, each with the SHA-256 that it now has. */
export type Rewritten = Record<string, string>;

/** Fetches and verifies an environment's parts, and gives its entries. They hold none of HieraCrypt's data. */
export async function fetchCode(
  artifact: Artifact,
  layout: EnvironmentLayout,
  partsDirectory: string,
  log: Logger,
): Promise<{ read: () => TreeEntries; downloadedBytes: number }> {
  const parts = placements(layout).map(({ part }) => part);
  const { downloadedBytes } = await fetchParts(artifact, parts, partsDirectory, log);
  return { read: () => readEnvironment(layout, partsDirectory), downloadedBytes };
}

/**
 * Writes an environment into a new directory of its name. The caller adds data to the entries, so that a node, which
 * opens its own package, needs none of the code that reads a control repo. With a log, it warns of what it rewrote.
 */
export async function layOut(entries: TreeEntries, directory: string, log?: Logger): Promise<Rewritten> {
  await writeTree(entries, directory);
  const rewritten = await makeConfigurationPlain(directory);
  for (const name of Object.keys(rewritten)) {
    log?.warn(
      `${name} of ${basename(directory)} starts with a byte-order mark, which Puppet misreads. It gets the file as plain UTF-8.`,
    );
  }
  return rewritten;
}

/** What has been done to a directory since `layOut` made it of these entries. */
export async function findEdits(
  entries: TreeEntries,
  directory: string,
  rewritten: Readonly<Rewritten> = {},
): Promise<Difference[]> {
  const edits: Difference[] = [];
  for (const difference of await compareTree(entries, directory)) {
    const { path, kind } = difference;
    const mayBeOurs = kind === 'changed' && Object.hasOwn(rewritten, path);
    if (!mayBeOurs || (await digestFile(join(directory, path))).sha256 !== rewritten[path])
      edits.push(difference);
  }
  return edits;
}
