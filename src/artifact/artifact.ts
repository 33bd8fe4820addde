import { join } from 'node:path';
import type { ArtifactIndex, Part } from '../format/artifact-index.js';

/** A tarball, in the store or on disk, with an index that is already trusted. */
export interface Artifact {
  readonly index: ArtifactIndex;
  /** Set when reading it is no download, and so needs no report. */
  readonly onDisk?: true;
  /** Unverified bytes of the tarball. `fetchParts` is the safe way to them. */
  readRange(range: { offset: number; length: number }): AsyncIterable<Buffer>;
}

/** Where `fetchParts` puts a part. */
export function partFile(directory: string, part: Pick<Part, 'sha256'>): string {
  return join(directory, `${part.sha256}.gz`);
}
