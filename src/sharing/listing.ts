// The daemon loads this file, to tell without a worker whether a rule's folder has changed. It must stay light.
import { sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import type { ObjectInfo, Store } from '../store/store.js';

export const MOST_OBJECTS = 50_000;

export async function listFolder(store: Store, folder: string): Promise<ObjectInfo[]> {
  const objects: ObjectInfo[] = [];
  for await (const object of store.list(folder)) {
    if (objects.push(object) <= MOST_OBJECTS) continue;
    throw new RefusedError(`${folder} in ${store.location} holds more than ${MOST_OBJECTS} objects.`, {
      advice: 'Find out which node writes them, and remove them.',
    });
  }
  return objects;
}

/** Of names and sizes, which a heartbeat leaves as they are. */
export function listingDigest(objects: readonly ObjectInfo[]): string {
  return sha256(
    objects
      .map(({ key, size }) => `${key} ${size}`)
      .sort()
      .join('\n'),
  );
}
