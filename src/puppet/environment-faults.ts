import { lstat } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessAbsent } from '../basics/files.js';
import type { Settings } from '../settings/schema.js';
import { type EnvironmentFault, findEncFault } from './entry-points.js';
import { findMissingManifest } from './environment.js';
import { readInstallation } from './installation.js';

/** Finds what would make Puppet do the wrong thing and call it success. `manifests` are those of --manifest. */
export async function findEnvironmentFault(
  settings: Settings,
  directory: string,
  manifests: readonly string[] = [],
): Promise<EnvironmentFault | undefined> {
  if ((await unlessAbsent(lstat(join(directory, 'hieracrypt', 'encrypted')))) !== undefined) {
    return {
      reason: 'has HieraCrypt data that its index does not list, and Puppet must not run without it',
      advice: 'Remove hieracrypt/encrypted from the control repo, or build with build.hieracrypt on.',
    };
  }
  const { enc } = settings.agent;
  return enc === null ? findMainManifestFault(settings, directory, manifests) : findEncFault(directory, enc);
}

export async function findMainManifestFault(
  { agent }: Settings,
  directory: string,
  manifests: readonly string[],
): Promise<EnvironmentFault | undefined> {
  if (agent.enc !== null || manifests.length > 0) return undefined;
  const manifest = await findMissingManifest(directory);
  if (manifest === undefined) return undefined;
  const installation = await readInstallation(agent.puppet, agent.puppet_args);
  if (['default_manifest', 'manifest', 'node_terminus'].some((name) => installation.sets(name)))
    return undefined;
  return {
    reason: `has no manifest in ${manifest}, so Puppet would apply nothing`,
    advice: 'Add manifests/site.pp, set "manifest" in environment.conf, or name one with --manifest.',
  };
}
