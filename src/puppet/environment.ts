import { readFile, readdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { ANYWHERE, decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { unlessAbsent } from '../basics/files.js';
import { MiB, formatBytes } from '../basics/units.js';

export const LARGEST_CONFIGURATION = 1 * MiB;
const GLOB = /[*?[{]/;

/** The text of hiera.yaml or environment.conf; undefined when the environment has none. */
export async function readConfiguration(directory: string, name: string): Promise<string | undefined> {
  const file = join(directory, name);
  const status = await unlessAbsent(stat(file));
  if (status?.isFile() !== true) return undefined;
  if (status.size > LARGEST_CONFIGURATION) {
    throw new PupistryError(`${name} is larger than ${formatBytes(LARGEST_CONFIGURATION)}.`, {
      advice: 'Check that the right file was committed under that name.',
    });
  }
  return decodeText(await readFile(file), { file: name, tolerate: ANYWHERE });
}

/** The settings in environment.conf, read as Puppet does: the first value wins, and only [main] counts. */
export async function readEnvironmentConf(directory: string): Promise<Map<string, string>> {
  const settings = new Map<string, string>();
  let section = 'main';
  for (const line of ((await readConfiguration(directory, 'environment.conf')) ?? '').split('\n')) {
    section = /^\[(\w+)\]$/.exec(line.trim())?.[1] ?? section;
    const [, name, value = ''] = /^(\w+)\s*=(.*)$/.exec(line.trim()) ?? [];
    if (name === undefined || section !== 'main' || settings.has(name)) continue;
    settings.set(name, value.trim().replace(/^["']|["']$/g, ''));
  }
  return settings;
}

/** Puppet applies nothing for an environment without manifests, and calls that success. */
export async function findMissingManifest(directory: string): Promise<string | undefined> {
  const manifest = (await readEnvironmentConf(directory)).get('manifest') || 'manifests';
  if (manifest.includes('$')) return undefined;
  const path = resolve(directory, manifest);
  const status = await unlessAbsent(stat(path));
  if (status?.isFile() === true) return undefined;
  const names = status === undefined ? [] : await readdir(path, { recursive: true });
  return names.some((name) => name.endsWith('.pp')) ? undefined : manifest;
}

/**
 * The gem put modules/ in front of a modulepath that left it out, and its users may rely on that.
 * Undefined when Puppet's own reading of environment.conf needs no help.
 */
export async function gemModulepath(directory: string): Promise<string | undefined> {
  const modules = join(directory, 'modules');
  const listed = (await readEnvironmentConf(directory)).get('modulepath');
  if (listed === undefined || (await unlessAbsent(stat(modules))) === undefined) return undefined;
  const entries = listed.split(':').filter((entry) => entry !== '');
  const paths = (await Promise.all(entries.map((entry) => expandEntry(directory, entry)))).flat();
  // With modules/forge and modules/site listed, modules/ itself holds no modules.
  if (paths.some((path) => `${path}/`.startsWith(`${modules}/`))) return undefined;
  return [modules, ...paths].join(':');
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
