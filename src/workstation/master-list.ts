import { RefusedError } from '../basics/errors.js';
import { readObject } from '../channel/read-object.js';
import { parseSignersFile } from '../format/envelope.js';
import { objectKeys } from '../format/object-keys.js';
import { isReplaceable } from '../format/versioned.js';
import type { Store } from '../store/store.js';
import { type TrustInputs, type TrustedList, verifyList } from '../trust/signers.js';

export interface MasterList {
  stored?: TrustedList;
  /** Of the master copy, if there is one. */
  etag?: string | undefined;
  /** Set when there is a master copy that cannot be used. */
  unusable?: RefusedError | undefined;
}

/** A copy that cannot be used counts as none, which whoever damaged it could have had by deleting it. */
export async function readMasterList(
  store: Store,
  fleet: string | null,
  inputs: TrustInputs,
): Promise<MasterList> {
  const unusable = (reason: string): RefusedError =>
    new RefusedError(`The signers list in ${objectKeys.signers} cannot be used here. ${reason}`, {
      advice: 'With a pinned key, "pupistry keys renew" replaces it.',
    });
  try {
    const found = await readObject(store, objectKeys.signers);
    if (found === undefined) return {};
    const { etag } = found;
    const signed = parseSignersFile(found.bytes);
    if (signed === null) return { etag };
    const stored = await verifyList(signed, inputs);
    if (stored === undefined) return { etag, unusable: unusable('Its key is not pinned, or is revoked.') };
    return stored.list.fleet === fleet
      ? { etag, stored }
      : { etag, unusable: unusable('It is for another fleet.') };
  } catch (error) {
    if (!isReplaceable(error)) throw error;
    return { etag: (await store.head(objectKeys.signers))?.etag, unusable: unusable(error.message) };
  }
}
