import type { Sections } from './context.js';
import { startMinio } from './minio.js';
import { scratch } from './scratch.js';

export const STORE_KINDS = ['directory', 'minio'] as const;
export type StoreKind = (typeof STORE_KINDS)[number];

let minio: ReturnType<typeof startMinio> | undefined;

/** The one MinIO of this test file, started when first needed. */
export function sharedMinio() {
  return (minio ??= startMinio());
}

/** The settings for an empty store, to give to testContext. */
export async function newStoreSettings(kind: StoreKind): Promise<Sections> {
  if (kind === 'minio') return (await sharedMinio()).newBucket();
  return { general: { store_path: scratch() }, build: {}, agent: {} };
}
