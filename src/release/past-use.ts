// Whether a store has ever held a release with HieraCrypt. Nothing read here is verified: it can only add to a refusal.
import pLimit from 'p-limit';
import { settleAll } from '../basics/tasks.js';
import { decodeIndex } from '../format/artifact-index.js';
import { LIMITS } from '../format/limits.js';
import { objectKeys } from '../format/object-keys.js';
import { RecordCache } from '../sources/record-cache.js';
import type { ObjectInfo, Store } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';
import { unlessDamaged } from './integrity.js';
import { holdsPackages } from './read-builds.js';

/** A site that has pushed so often in clear since is not one mistake away from it. */
const MOST_INDEXES = 100;
const AT_ONCE = 8;

/** False only if the store could be read, and showed none. */
export async function mayHaveUsedHieraCrypt(workstation: Workstation): Promise<boolean> {
  const { store } = workstation;
  const records = new RecordCache<string>(workstation.context.settings);
  const reading = pLimit(AT_ONCE);
  /** `read` gives the key of the tarball that it found to be clear. Each partial push asks, so that is remembered. */
  async function once(
    object: ObjectInfo,
    read: () => Promise<string | undefined>,
  ): Promise<string | undefined> {
    const key = ['stored in clear', object];
    const known = records.get(key);
    const found = known ?? (await reading(read));
    if (found !== known && found !== undefined) records.set(key, found);
    return found;
  }
  async function describe(key: string): Promise<string | undefined> {
    const index = await unlessDamaged(
      store
        .read(key, { maxBytes: LIMITS.indexBytes })
        .then((found) => (found.status === 'found' ? decodeIndex(found.bytes) : undefined)),
    );
    return index?.environments.every(({ packages }) => packages === undefined)
      ? objectKeys.tarball(index.version)
      : undefined;
  }

  const indexes = (await newestFirst(store, 'indexes/')).slice(0, MOST_INDEXES);
  const described = new Set(await settleAll(indexes.map((index) => once(index, () => describe(index.key)))));
  if (described.has(undefined)) return true;
  // The gem's tarballs have no index, and an index can be lost.
  const bare = (await newestFirst(store, 'artifact.')).find(({ key }) => !described.has(key));
  if (bare === undefined) return false;
  const search = async (): Promise<string | undefined> =>
    (await holdsPackages(
      workstation,
      bare.key,
      store.stream(bare.key, { maxBytes: LIMITS.tarballBytes }),
    )) === false
      ? bare.key
      : undefined;
  return (await once(bare, search)) === undefined;
}

async function newestFirst(store: Store, prefix: string): Promise<ObjectInfo[]> {
  const objects: ObjectInfo[] = [];
  for await (const object of store.list(prefix)) objects.push(object);
  return objects.sort((one, other) => other.modified.getTime() - one.modified.getTime());
}
