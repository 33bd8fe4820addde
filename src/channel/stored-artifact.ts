import { createHash } from 'node:crypto';
import type { Artifact } from '../artifact/artifact.js';
import { digestBytes, sameDigest } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import { type ArtifactIndex, decodeIndex, tarballLength } from '../format/artifact-index.js';
import { shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Release } from '../format/statement.js';
import { MissingObjectError, type Store } from '../store/store.js';

const PUSH_AGAIN = 'Building and pushing that release again repairs it.';

/** The release, which must come from a verified statement, ready for `fetchParts`. */
export async function openStoredArtifact(store: Store, release: Release): Promise<Artifact> {
  const index = await readIndex(store, release);
  return { index, readRange: (range) => store.stream(objectKeys.tarball(release.version), { range }) };
}

export async function readIndex(store: Store, release: Release): Promise<ArtifactIndex> {
  const name = `index of release ${shortId(release.version)}`;
  const found = await store.read(objectKeys.index(release.index.sha256), { maxBytes: release.index.length });
  if (found.status !== 'found') {
    throw new MissingObjectError(`The ${name} is not in ${store.location}.`, {
      advice: `It may have been pruned. ${PUSH_AGAIN}`,
    });
  }
  if (!sameDigest(digestBytes(found.bytes), release.index)) {
    throw new RefusedError(`The ${name} is not the one that was signed.`, { advice: PUSH_AGAIN });
  }
  const index = decodeIndex(found.bytes);
  if (index.version !== release.version || tarballLength(index) !== release.tarball.length) {
    throw new RefusedError(`The ${name} describes another tarball.`, { advice: PUSH_AGAIN });
  }
  return index;
}

/** The whole tarball. It is proven only once the last chunk has passed without an error. */
export async function* streamTarball(store: Store, release: Release): AsyncIterable<Buffer> {
  const hash = createHash('sha256');
  let length = 0;
  for await (const chunk of store.stream(objectKeys.tarball(release.version), {
    maxBytes: release.tarball.length,
  })) {
    hash.update(chunk);
    length += chunk.length;
    yield chunk;
  }
  if (!sameDigest({ sha256: hash.digest('hex'), length }, release.tarball)) {
    throw new RefusedError(
      `The tarball of release ${shortId(release.version)} is not the one that was signed.`,
      {
        advice: PUSH_AGAIN,
      },
    );
  }
}
