import type { Stats } from 'node:fs';
import { lstat, open } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { UsageError, errorCode, messageOf } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { formatBytes } from '../basics/units.js';
import { LIMITS } from '../format/limits.js';
import { parseSettings } from './parse.js';
import type { Settings } from './schema.js';
import { homeDirectory } from './values.js';

export function userSettingsFile(): string {
  return join(homeDirectory(), '.pupistry', 'settings.yaml');
}

/** The gem's order. */
export function settingsSearchPath(): string[] {
  return [
    resolve('settings.yaml'),
    userSettingsFile(),
    '/usr/local/etc/pupistry/settings.yaml',
    '/etc/pupistry/settings.yaml',
  ];
}

/** Loads the named file, or else the first one found. */
export async function loadSettings(named: string | undefined, log: Logger): Promise<Settings> {
  const candidates = named === undefined ? settingsSearchPath() : [resolve(named)];
  for (const file of candidates) {
    const content = await readSettingsFile(file, named === undefined);
    if (content === undefined) continue;
    log.debug(`Settings: ${file}`);
    return parseSettings(content, file, log);
  }
  throw new UsageError(`There is no settings file at ${candidates.join(', ')}.`, {
    advice: 'Run "pupistry setup" to write one, or name one with --config.',
  });
}

async function readSettingsFile(file: string, searched: boolean): Promise<Buffer | undefined> {
  try {
    const handle = await open(file, 'r');
    try {
      // Checked on the open file, so that it cannot be swapped afterwards.
      if (searched) refuseIfOthersControl(file, await handle.stat(), await lstat(file));
      const content = await buffer(handle.createReadStream({ autoClose: false, end: LIMITS.settingsBytes }));
      if (content.length <= LIMITS.settingsBytes) return content;
      throw new Error(`it is larger than ${formatBytes(LIMITS.settingsBytes)}`);
    } finally {
      await handle.close();
    }
  } catch (error) {
    if (error instanceof UsageError) throw error;
    if (['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '')) return undefined;
    throw new UsageError(`Cannot read the settings in ${file}: ${messageOf(error)}.`, {
      advice: 'Check that it is a settings file and that this user may read it.',
      cause: error,
    });
  }
}

/** Settings choose what runs as root, so root takes none by chance from a directory such as /tmp. */
function refuseIfOthersControl(file: string, status: Stats, link: Stats): void {
  // Another user's link to root's file would move its relative paths into their directory.
  const isRoots = status.uid === 0 && link.uid === 0;
  if (process.geteuid?.() !== 0 || (isRoots && (status.mode & 0o022) === 0)) return;
  const reason = isRoots ? 'other users can write to it' : 'it does not belong to root';
  throw new UsageError(`Will not use ${file} as root: ${reason}.`, {
    advice: 'Give it to root with mode 600, or name it with --config if you trust it.',
  });
}
