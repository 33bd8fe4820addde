import { mkdir } from 'node:fs/promises';
import { type Artifact, partFile } from '../artifact/artifact.js';
import { digestBytes, expecting, sameDigest, sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import { readFileIfExists, writeFileAtomic } from '../basics/files.js';
import { KiB } from '../basics/units.js';
import { type ArtifactIndex, decodeIndex, tarballLength } from '../format/artifact-index.js';
import { shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Release } from '../format/statement.js';
import { MissingObjectError, type Store } from '../store/store.js';

const PUSH_AGAIN = 'Building and pushing that release again repairs it.';

/** A smaller stem is not worth a file. */
const SMALLEST_KEPT_STEM = 4 * KiB;

/**
 * The release, which must come from a verified statement, ready for `fetchParts`. With a `partsDirectory`,
 * the stem of the index is kept there like a part, and not downloaded again.
 */
export async function openStoredArtifact(
  store: Store,
  release: Release,
  partsDirectory?: string,
): Promise<Artifact> {
  const keepsStem = partsDirectory !== undefined && release.indexStem.length >= SMALLEST_KEPT_STEM;
  const bytes = await (keepsStem
    ? readAroundStem(store, release, partsDirectory)
    : readIndexBytes(store, release));
  return storedArtifact(store, checkedIndex(bytes, release));
}

/** For an index that is already verified. */
export function storedArtifact(store: Store, index: ArtifactIndex): Artifact {
  return { index, readRange: (range) => store.stream(objectKeys.tarball(index.version), { range }) };
}

export async function readIndex(store: Store, release: Release): Promise<ArtifactIndex> {
  return checkedIndex(await readIndexBytes(store, release), release);
}

function nameOf(release: Release): string {
  return `index of release ${shortId(release.version)}`;
}

async function readIndexBytes(store: Store, release: Release): Promise<Buffer> {
  const found = await store.read(objectKeys.index(release.index.sha256), { maxBytes: release.index.length });
  if (found.status !== 'found') {
    throw new MissingObjectError(`The ${nameOf(release)} is not in ${store.location}.`, {
      advice: `It may have been pruned. ${PUSH_AGAIN}`,
    });
  }
  if (sameDigest(digestBytes(found.bytes), release.index)) return found.bytes;
  throw new RefusedError(`The ${nameOf(release)} is not the one that was signed.`, { advice: PUSH_AGAIN });
}

async function readAroundStem(store: Store, release: Release, directory: string): Promise<Buffer> {
  const { index, indexStem } = release;
  const file = partFile(directory, indexStem);
  const stem = await readFileIfExists(file);
  if (stem?.length === indexStem.length && stem.length < index.length) {
    const chunks = [stem];
    const range = { offset: stem.length, length: index.length - stem.length };
    for await (const chunk of store.stream(objectKeys.index(index.sha256), { range })) chunks.push(chunk);
    const joined = Buffer.concat(chunks);
    // If not, our copy may be the damaged half: reading it all tells.
    if (sameDigest(digestBytes(joined), index)) return joined;
  }
  const bytes = await readIndexBytes(store, release);
  const fresh = bytes.subarray(0, indexStem.length);
  if (sha256(fresh) === indexStem.sha256) {
    await mkdir(directory, { recursive: true, mode: 0o700 });
    await writeFileAtomic(file, fresh, { mode: 0o600, durable: false });
  }
  return bytes;
}

function checkedIndex(bytes: Buffer, release: Release): ArtifactIndex {
  const index = decodeIndex(bytes);
  if (index.version !== release.version || tarballLength(index) !== release.tarball.length) {
    throw new RefusedError(`The ${nameOf(release)} describes another tarball.`, { advice: PUSH_AGAIN });
  }
  return index;
}

/** The whole tarball. It is proven only once the last chunk has passed without an error. */
export function streamTarball(store: Store, { version, tarball }: Release): AsyncIterable<Buffer> {
  const fault = `The tarball of release ${shortId(version)} is not the one that was signed.`;
  const chunks = store.stream(objectKeys.tarball(version), { maxBytes: tarball.length });
  return expecting(tarball, chunks, () => new RefusedError(fault, { advice: PUSH_AGAIN }));
}
