// Whether Puppet may be started on an environment that has been laid out.
import { lstat } from 'node:fs/promises';
import { join } from 'node:path';
import { PupistryError, UsageError } from '../basics/errors.js';
import { unlessAbsent } from '../basics/files.js';
import { PACKAGE_DIRECTORY } from '../format/data-package.js';
import { CONFIGURATION_FILES } from '../format/environment-layout.js';
import { readConfiguration } from '../puppet/configuration.js';
import { readInstallation } from '../puppet/installation.js';
import { MANIFEST_ADVICE } from '../puppet/run-flags.js';
import type { Settings } from '../settings/schema.js';
import {
  type EnvironmentFault,
  checkEncPath,
  findEncFault,
  findManifestFaults,
  findMissingManifest,
} from './entry-points.js';

export const UNLISTED_DATA: EnvironmentFault = {
  reason: 'has HieraCrypt data that its index does not list, and Puppet must not run without it',
  advice: `Remove ${PACKAGE_DIRECTORY} from the control repo, or build with build.hieracrypt on.`,
};

/** What makes a release unusable: Puppet would do the wrong thing, and call it success. */
export async function findEnvironmentFault(
  settings: Settings,
  directory: string,
  manifests: readonly string[] = [],
): Promise<EnvironmentFault | undefined> {
  if ((await unlessAbsent(lstat(join(directory, PACKAGE_DIRECTORY)))) !== undefined) return UNLISTED_DATA;
  try {
    for (const name of CONFIGURATION_FILES) await readConfiguration(directory, name);
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
    return { reason: `cannot be read (${error.message})`, advice: error.advice ?? '' };
  }
  const { enc } = settings.agent;
  return enc === null ? findMainManifestFault(settings, directory, manifests) : findEncFault(directory, enc);
}

/** For previews: a sentence for each reason why a node would not start Puppet. `subject` names the environment. */
export async function describeFaults(
  settings: Settings,
  directory: string,
  manifests: readonly string[],
  subject: string,
): Promise<string[]> {
  const fault = await findEnvironmentFault(settings, directory, manifests);
  const own = fault === undefined ? [] : [`${subject} ${fault.reason}. ${fault.advice}`];
  return [...own, ...(await findManifestFaults(directory, manifests))];
}

/** Just before a run, since the tree may have been installed by one with other flags or settings. */
export async function checkRunnable(
  settings: Settings,
  directory: string,
  manifests: readonly string[],
  subject: string,
): Promise<void> {
  await checkManifests(directory, manifests);
  await checkEnc(settings, directory);
  const fault = await findMainManifestFault(settings, directory, manifests);
  if (fault !== undefined) throw new PupistryError(`${subject} ${fault.reason}.`, { advice: fault.advice });
}

export async function checkManifests(
  directory: string,
  manifests: readonly string[],
  label?: string,
): Promise<void> {
  const lines = await findManifestFaults(directory, manifests, label);
  if (lines.length > 0)
    throw new UsageError(lines.join('\n'), { advice: `Nothing was applied. ${MANIFEST_ADVICE}` });
}

export async function checkEnc({ agent: { enc } }: Settings, directory: string): Promise<void> {
  if (enc === null) return;
  checkEncPath(join(directory, enc));
  const fault = await findEncFault(directory, enc);
  if (fault !== undefined) throw new UsageError(`The environment ${fault.reason}.`, { advice: fault.advice });
}

async function findMainManifestFault(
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
