// Where a local run works, and which lock it takes.
import { lstat } from 'node:fs/promises';
import { join } from 'node:path';
import { type NodeHome, nodeHome, openHome, refuseUnusablePath } from '../agent/home.js';
import type { LockFiles } from '../agent/run-lock.js';
import { sha256 } from '../basics/digest.js';
import { errorCode } from '../basics/errors.js';
import { createLogger } from '../basics/log.js';
import { type PathUse, makeTrustedFolder } from '../basics/paths/trusted.js';
import type { Context } from '../settings/context.js';
import { loadSettings, settingsSearchPath } from '../settings/load.js';
import { cacheUse } from '../settings/paths.js';

export interface LocalPlace {
  /** The agent's home, if this user has one here. */
  home: NodeHome | undefined;
  lockFiles: LockFiles;
  /** The lock's holder has it to itself. Its path is the same on each run, since a manifest may write it into a file. */
  work: string;
}

export async function findPlace(context: Context): Promise<LocalPlace> {
  const home = (await findOwnHome(context)) ?? (await findUsualHome(context));
  // The modules come from the cache and the copy is made in it, so it needs the care that agent.puppetcode gets.
  const use: PathUse = { ...cacheUse(context.settings), own: 'ours' };
  const cache = makeTrustedFolder(context.settings.general.app_cache, use);
  const directory = makeTrustedFolder(join(cache, 'local'), use);
  refuseUnusablePath(directory, 'general.app_cache');
  const lockFiles = home ?? { lock: join(directory, 'lock'), holder: join(directory, 'lock-holder.json') };
  return { home, lockFiles, work: join(directory, `run-${sha256(lockFiles.lock).slice(0, 8)}`) };
}

/** A tree may bring settings of its own, which say nothing of this machine's agent. */
async function findUsualHome({ settings: own, log }: Context): Promise<NodeHome | undefined> {
  const silent = createLogger({ write: () => undefined });
  // The first is in the working directory.
  for (const file of settingsSearchPath().slice(1)) {
    const settings = await loadSettings(file, silent, ['node']).catch(() => undefined);
    if (settings === undefined || settings.agent.puppetcode === own.agent.puppetcode) continue;
    const home = await findOwnHome({ settings, log });
    if (home !== undefined) return home;
  }
  return undefined;
}

/** It makes none. */
async function findOwnHome({ settings, log }: Context): Promise<NodeHome | undefined> {
  const { directory } = nodeHome(settings.agent.puppetcode);
  try {
    if ((await lstat(directory)).uid === process.geteuid?.()) return await openHome(settings);
    log.warn(`The agent in ${directory} is another user's, so this run does not share its lock.`);
  } catch (error) {
    if (!['ENOENT', 'ENOTDIR', 'EACCES'].includes(errorCode(error) ?? '')) throw error;
    log.debug(`This user has no agent in ${directory}.`);
  }
  return undefined;
}
