import { existsSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../basics/errors.js';
import { TEMPORARY_MARK } from '../basics/files.js';
import { removeSync } from '../basics/remove.js';
import type { Context } from '../settings/context.js';
import { compactRepositories } from '../sources/git/compact.js';
import { lfsDirectory } from '../sources/git/complete/lfs-objects.js';
import { gitCacheDirectory, removeRepository } from '../sources/git/repository.js';
import { downloadsDirectory, recordsDirectory } from '../sources/record-cache.js';
import { partsDirectory } from './part-cache.js';

const DAY_SECONDS = 86_400;
const KEEP_UNUSED_SECONDS = 30 * DAY_SECONDS;

/**
 * At most once a day, removes what no build has used for a month and what killed builds left. It never fails a build.
 * The caller holds the build lock, so no other build is at work.
 */
export async function pruneCache({ settings, log }: Context): Promise<void> {
  const stamp = join(settings.general.app_cache, 'pruned');
  try {
    const due = existsSync(stamp) && Math.abs(ageInSeconds(stamp)) > DAY_SECONDS;
    if (due || !existsSync(stamp)) writeFileSync(stamp, '\n');
    if (!due) return;
    log.debug('Pruning the cache.');
    const downloads = ['archives', 'records', 'work'].map((name) => join(downloadsDirectory(settings), name));
    for (const directory of [
      partsDirectory(settings),
      recordsDirectory(settings),
      lfsDirectory(settings),
      ...downloads,
    ])
      unusedIn(directory).forEach(removeSync);
    unusedIn(gitCacheDirectory(settings)).forEach(removeRepository);
    await compactRepositories(settings, KEEP_UNUSED_SECONDS);
  } catch (error) {
    log.warn(`Cannot prune the cache: ${messageOf(error)}`);
  }
}

function unusedIn(directory: string): string[] {
  return (existsSync(directory) ? readdirSync(directory) : [])
    .filter(
      (name) => name.includes(TEMPORARY_MARK) || ageInSeconds(join(directory, name)) > KEEP_UNUSED_SECONDS,
    )
    .map((name) => join(directory, name));
}

function ageInSeconds(path: string): number {
  return (Date.now() - statSync(path).mtimeMs) / 1000;
}
