// The paths that settings name, and that decide what runs or what is signed.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { findPathFaults } from '../basics/paths/control.js';
import {
  type PathUse,
  describeFaults,
  isRoot,
  makeTrustedFolder,
  ownerOf,
  requireTrusted,
  sudoUser,
} from '../basics/paths/trusted.js';
import type { Context } from './context.js';
import type { Settings } from './schema.js';
import { homeDirectory } from './values.js';

export const SYSTEM_SETTINGS = ['/usr/local/etc/pupistry/settings.yaml', '/etc/pupistry/settings.yaml'];
const CACHE_FOLDERS = [
  'artifacts',
  'builds',
  'built-parts',
  'checks',
  'downloads',
  'git',
  'local',
  'records',
  'tmp',
  'trust',
] as const;
type CacheFolder = (typeof CACHE_FOLDERS)[number] | '';

/** Root uses settings that others control only when --config names them, and then obeys those others anyway. */
export function settingUse({ file }: Settings, origin: string): PathUse {
  return { origin, chosen: isSystemSettings(file) ? [] : [file] };
}

/** Scripts and services name these with --config by habit, so that says nothing of trust. */
export function isSystemSettings(file: string): boolean {
  return SYSTEM_SETTINGS.includes(file);
}

/** Says so once, when root obeys settings that others control. */
export function warnOfOthersSettings({ settings: { file }, log }: Context): void {
  const faults = isRoot() && file.startsWith('/') ? findPathFaults(file, sudoUser()) : [];
  if (faults.length === 0) return;
  const { reason, mend } = describeFaults(file, faults);
  log.warn(`Whoever controls ${file} chooses what root runs, and ${reason}. To end that, run: ${mend}`);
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

/** The cache may lie in a home that sudo or a CI job kept, whose owner's git configuration already runs programs. */
export function cacheUse(settings: Settings): PathUse {
  const home = homeDirectory();
  const users = settings.general.app_cache.startsWith(`${home}/`) ? ownerOf(home) : [];
  return { ...settingUse(settings, 'general.app_cache'), users, everyUser: true };
}

/** The cache holds what will be signed, and the floors, so every path into it comes from here. */
export function cachePath(settings: Settings, name: CacheFolder = ''): string {
  const { app_cache: cache } = settings.general;
  // In a folder such as /tmp, it is ours only once we have made it.
  if (findPathFaults(cache).some(({ kind }) => kind === 'unclaimed'))
    makeTrustedFolder(cache, cacheUse(settings));
  requireTrustedCache(settings, [name]);
  return join(cache, name);
}

/** It makes nothing. */
export function requireTrustedCache(settings: Settings, names: readonly CacheFolder[] = CACHE_FOLDERS): void {
  const use = { ...cacheUse(settings), toBeMade: true };
  for (const name of new Set(['', ...names])) requireTrusted(join(settings.general.app_cache, name), use);
}
