// A Puppetfile can name a repo or archive on the builder's own disk, and every node then gets its content.
import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { PupistryError } from '../basics/errors.js';
import type { Settings } from '../settings/schema.js';
import { resolvePath } from '../settings/values.js';
import { configuredRepos } from './branches.js';

/** The path that a source names on this machine; undefined for a URL. */
function localPathOf(source: string): string | undefined {
  if (/^file:/i.test(source)) return resolve(unescape(source.replace(/^file:(\/\/[^/]*)?/i, '')));
  return /^[^/]*:/.test(source) ? undefined : resolvePath('.', source);
}

/** Throws for a path that `build.local_sources` does not allow. Returns a warning if the risk is open to others. */
export function checkLocalSource(settings: Settings, source: string): string | undefined {
  const { build } = settings;
  const path = localPathOf(source);
  if (path === undefined) return undefined;
  if (build.local_sources.length === 0) {
    if (configuredRepos(settings).every(({ remote }) => localPathOf(remote) !== undefined)) return undefined;
    return `${path} is read from this machine and goes to every node. List the directories that may be in build.local_sources.`;
  }
  // Git expands ~user, which we do not.
  const isAllowed = (root: string): boolean =>
    `${real(path)}/`.startsWith(`${real(root)}/`.replace('//', '/'));
  if (!/^~[^/]/.test(source) && build.local_sources.some(isAllowed)) return undefined;
  throw new PupistryError(`${path} is on this machine, outside build.local_sources.`, {
    advice: 'If every node may have its content, add its directory to that setting.',
  });
}

/** What does not exist as a whole, such as a directory inside an svn repository, is resolved as far as it does. */
function real(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path === '/' ? path : resolve(real(resolve(path, '..')), path.slice(path.lastIndexOf('/') + 1));
  }
}
