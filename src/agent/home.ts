import { lstat, mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { PupistryError, UsageError } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { type PathUse, makeTrustedFolder, requireTrusted } from '../basics/paths/trusted.js';
import { settingUse } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { MANIFEST, requireTrustedGemTree } from './gem-tree.js';
import { HOME_NAME, type NodeHome, nodeHome } from './home-layout.js';

export { HOME_NAME, type NodeHome, nodeHome } from './home-layout.js';

/** The home by its real path, made if it is absent, and safe to write to. */
export async function openHome(
  settings: Settings,
  environment = settings.agent.environment,
): Promise<NodeHome> {
  const { puppetcode } = settings.agent;
  refuseUnusablePath(puppetcode);
  requireTrustedHome(settings, environment);
  // The directories above it may be Puppet's own, which other users must be able to enter.
  await mkdir(dirname(puppetcode), { recursive: true, mode: 0o755 });
  const home = nodeHome(makeTrustedFolder(puppetcode, homeUse(settings)));
  refuseUnusablePath(home.puppetcode);
  if (!(await homeExists(home))) await mkdir(home.directory, { recursive: true, mode: 0o700 });
  requireTrustedLayout(settings, environment);
  await refuseForeignHome(home);
  return home;
}

/** Whoever controls any of it could plant a tree that looks like the gem's, or swap the state. It makes nothing. */
export function requireTrustedHome(settings: Settings, environment = settings.agent.environment): void {
  requireTrustedLayout(settings, environment);
  requireTrustedGemTree(settings.agent.puppetcode, environment, homeUse(settings));
}

function requireTrustedLayout(settings: Settings, environment: string): void {
  const use = { ...homeUse(settings), toBeMade: true };
  const { puppetcode, directory, ...inside } = nodeHome(settings.agent.puppetcode);
  requireTrusted(puppetcode, use);
  requireTrusted(directory, { ...use, own: 'alone' });
  for (const path of [join(puppetcode, environment), ...Object.values(inside).flat()])
    requireTrusted(path, use);
}

function homeUse(settings: Settings): PathUse {
  const filled = { folder: settings.agent.puppetcode, marks: [HOME_NAME, MANIFEST] };
  return { ...settingUse(settings, 'agent.puppetcode'), everyUser: true, own: 'ours', filled };
}

export async function homeExists(home: NodeHome): Promise<boolean> {
  return (await unlessMissing(lstat(home.directory))) !== undefined;
}

export function refuseUnusablePath(path: string, setting = 'agent.puppetcode'): void {
  if (!/[:$]/.test(path)) return;
  throw new UsageError(`Puppet cannot use ${path}: it gives ":" and "$" in a path a meaning.`, {
    advice: `Set ${setting} to a path without them.`,
  });
}

/** Root's home is safe for any user to trust, but is not theirs to use. */
export async function refuseForeignHome({ directory }: NodeHome): Promise<void> {
  const status = await unlessMissing(lstat(directory));
  const refuse = (reason: string, advice: string): never => {
    throw new PupistryError(`Will not use ${directory}: ${reason}.`, { advice });
  };
  if (status === undefined) return;
  if (!status.isDirectory()) refuse('it is not a plain directory', 'Move it out of the way.');
  if (status.uid !== process.geteuid?.()) {
    refuse(
      `it belongs to another user (uid ${status.uid})`,
      'Run Pupistry as that user. If nobody should have made it, remove it.',
    );
  }
}
