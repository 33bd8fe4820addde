// How the daemon tells, without a worker, whether what its node collects may have changed. It must stay light.
import { messageOf } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { listFolder, listingDigest } from '../../sharing/listing.js';
import type { Store } from '../../store/store.js';

/** The digest of a folder that could not be read. */
export const UNLISTED = '';

export interface FolderWatch {
  folder: string;
  /** Null when the node no longer reads the folder. */
  digest: string | null;
  /** When a copy must be read again or expire, in milliseconds since 1970. */
  due: number;
}

/** One listing of each folder, up to the first that differs. After a run that failed to read one, the retry is that run's. */
export async function haveFoldersChanged(
  store: Store,
  watches: readonly FolderWatch[],
  now: Date,
  log: Logger,
): Promise<boolean> {
  for (const { folder, digest, due } of watches) {
    if (digest === UNLISTED) continue;
    if (due <= now.getTime()) return true;
    if (digest === null) continue;
    const found = await listFolder(store, folder).then(listingDigest, (error: unknown) =>
      log.debug(messageOf(error)),
    );
    if (found !== digest) return true;
  }
  return false;
}
