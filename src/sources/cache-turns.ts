// Working in the cache: one at a time, and afresh after damage.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { waitForLock } from '../basics/lock.js';
import { removeSync } from '../basics/remove.js';
import type { Context } from '../settings/context.js';
import { cachePath, judgingCacheOnce } from '../settings/paths.js';
import { CacheDamage } from './git/cache-damage.js';
import { gitCacheDirectory, removeRepository } from './git/repository.js';
import type { SourceContext } from './resolved-module.js';

const LOCK_WAIT_SECONDS = 3600;

/** Builds that share a cache take turns. `work` gets an empty directory in the cache. */
export async function withCache<T>(
  { settings, log }: Context,
  work: (directory: string) => Promise<T>,
): Promise<T> {
  const cache = cachePath(settings);
  mkdirSync(cache, { recursive: true, mode: 0o700 });
  const lock = await waitForLock(join(cache, 'build.lock'), {
    timeoutSeconds: LOCK_WAIT_SECONDS,
    onWait: () => log.info(`Waiting for another build that is using ${cache}.`),
  });
  if (lock === undefined) {
    throw new PupistryError(`Another build has been using ${cache} for an hour.`, {
      advice: 'Wait for it, or end it.',
    });
  }
  const directory = join(cache, 'building');
  try {
    removeSync(directory);
    mkdirSync(directory, { mode: 0o700 });
    return await judgingCacheOnce(settings, () => work(directory));
  } finally {
    removeSync(directory);
    await lock.release();
  }
}

/** After damage, tries again without the repository concerned, and then without any. */
export async function repairingCache<T>(
  { settings, log, offline }: SourceContext,
  work: () => Promise<T>,
): Promise<T> {
  for (let repairs = 0; ; repairs += 1) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof CacheDamage) || offline || repairs === 2) throw error;
      log.warn(`${error.message} Fetching it again.`);
      removeRepository(repairs === 0 ? error.directory : gitCacheDirectory(settings));
    }
  }
}
