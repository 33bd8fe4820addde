// Where Puppet looks for an environment's modules. The gem put modules/ in front of a modulepath that left it out, and
// its users may rely on that.
import { readdir, stat } from 'node:fs/promises';
import { join, posix, resolve } from 'node:path';
import { unlessAbsent } from '../basics/files.js';
import { compareBytes } from '../basics/text.js';
import { type EnvironmentConf, readEnvironmentConf } from './environment-conf.js';

const MODULES = 'modules';
const GLOB = /[*?[{]/;

/** For Puppet's command line. Undefined when its own reading of environment.conf needs no help. */
export async function gemModulepath(directory: string): Promise<string | undefined> {
  const modules = join(directory, MODULES);
  const { modulepath } = await readEnvironmentConf(directory);
  if (modulepath === undefined || (await unlessAbsent(stat(modules))) === undefined) return undefined;
  const paths = (await Promise.all(modulepath.map((entry) => expandEntry(directory, entry)))).flat();
  return reaches(paths, modules) ? undefined : [modules, ...paths].join(':');
}

/** The directories of a laid-out environment that may hold its modules. */
export async function moduleDirectories(directory: string): Promise<string[]> {
  const { modulepath = [] } = await readEnvironmentConf(directory);
  const own = [MODULES, ...modulepath].filter((entry) => !/^[/$]/.test(entry));
  return [...new Set((await Promise.all(own.map((entry) => expandEntry(directory, entry)))).flat())];
}

/** The places inside the environment, in order, for a tree that has these directories. Its root is empty. */
export async function searchedDirectories(
  { modulepath = [] }: EnvironmentConf,
  directories: readonly string[],
): Promise<string[]> {
  const { default: picomatch } = await import('picomatch');
  const paths = modulepath
    .filter((entry) => !/^[/$]/.test(entry))
    .map((entry) => posix.normalize(`${entry}/`).replace(/^\.\/$|\/$/, ''))
    .flatMap((entry) => {
      const isMatch = GLOB.test(entry) ? picomatch(entry) : undefined;
      return isMatch ? directories.filter((path) => isMatch(path)).sort(compareBytes) : entry;
    });
  return [...new Set(reaches(paths, MODULES) ? paths : [MODULES, ...paths])];
}

/** With modules/forge and modules/site listed, modules/ itself holds no modules. */
function reaches(paths: readonly string[], modules: string): boolean {
  return paths.some((path) => `${path}/`.startsWith(`${modules}/`));
}

/** Puppet expands patterns in environment.conf, but not on its command line. */
async function expandEntry(directory: string, entry: string): Promise<string[]> {
  if (entry.startsWith('$')) return [entry];
  if (!GLOB.test(entry)) return [resolve(directory, entry)];
  const { default: picomatch } = await import('picomatch');
  let paths = [entry.startsWith('/') ? '/' : directory];
  for (const segment of entry.split('/')) {
    const expand = async (parent: string): Promise<string[]> => {
      if (!GLOB.test(segment)) return [resolve(parent, segment)];
      const names = (await unlessAbsent(readdir(parent))) ?? [];
      const matching = names.filter((name) => picomatch.isMatch(name, segment));
      return matching.sort().map((name) => join(parent, name));
    };
    paths = (await Promise.all(paths.map(expand))).flat();
  }
  return paths;
}
