import { open, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { UsageError, errorCode, messageOf } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { UntrustedPathError, requireTrusted } from '../basics/paths/trusted.js';
import { formatBytes } from '../basics/units.js';
import { LIMITS } from '../format/limits.js';
import { parseSettings } from './parse.js';
import { SYSTEM_SETTINGS, isSystemSettings } from './paths.js';
import type { Settings } from './schema.js';
import type { Work } from './use.js';
import { homeDirectory } from './values.js';

export function userSettingsFile(): string {
  return join(homeDirectory(), '.pupistry', 'settings.yaml');
}

/** The gem's order. */
export function settingsSearchPath(): string[] {
  return [resolve('settings.yaml'), userSettingsFile(), ...SYSTEM_SETTINGS];
}

/** Loads the named file, or else the first one found. */
export async function loadSettings(
  named: string | undefined,
  log: Logger,
  work?: readonly Work[],
): Promise<Settings> {
  const candidates = named === undefined ? settingsSearchPath() : [resolve(named)];
  for (const file of candidates) {
    const content = await readSettingsFile(file, named === undefined || isSystemSettings(file));
    if (content === undefined) continue;
    log.debug(`Settings: ${file}`);
    return parseSettings(content, file, log, work);
  }
  throw new UsageError(`There is no settings file at ${candidates.join(', ')}.`, {
    advice: 'Run "pupistry setup" to write one, or name one with --config.',
  });
}

async function readSettingsFile(file: string, guarded: boolean): Promise<Buffer | undefined> {
  try {
    if (guarded) await refuseIfOthersControl(file);
    const handle = await open(file, 'r');
    try {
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
async function refuseIfOthersControl(file: string): Promise<void> {
  // Where there is no file, the search goes on, whoever owns the folder.
  await stat(file);
  try {
    requireTrusted(file, { origin: 'the settings', own: 'alone' });
  } catch (cause) {
    if (!(cause instanceof UntrustedPathError)) throw cause;
    const hint = isSystemSettings(file) ? '' : 'If you trust it as it is, name it with --config. ';
    throw new UsageError(cause.message, { advice: `${hint}${cause.advice}`, cause });
  }
}
