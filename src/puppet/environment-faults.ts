import { lstat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Settings } from '../settings/schema.js';
import { findMissingManifest, unlessAbsent } from './environment.js';
import { readInstallation } from './installation.js';

export interface EnvironmentFault {
  /** The rest of a sentence that starts with the environment's name. */
  reason: string;
  advice: string;
}

/** Finds what would make Puppet do the wrong thing and call it success. */
export async function findEnvironmentFault(
  { agent }: Settings,
  directory: string,
): Promise<EnvironmentFault | undefined> {
  if ((await unlessAbsent(lstat(join(directory, 'hieracrypt', 'encrypted')))) !== undefined) {
    return {
      reason: 'has HieraCrypt data that its index does not list, and Puppet must not run without it',
      advice: 'Remove hieracrypt/encrypted from the control repo, or build with build.hieracrypt on.',
    };
  }
  const manifest = await findMissingManifest(directory);
  if (manifest === undefined) return undefined;
  const installation = await readInstallation(agent.puppet, agent.puppet_args);
  if (['default_manifest', 'manifest', 'node_terminus'].some((name) => installation.sets(name)))
    return undefined;
  return {
    reason: `has no manifest in ${manifest}, so Puppet would apply nothing`,
    advice: 'Add manifests/site.pp to the branch, or set "manifest" in its environment.conf.',
  };
}
