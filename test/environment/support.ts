import { type Difference, describeDifference } from '../../src/artifact/compare-tree.js';
import { readEnvironment } from '../../src/artifact/read-part.js';
import { writeTree } from '../../src/artifact/write-tree.js';
import type { EnvironmentLayout } from '../../src/format/environment-layout.js';

/** The tree exactly as it was built, from parts that have been fetched. */
export function unpackEnvironment(layout: EnvironmentLayout, parts: string, directory: string) {
  return writeTree(readEnvironment(layout, parts), directory);
}

export async function asLines(differences: Promise<Difference[]>) {
  return (await differences).map(describeDifference);
}
