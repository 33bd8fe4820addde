import type { Puppetfile } from '../../puppetfile/read.js';
import type { Settings } from '../../settings/schema.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { PuppetfileCache } from '../declarations.js';
import type { Head } from '../heads.js';
import type { Lock } from './lock-file.js';
import { LARGEST_LOCK, LIBRARIAN_LOCK, LOCK_FILE } from './names.js';
import { obeyLock } from './obey.js';

/** What a branch installs: its Puppetfile's modules, held to its lock if it has one. */
export async function modulesOfBranch(
  settings: Settings,
  puppetfiles: PuppetfileCache,
  { branch, tree }: Head,
): Promise<Puppetfile> {
  const file = settings.build.puppetfile ? await tree.findFile(LOCK_FILE) : undefined;
  if (file === undefined) {
    const isLibrarians = settings.build.puppetfile && (await tree.walkTo(LIBRARIAN_LOCK)) !== undefined;
    const ignored = `${LIBRARIAN_LOCK} is ignored: its versions and dependencies are not installed. Run "pupistry lock" in a checkout to start ${LOCK_FILE} from it.`;
    const puppetfile = await puppetfiles.of(branch, tree);
    return isLibrarians ? { ...puppetfile, warnings: [...puppetfile.warnings, ignored] } : puppetfile;
  }
  const locks = new RecordCache<Lock>(settings);
  let lock = locks.get(['lock', file.id]);
  if (lock === undefined) {
    const { parseLock } = await import('./lock-file.js');
    lock = parseLock(await tree.content(file, LARGEST_LOCK));
    locks.set(['lock', file.id], lock);
  }
  const puppetfile = await puppetfiles.of(branch, tree, { locked: true });
  return { ...puppetfile, modules: await obeyLock(puppetfile, lock) };
}
