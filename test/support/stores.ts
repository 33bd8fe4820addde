import type { Sections } from './context.js';
import { startMinio } from './minio.js';
import { scratch } from './scratch.js';
import { startSeaweedfs } from './seaweedfs.js';

export const STORE_KINDS = ['directory', 'minio'] as const;
/** SeaweedFS is slow to start, so only test/store uses it. */
export type StoreKind = (typeof STORE_KINDS)[number] | 'seaweedfs';

let minio: ReturnType<typeof startMinio> | undefined;
let seaweedfs: ReturnType<typeof startSeaweedfs> | undefined;

/** The one MinIO of this test file, started when first needed. */
export function sharedMinio() {
  return (minio ??= startMinio());
}

export function sharedSeaweedfs() {
  return (seaweedfs ??= startSeaweedfs());
}

/** The settings for an empty store, to give to testContext. */
export async function newStoreSettings(kind: StoreKind): Promise<Sections> {
  if (kind === 'minio') return (await sharedMinio()).newBucket();
  if (kind === 'seaweedfs') return (await sharedSeaweedfs()).newBucket();
  return { general: { store_path: scratch() }, build: {}, agent: {} };
}
