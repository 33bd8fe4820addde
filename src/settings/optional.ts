import { accessSync, constants, existsSync } from 'node:fs';
import type { Logger } from '../basics/log.js';
import { loadSettings, settingsSearchPath } from './load.js';
import { type Settings, settingsSchema } from './schema.js';
import type { Work } from './use.js';

/** The named file, or the first one found, or else the defaults. */
export async function loadOptionalSettings(
  named: string | undefined,
  log: Logger,
  work?: readonly Work[],
): Promise<Settings> {
  const found = settingsSearchPath().find((file) => existsSync(file));
  if (named !== undefined || (found !== undefined && isReadable(found)))
    return loadSettings(named, log, work);
  // An agent's settings are closed to other users, who may still apply trees of their own.
  if (found !== undefined) log.warn(`This user cannot read ${found}, so the default settings apply.`);
  // Whoever has only run "puppet apply" so far has been in Puppet's default environment.
  const sections = { general: {}, build: {}, agent: { environment: 'production' }, bootstrap: {} };
  return { ...settingsSchema('/').parse(sections), file: 'the default settings' };
}

function isReadable(file: string): boolean {
  try {
    accessSync(file, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}
