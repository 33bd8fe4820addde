// The files that a Puppetfile may evaluate or ask about: those of its own environment.
import { realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readUpTo } from '../basics/bounded-read.js';
import { errorCode, withContext } from '../basics/errors.js';
import { PUPPETFILE_LIMITS } from './limits.js';

/** What a path leads to, once symlinks are followed. */
export type FileKind = 'file' | 'directory' | 'missing' | 'outside';

/** Paths are relative to the environment and normalised, and empty for its top. */
export interface EnvironmentFiles {
  kindOf(path: string): Promise<FileKind> | FileKind;
  /** Asked only for a file. It may stop, or throw, once past the limit for a Puppetfile. */
  read(path: string): Promise<Uint8Array>;
}

/** For a Puppetfile in a checkout. */
export function filesInDirectory(directory: string): EnvironmentFiles {
  return {
    kindOf(path) {
      try {
        const [top, real] = [realpathSync(directory), realpathSync(join(directory, path))];
        if (!join(real, '/').startsWith(join(top, '/'))) return 'outside';
        const status = statSync(real);
        return status.isFile() ? 'file' : status.isDirectory() ? 'directory' : 'missing';
      } catch (error) {
        if (['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG'].includes(errorCode(error) ?? '')) return 'missing';
        throw withContext(`cannot read ${path}`, error);
      }
    },
    read: (path) =>
      readUpTo(join(directory, path), PUPPETFILE_LIMITS.fileBytes).catch((error: unknown) => {
        throw withContext(`cannot read ${path}`, error);
      }),
  };
}
