import type { Part } from '../format/artifact-index.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { compareTree } from './compare-tree.js';
import { readEnvironment, readPart } from './read-part.js';
import { type Transform, unchanged } from './tree-entry.js';
import { writeTree } from './write-tree.js';

/** Lays out an environment, from parts that `fetchParts` has fetched, in a new directory. A failure removes it. */
export function unpackEnvironment(
  layout: EnvironmentLayout,
  partsDirectory: string,
  destination: string,
  transform: Transform = unchanged,
): Promise<void> {
  return writeTree(transform(readEnvironment(layout, partsDirectory)), destination);
}

/** The same for one module or control part. */
export function unpackPart(file: string, part: Part, destination: string): Promise<void> {
  return writeTree(readPart(file, part), destination);
}

/** How an installed tree differs from its parts, as lines for people; none when it is as it was unpacked. */
export function findTreeDifferences(
  layout: EnvironmentLayout,
  partsDirectory: string,
  directory: string,
  transform: Transform = unchanged,
): Promise<string[]> {
  return compareTree(transform(readEnvironment(layout, partsDirectory)), directory);
}
