import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../record-cache.js';
import { CacheDamage } from './cache-damage.js';
import type { CachedCommit } from './pin-modules.js';
import { isShallow } from './repository.js';
import type { GitRunner } from './run-git.js';

/** The commit that gave a folder the content which it has at this one. */
export async function lastChangeOf(
  folder: string,
  { commit, directory }: CachedCommit,
  { settings, git }: { settings: Settings; git: GitRunner },
): Promise<string> {
  const records = new RecordCache<string>(settings);
  const key = ['last change', commit, folder];
  const known = records.get(key);
  if (known !== undefined) return known;
  const args = ['--literal-pathspecs', ...lastChangeArguments(commit, folder)];
  const { ok, stdout, complaint } = await git.run({ directory, args });
  if (!ok) throw new CacheDamage(directory, complaint);
  const found = stdout.toString().trim() || commit;
  // Where history is cut off, the answer may be the cut.
  if (!isShallow(directory)) records.set(key, found);
  return found;
}

export function lastChangeArguments(commit: string, folder: string): string[] {
  return ['rev-list', '--max-count=1', commit, '--', folder];
}
