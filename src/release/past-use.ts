// Whether a store has ever held a release with HieraCrypt. Nothing read here is verified: it can only add to a refusal.
import { decodeIndex } from '../format/artifact-index.js';
import { LIMITS } from '../format/limits.js';
import { objectKeys } from '../format/object-keys.js';
import type { ObjectInfo, Store } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';
import { unlessDamaged } from './integrity.js';
import { holdsPackages } from './read-builds.js';

/** A site that has pushed so often in clear since is not one mistake away from it. */
const MOST_INDEXES = 100;

/** False only if the store could be read, and showed none. */
export async function mayHaveUsedHieraCrypt(workstation: Workstation): Promise<boolean> {
  const { store } = workstation;
  const described = new Set<string>();
  for (const { key } of (await newestFirst(store, 'indexes/')).slice(0, MOST_INDEXES)) {
    const index = await unlessDamaged(
      store
        .read(key, { maxBytes: LIMITS.indexBytes })
        .then((found) => (found.status === 'found' ? decodeIndex(found.bytes) : undefined)),
    );
    if (index?.environments.every(({ packages }) => packages === undefined) !== true) return true;
    described.add(objectKeys.tarball(index.version));
  }
  // The gem's tarballs have no index, and an index can be lost.
  const bare = (await newestFirst(store, 'artifact.')).find(({ key }) => !described.has(key));
  if (bare === undefined) return false;
  const chunks = store.stream(bare.key, { maxBytes: LIMITS.tarballBytes });
  return (await holdsPackages(workstation, bare.key, chunks)) ?? true;
}

async function newestFirst(store: Store, prefix: string): Promise<ObjectInfo[]> {
  const objects: ObjectInfo[] = [];
  for await (const object of store.list(prefix)) objects.push(object);
  return objects.sort((one, other) => other.modified.getTime() - one.modified.getTime());
}
