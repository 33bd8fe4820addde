import { lstat, mkdir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { PupistryError, UsageError } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import type { Settings } from '../settings/schema.js';

export const HOME_NAME = '.pupistry';

/** Where a node keeps everything. */
export interface NodeHome {
  /** agent.puppetcode, which holds a link for each environment. */
  puppetcode: string;
  directory: string;
  releases: string;
  parts: string;
  /** Downloads, half-made trees and Puppet's reports. Emptied before and after each run. */
  work: string;
  lock: string;
  holder: string;
  /** Two copies, in the order that they are read. */
  state: readonly [string, string];
  lastCheck: string;
  runs: string;
  disabled: string;
  pin: string;
}

export function nodeHome(puppetcode: string): NodeHome {
  const directory = join(puppetcode, HOME_NAME);
  const at = (name: string): string => join(directory, name);
  return {
    puppetcode,
    directory,
    releases: at('releases'),
    parts: at('parts'),
    work: at('work'),
    lock: at('lock'),
    holder: at('lock-holder.json'),
    state: [at('state.json'), at('state-copy.json')],
    lastCheck: at('last-check.json'),
    runs: at('runs.json'),
    disabled: at('disabled.json'),
    pin: at('pin.json'),
  };
}

/** The home by its real path, made if it is absent, and safe to write to. */
export async function openHome({ agent }: Settings): Promise<NodeHome> {
  refuseUnusablePath(agent.puppetcode);
  if ((await unlessMissing(lstat(agent.puppetcode))) === undefined) {
    // The directories above it may be Puppet's own, which other users must be able to enter.
    await mkdir(join(agent.puppetcode, '..'), { recursive: true, mode: 0o755 });
    await mkdir(agent.puppetcode, { recursive: true, mode: 0o700 });
  }
  const home = nodeHome(await realpath(agent.puppetcode));
  refuseUnusablePath(home.puppetcode);
  // Whoever can write there could plant a tree that looks like the gem's, or swap the home.
  await refuseIfShared(
    home.puppetcode,
    'Check what it holds, then give it to this user, with mode 755 or 700.',
  );
  if (!(await homeExists(home))) await mkdir(home.directory, { recursive: true, mode: 0o700 });
  await refuseIfOthersControl(home.directory);
  return home;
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

/** For a directory, by its real path, that code for Puppet passes through. */
export async function refuseIfShared(directory: string, remedy: string): Promise<void> {
  const { uid, gid, mode } = await lstat(directory);
  const isOurs = uid === 0 || uid === process.geteuid?.();
  // With umask 002, a user's directories are writable by a group that only they are in.
  const isShared = (mode & 0o002) !== 0 || ((mode & 0o020) !== 0 && gid !== process.getegid?.());
  if (isOurs && !isShared) return;
  const reason = isOurs ? 'other users can write to it' : `it belongs to another user (uid ${uid})`;
  throw new PupistryError(`Will not use ${directory}: ${reason}.`, {
    advice: `They could choose the code that Puppet runs. ${remedy}`,
  });
}

/** Whoever can write there chooses the code that Puppet runs. */
async function refuseIfOthersControl(directory: string): Promise<void> {
  const status = await lstat(directory);
  const refuse = (reason: string, advice: string): never => {
    throw new PupistryError(`Will not use ${directory}: ${reason}.`, { advice });
  };
  if (!status.isDirectory()) refuse('it is not a plain directory', 'Move it out of the way.');
  if (status.uid !== process.geteuid?.()) {
    refuse(
      `it belongs to another user (uid ${status.uid})`,
      'Run Pupistry as that user. If nobody should have made it, remove it.',
    );
  }
  if ((status.mode & 0o022) !== 0) {
    refuse('other users can write to it', 'Check what it holds, then give it mode 700.');
  }
}
