import { UsageError } from '../basics/errors.js';
import type { Context } from '../settings/context.js';
import type { StoreRole } from './access.js';
import { DirectoryStore } from './directory-store.js';
import type { Store } from './store.js';
import { DEFAULT_TIMING, type StoreTiming } from './timing.js';

/** The store that the settings name. Nothing is contacted until it is used. */
export async function openStore(
  context: Context,
  role: StoreRole,
  timingChanges: Partial<StoreTiming> = {},
): Promise<Store> {
  const { general, file } = context.settings;
  const timing = { ...DEFAULT_TIMING, ...timingChanges };
  if (general.store_path !== null) return new DirectoryStore(general.store_path, role, timing, context);
  if (general.s3_bucket === null) {
    throw new UsageError(`${file} does not say where releases are kept.`, {
      advice: 'Set general.s3_bucket to the name of a bucket, or general.store_path to a directory.',
    });
  }
  const { S3Store } = await import('./s3-store.js');
  return new S3Store(general.s3_bucket, context, role, timing);
}

/** A workstation's store reads as empty until it is made, and so does a share that is not mounted. This throws for both. */
export async function requireStore(context: Context): Promise<void> {
  const { store_path: path } = context.settings.general;
  if (path !== null) await new DirectoryStore(path, 'workstation', DEFAULT_TIMING, context).requireRoot();
}

export async function withStore<T>(
  context: Context,
  role: StoreRole,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await openStore(context, role);
  try {
    return await work(store);
  } finally {
    store.close();
  }
}
