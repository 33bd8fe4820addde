import { posix } from 'node:path';
import { PUPPETFILE_LIMITS } from './limits.js';
import { RubyProblem } from './ruby/errors.js';

/** Beside the Puppetfile. */
export const LOCK_FILE = 'pupistry.lock';

/** Where every environment seems to lie, so that no result depends on the machine. */
export const VIRTUAL_ENVIRONMENTS = '/pupistry/environments';

export function virtualDirectory(environmentName: string): string {
  return posix.join(VIRTUAL_ENVIRONMENTS, environmentName);
}

/** The directory of module `name` under `parent`, relative to the environment at `root`. */
export function modulePath(root: string, parent: string, name: string): string {
  const directory = posix.resolve(root, parent);
  if (directory !== root && !directory.startsWith(`${root}/`)) {
    throw new RubyProblem(
      `its directory '${parent}' is outside the environment`,
      'A release holds only environments. Give moduledir and :install_path relative to the Puppetfile.',
    );
  }
  const path = posix.join(directory.slice(root.length + 1), name);
  const segments = path.split('/');
  if (segments.some((segment) => segment.toLowerCase() === '.git')) {
    throw new RubyProblem(`its directory '${parent}' is inside a .git directory`);
  }
  if (segments.length > PUPPETFILE_LIMITS.pathSegments)
    throw new RubyProblem(`its path has more than ${PUPPETFILE_LIMITS.pathSegments} parts`);
  if (/\p{Cc}/u.test(path)) throw new RubyProblem(`its directory '${parent}' has a control character`);
  if (
    Buffer.byteLength(path) > PUPPETFILE_LIMITS.pathBytes ||
    segments.some((segment) => Buffer.byteLength(segment) > PUPPETFILE_LIMITS.segmentBytes)
  ) {
    throw new RubyProblem(
      `its path is longer than ${PUPPETFILE_LIMITS.pathBytes} bytes, or a part of it than ${PUPPETFILE_LIMITS.segmentBytes}`,
    );
  }
  return path;
}

/** `a/b/c` gives `a` and `a/b`. */
export function ancestorsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
