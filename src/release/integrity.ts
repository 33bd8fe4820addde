import { unlessThrown } from '../basics/catching.js';
import { type PupistryError, RefusedError } from '../basics/errors.js';
import { formatBytes } from '../basics/units.js';
import { readIndex, streamTarball } from '../channel/stored-artifact.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { shortId } from '../format/names.js';
import type { Release } from '../format/statement.js';
import { ArchivedObjectError, MissingObjectError } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';

/** Reads a release from end to end, so that no channel is pointed at something that nodes cannot install. */
export async function checkIntegrity(
  { store, context }: Workstation,
  release: Release,
): Promise<ArtifactIndex> {
  const progress = context.log.progress(
    `Checking ${shortId(release.version)}`,
    release.tarball.length,
    formatBytes,
  );
  try {
    const index = await readIndex(store, release);
    for await (const chunk of streamTarball(store, release)) progress.advance(chunk.length);
    return index;
  } catch (cause) {
    if (!(cause instanceof MissingObjectError)) throw cause;
    throw new MissingObjectError(
      `Release ${shortId(release.version)} is no longer whole in the store. ${cause.message}`,
      {
        advice: 'It was pruned or deleted. Build it from the commits that it was made of, and push it again.',
        cause,
      },
    );
  } finally {
    progress.finish();
  }
}

/** Faults of the stored objects, as opposed to trouble in reaching them. */
const DAMAGE = [RefusedError, MissingObjectError, ArchivedObjectError];

export function isDamage(error: unknown): error is PupistryError {
  return DAMAGE.some((Kind) => error instanceof Kind);
}

/** The result, or undefined if the objects that it needs are damaged or gone. */
export function unlessDamaged<T>(reading: Promise<T>): Promise<T | undefined> {
  return unlessThrown(reading, ...DAMAGE);
}
