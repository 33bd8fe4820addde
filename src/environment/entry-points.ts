// What Puppet starts from: the environment's own manifest, those of --manifest, and agent.enc.
import { readdir, realpath, stat } from 'node:fs/promises';
import { dirname, join, posix, resolve } from 'node:path';
import { UsageError } from '../basics/errors.js';
import { isInside, unlessAbsent } from '../basics/files.js';
import { nearest } from '../basics/suggest.js';
import { readEnvironmentConf } from '../puppet/environment-conf.js';

export interface EnvironmentFault {
  /** The rest of a sentence that starts with the environment's name. */
  reason: string;
  advice: string;
}

/** A sentence for each that cannot be applied. It looks at all, so that no mistake shows only after the first has run. */
export async function findManifestFaults(
  directory: string,
  manifests: readonly string[],
  label = '--manifest',
): Promise<string[]> {
  const faults = await Promise.all(manifests.map((manifest) => findManifestFault(directory, manifest)));
  return manifests.flatMap((manifest, position) =>
    faults[position] ? [`${label} ${manifest} ${faults[position]}`] : [],
  );
}

async function findManifestFault(directory: string, manifest: string): Promise<string | undefined> {
  const path = await unlessAbsent(realpath(join(directory, manifest)));
  if (path === undefined) {
    const parent = dirname(manifest);
    const names = (await unlessAbsent(readdir(join(directory, parent)))) ?? [];
    const meant = nearest(posix.basename(manifest), names);
    return `is not in the environment.${meant === undefined ? '' : ` Did you mean ${join(parent, meant)}?`}`;
  }
  if (!(await isInside(directory, path))) return 'is a link that leads out of the environment.';
  if (!(await stat(path)).isDirectory()) return undefined;
  const names = await readdir(path, { recursive: true });
  return names.some((name) => name.endsWith('.pp')) ? undefined : 'is a directory with no .pp file in it.';
}

/** Puppet applies nothing for an environment without manifests, and calls that success. */
export async function findMissingManifest(directory: string): Promise<string | undefined> {
  const { manifest } = await readEnvironmentConf(directory);
  if (manifest.includes('$')) return undefined;
  const path = resolve(directory, manifest);
  const status = await unlessAbsent(stat(path));
  if (status?.isFile() === true) return undefined;
  const names = status === undefined ? [] : await readdir(path, { recursive: true });
  return names.some((name) => name.endsWith('.pp')) ? undefined : manifest;
}

export async function findEncFault(directory: string, enc: string): Promise<EnvironmentFault | undefined> {
  const path = await unlessAbsent(realpath(join(directory, enc)));
  const status = path === undefined ? undefined : await stat(path);
  if (path === undefined || status?.isFile() !== true || !(await isInside(directory, path))) {
    return {
      reason: `has no file ${enc}, which agent.enc names`,
      advice:
        'Add the node classifier there, or correct agent.enc: it is a path from the top of the environment.',
    };
  }
  if ((status.mode & 0o100) !== 0) return undefined;
  return {
    reason: `has a node classifier, ${enc}, that is not executable`,
    advice: `Run "chmod +x ${enc}", and commit that.`,
  };
}

/** Puppet splits the classifier's command at spaces, and has no quoting for it. */
export function checkEncPath(path: string): void {
  if (!/[\s$]/.test(path)) return;
  throw new UsageError(`Puppet cannot run a node classifier at "${path}": the path holds a space or a "$".`, {
    advice: 'agent.enc takes no arguments. Rename the file, or the directory above it.',
  });
}
