// The paths that settings name, and that decide what runs or what is signed.
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describeFaults } from '../basics/paths/advice.js';
import { type PathFault, findPathFaults } from '../basics/paths/control.js';
import {
  type PathUse,
  isRoot,
  makeTrustedFolder,
  ownerOf,
  requireTrusted,
  sudoUser,
} from '../basics/paths/trusted.js';
import type { Context } from './context.js';
import { settingUse } from './path-use.js';
import type { Settings } from './schema.js';
import { homeDirectory } from './values.js';

export { SYSTEM_SETTINGS, isSystemSettings, requireTrustedStoreLinks, settingUse } from './path-use.js';

const CACHE_FOLDERS = [
  'artifacts',
  'builds',
  'built-parts',
  'lfs',
  'checks',
  'downloads',
  'git',
  'local',
  'records',
  'tmp',
  'trust',
] as const;
/** The others have names that any folder might hold. */
const CACHE_MARKS = ['built-parts', 'checks', 'records', 'trust'];
type CacheFolder = (typeof CACHE_FOLDERS)[number] | '';

/** Says so once, when root obeys settings that others control. */
export function warnOfOthersSettings({ settings: { file }, log }: Context): void {
  const faults = isRoot() && file.startsWith('/') ? findPathFaults(file, sudoUser()) : [];
  if (faults.length === 0) return;
  const { reason, mend, instead = `To end that, run: ${mend}` } = describeFaults(file, faults);
  log.warn(`Whoever controls ${file} chooses what root runs, and ${reason}. ${instead}`);
}

export function requireTrustedSetting(settings: Settings, origin: string, path: string): void {
  requireTrusted(path, settingUse(settings, origin));
}

/** `found` is where the program that `origin` calls `name` is. A bare name went by the caller's own PATH. */
export function trustedProgram(settings: Settings, origin: string, name: string, found: string): string {
  requireTrusted(found, { ...settingUse(settings, origin), users: name.includes('/') ? [] : sudoUser() });
  return found;
}

/** `tree` is what --local applies. */
export function requireTrustedFacts(settings: Settings, files: readonly string[] = [], tree?: string): void {
  const { origin, chosen = [] } = settingUse(settings, '--facts-file');
  const use = { origin, chosen: tree === undefined ? chosen : [...chosen, tree], users: sudoUser() };
  for (const file of files) requireTrusted(file, use);
}

/** They become the script that new machines run as root. */
export function requireTrustedTemplates(settings: Settings): void {
  const { template_dir: top } = settings.bootstrap;
  if (top === null || !isRoot()) return;
  const check = (path: string): void => requireTrustedSetting(settings, 'bootstrap.template_dir', path);
  check(top);
  for (const folder of ['bootstrap', 'packer', 'templates']
    .map((name) => join(top, name))
    .filter(existsSync)) {
    check(folder);
    for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) check(join(folder, name));
  }
}

/** The path may lie in a home that sudo or a CI job kept, whose owner's git configuration already runs programs. */
function useInHome(settings: Settings, origin: string, path: string): PathUse {
  const home = resolve(homeDirectory());
  return {
    ...settingUse(settings, origin),
    users: resolve(path).startsWith(`${home}/`) ? ownerOf(home) : [],
  };
}

/** For the signing key, the GnuPG home, build.identity and build.decrypt.eyaml. */
export function requireTrustedKeyPath(settings: Settings, origin: string, path: string): void {
  requireTrusted(path, useInHome(settings, origin, path));
}

export function cacheUse(settings: Settings): PathUse {
  const { app_cache: folder } = settings.general;
  const use = useInHome(settings, 'general.app_cache', folder);
  return { ...use, everyUser: true, filled: { folder, marks: CACHE_MARKS } };
}

/** A volume of a container or a CI job, which its user did not open and often cannot close. */
function isGivenOpen({ kind, stats, isEnd }: PathFault): boolean {
  if (isRoot() || !isEnd || (kind !== 'group' && kind !== 'everyone')) return false;
  return stats.uid === 0 || (kind === 'group' && stats.gid === process.getegid?.());
}

/** What to say of a cache that is used though others can write to it. */
export function describeOpenCache({ general }: Settings): { message: string; advice: string } | undefined {
  const { app_cache: cache } = general;
  if (isRoot() || !existsSync(cache) || !findPathFaults(cache).some(isGivenOpen)) return undefined;
  return {
    message: `Other users can write to ${cache} (general.app_cache), and so could tamper with a build.`,
    advice: `If this machine has any, name a folder that is closed to them. ${join(cache, 'pupistry')} ends this warning.`,
  };
}

export function warnOfOpenCache({ settings, log }: Context): void {
  const open = describeOpenCache(settings);
  if (open !== undefined) log.warn(`${open.message} ${open.advice}`);
}

const judgedFolders = new WeakMap<Settings, Set<CacheFolder>>();

/** A build asks for hundreds of paths. Within `work`, each folder of the cache is judged the first time only. */
export async function judgingCacheOnce<T>(settings: Settings, work: () => Promise<T>): Promise<T> {
  judgedFolders.set(settings, new Set());
  try {
    return await work();
  } finally {
    judgedFolders.delete(settings);
  }
}

/** The cache holds what will be signed, and the floors, so every path into it comes from here. */
export function cachePath(settings: Settings, name: CacheFolder = ''): string {
  const { app_cache: cache } = settings.general;
  const judged = judgedFolders.get(settings);
  if (judged?.has(name)) return join(cache, name);
  // In a folder such as /tmp, it is ours only once we have made it.
  if (findPathFaults(cache).some(({ kind }) => kind === 'unclaimed'))
    makeTrustedFolder(cache, cacheUse(settings));
  requireTrustedCache(settings, [name]);
  judged?.add(name);
  return join(cache, name);
}

/** It makes nothing. */
export function requireTrustedCache(settings: Settings, names: readonly CacheFolder[] = CACHE_FOLDERS): void {
  const use = { ...cacheUse(settings), toBeMade: true };
  for (const name of new Set(['', ...names]))
    requireTrusted(join(settings.general.app_cache, name), {
      ...use,
      excuses: name === '' ? isGivenOpen : undefined,
    });
}
