import { unlessThrown } from '../basics/catching.js';
import { LIMITS } from '../format/limits.js';
import { AccessDeniedError, type Store } from '../store/store.js';

export interface StoredObject {
  bytes: Buffer;
  etag: string;
}

export async function readObject(
  store: Store,
  key: string,
  maxBytes = LIMITS.envelopeBytes,
): Promise<StoredObject | undefined> {
  const result = await store.read(key, { maxBytes });
  return result.status === 'found' ? result : undefined;
}

/** For an object that need not exist: AWS says "denied" of a missing key to a caller who may not list. */
export function readIfPresent(
  store: Store,
  key: string,
  maxBytes?: number,
): Promise<StoredObject | undefined> {
  return unlessThrown(readObject(store, key, maxBytes), AccessDeniedError);
}
