// A Puppetfile can name a repo or archive on the builder's own disk, and every node then gets its content.
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { parseAddress } from '../basics/address.js';
import { PupistryError } from '../basics/errors.js';
import type { Settings } from '../settings/schema.js';
import { configuredRepos } from '../sources/control-branches.js';
import { localPathOf } from '../sources/local-path.js';

/** Git tries each of these after a path. */
const GIT_ENDINGS = ['/.git', '.git', '.git/.git', '.bundle'];

/**
 * Throws for a path that `build.local_sources` does not allow. Returns a warning if the risk is open to others.
 * Without that setting, a module or submodule from another machine, an outsider, may name no path.
 */
export function checkLocalSource(
  settings: Settings,
  source: string,
  { byOutsider = false } = {},
): string | undefined {
  const { build } = settings;
  const path = localPathOf(source);
  if (path === undefined) return undefined;
  if (build.local_sources.length === 0 && !byOutsider) {
    if (configuredRepos(settings).every(({ remote }) => localPathOf(remote) !== undefined)) return undefined;
    return `${resolve(path)} is read from this machine and goes to every node. List the directories that may be in build.local_sources.`;
  }
  const roots = build.local_sources.map((root) => `${real(root)}/`.replace('//', '/'));
  const isAllowed = (place: string): boolean => roots.some((root) => `${real(place)}/`.startsWith(root));
  // Git expands ~user, which we do not.
  const isUnclear = parseAddress(source).unclear || /(^|::)~[^/]/.test(source);
  const outside = isUnclear ? source : readingsOf(path).find((place) => !isAllowed(place));
  if (outside === undefined) return undefined;
  throw new PupistryError(
    `${isUnclear ? outside : real(outside)} is on this machine, outside build.local_sources.`,
    {
      advice:
        'If every node may have its content, add its directory to that setting, and give its plain path.',
    },
  );
}

/** Wherever a program may look: with ".." taken after links or before them, less svn's @revision, and with git's endings. */
function readingsOf(path: string): string[] {
  const withEndings = GIT_ENDINGS.map((ending) => path.replace(/\/+$/, '') + ending).filter(existsSync);
  return [path, resolve(path), path.replace(/@[^/]*$/, ''), ...withEndings];
}

/** What does not exist as a whole, such as a directory inside an svn repository, is resolved as far as it does. */
function real(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : resolve(real(dirname(path)), basename(path));
  }
}
