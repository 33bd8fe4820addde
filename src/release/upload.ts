import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { describeStoredTarball, longestStoredTarball } from '../artifact/adopt.js';
import { digestBytes, digestFile, sameDigest } from '../basics/digest.js';
import { writeFileAtomic } from '../basics/files.js';
import { settleAll } from '../basics/tasks.js';
import { formatBytes } from '../basics/units.js';
import { encodeIndexMembers } from '../format/artifact-index.js';
import { objectKeys } from '../format/object-keys.js';
import type { Release } from '../format/statement.js';
import { conditionOn } from '../store/conditions.js';
import { MissingObjectError, type ObjectInfo, OversizedObjectError, type Store } from '../store/store.js';
import type { Signer } from '../trust/signer.js';
import { type LocalBuild, damagedBuild } from '../workstation/last-build.js';
import type { Workstation } from '../workstation/workstation.js';
import { publishPublicKey } from './mirror.js';
import { holdsBytes, retryingConflicts } from './writes.js';

const MOST_TRIES = 3;

export type Tarball = Pick<LocalBuild, 'tarballFile' | 'tarball' | 'index'>;

export interface Uploaded {
  release: Release;
  uploadedBytes: number;
}

/** Puts a tarball and its index in the store, and describes the bytes that are then there. */
export async function uploadRelease(
  workstation: Workstation,
  local: Tarball,
  signer: Signer | null,
): Promise<Uploaded & Pick<Tarball, 'index'>> {
  const { store } = workstation;
  if (!sameDigest(await digestFile(local.tarballFile), local.tarball)) throw damagedBuild();
  const sign = async (file: string): Promise<string | null> => {
    if (signer === null) return null;
    const content = createReadStream(file);
    return signer.sign(content).finally(() => content.destroy());
  };
  // First, so that a key that will not sign leaves the store as it was.
  const localSignature = await sign(local.tarballFile);
  return workstation.withScratch(async (directory) => {
    const ours = encodeIndexMembers(local.index);
    const [{ stored, uploadedBytes }, hasOurs] = await settleAll([
      storeTarball(workstation, local, join(directory, 'stored.tar.gz')),
      holdsIndex(store, ours),
      signer && localSignature && publishPublicKey(workstation, signer.key, localSignature),
    ]);
    const gpgsig = stored === local ? localSignature : await sign(stored.tarballFile);
    const members = stored === local ? ours : encodeIndexMembers(stored.index);
    const indexBytes = Buffer.concat(members);
    const index = digestBytes(indexBytes);
    const wroteIndex = !(stored === local ? hasOurs : await holdsIndex(store, members));
    if (wroteIndex) await store.write(objectKeys.index(index.sha256), indexBytes);
    const release = {
      version: stored.index.version,
      tarball: stored.tarball,
      index,
      indexStem: digestBytes(members[0]),
      gpgsig,
    };
    return { release, index: stored.index, uploadedBytes: uploadedBytes + (wroteIndex ? index.length : 0) };
  });
}

function holdsIndex(store: Store, members: readonly Buffer[]): Promise<boolean> {
  const bytes = Buffer.concat(members);
  return holdsBytes(store, objectKeys.index(digestBytes(bytes).sha256), bytes);
}

/** Another zlib gives the same version other bytes, and statements may name those, so they are never overwritten. */
function storeTarball(
  workstation: Workstation,
  local: Tarball,
  scratchFile: string,
): Promise<{ stored: Tarball; uploadedBytes: number }> {
  const {
    store,
    context: { log },
  } = workstation;
  const key = objectKeys.tarball(local.index.version);
  return retryingConflicts(MOST_TRIES, async () => {
    const existing = await store.head(key);
    const adopted =
      existing && !existing.archived ? await adopt(workstation, existing, local, scratchFile) : undefined;
    if (adopted !== undefined) return { stored: adopted, uploadedBytes: 0 };
    if (existing?.archived === true) log.info(`${key} is archived in Glacier. Uploading a fresh copy.`);
    else if (existing !== undefined)
      log.warn(`${key} in the store does not hold that version. Replacing it.`);
    const progress = log.progress('Uploading', local.tarball.length, formatBytes);
    try {
      await store.upload(key, local.tarballFile, {
        condition: conditionOn(existing?.etag),
        onProgress: (bytes) => progress.advance(bytes),
      });
      return { stored: local, uploadedBytes: local.tarball.length };
    } finally {
      progress.finish();
    }
  });
}

async function adopt(
  { store }: Workstation,
  existing: ObjectInfo,
  local: Tarball,
  tarballFile: string,
): Promise<Tarball | undefined> {
  const maxBytes = longestStoredTarball(local.index);
  try {
    await writeFileAtomic(tarballFile, store.stream(existing.key, { maxBytes }), {
      mode: 0o600,
      durable: false,
    });
  } catch (error) {
    if (error instanceof OversizedObjectError || error instanceof MissingObjectError) return undefined;
    throw error;
  }
  const tarball = await digestFile(tarballFile);
  if (sameDigest(tarball, local.tarball)) return local;
  const index = await describeStoredTarball(tarballFile, local.index);
  return index && { tarballFile, tarball, index };
}
