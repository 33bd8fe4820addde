import { existsSync, readdirSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import type { Settings } from '../../settings/schema.js';
import { gitCacheDirectory, keptIds, keptRef, removeRepository } from './repository.js';
import { GitRunner } from './run-git.js';

/** Each fetch adds a pack. */
const MOST_PACKS = 20;

/** Drops the commits that no build has asked for lately, and joins the packs. The caller holds the build lock. */
export async function compactRepositories(settings: Settings, unusedForSeconds: number): Promise<void> {
  const cache = gitCacheDirectory(settings);
  const git = new GitRunner();
  for (const directory of namesIn(cache).map((name) => join(cache, name))) {
    const { atime, mtime } = statSync(directory);
    const refs = keptIds(directory).map((id) => join(directory, keptRef(id)));
    const unused = refs.filter((ref) => Date.now() - statSync(ref).mtimeMs > unusedForSeconds * 1000);
    const packs = namesIn(join(directory, 'objects/pack')).filter((name) => name.endsWith('.pack'));
    if (unused.length === 0 && packs.length <= MOST_PACKS) continue;
    for (const ref of unused) rmSync(ref, { recursive: true });
    const repacked =
      unused.length < refs.length &&
      (await git.run({ directory, args: ['repack', '-a', '-d', '-q', '-n', '--no-write-bitmap-index'] }))
        .ok &&
      (await git.run({ directory, args: ['prune'] })).ok;
    // Tidying is not use.
    if (repacked) utimesSync(directory, atime, mtime);
    else removeRepository(directory);
  }
}

function namesIn(directory: string): string[] {
  return existsSync(directory) ? readdirSync(directory) : [];
}
