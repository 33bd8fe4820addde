// Puppet starts a level's datadir at hiera.yaml, but hands its options to the backend as they are. So a relative path
// among them, such as an eyaml key's, starts at the working directory.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { unlessAbsent } from '../basics/files.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { HieraConfig } from '../hiera/config.js';
import { readConfiguration } from './configuration.js';
import { moduleDirectories } from './modulepath.js';

/** Whether the environment's hiera.yaml, or a module's, gives a backend a path that starts in the environment. */
export async function hasRelativeOptions(directory: string, own: HieraConfig | undefined): Promise<boolean> {
  const startsHere = (config: HieraConfig | undefined): boolean =>
    config !== undefined && optionsOf(config).some((value) => isPathIn(directory, value));
  if (startsHere(own)) return true;
  for (const modules of await moduleDirectories(directory)) {
    for (const name of (await unlessAbsent(readdir(modules))) ?? [])
      if (startsHere(await readModuleConfig(join(modules, name)))) return true;
  }
  return false;
}

/** A fault in it is Puppet's to report, and only if the module is used. */
async function readModuleConfig(directory: string): Promise<HieraConfig | undefined> {
  try {
    const content = await readConfiguration(directory, HIERARCHY_FILE);
    return content?.includes('options') ? HieraConfig.lenient(content) : undefined;
  } catch (error) {
    if (error instanceof PupistryError) return undefined;
    throw error;
  }
}

/** Version 3 has no key for options: all that a backend's section holds is one. */
function optionsOf(config: HieraConfig): string[] {
  const textsIn = (value: unknown, inOptions: boolean): string[] => {
    if (typeof value === 'string') return inOptions ? [value] : [];
    if (typeof value !== 'object' || value === null) return [];
    return Object.entries(value).flatMap(([key, inner]) => textsIn(inner, inOptions || key === 'options'));
  };
  const top = JSON.parse(config.text) as Record<string, unknown>;
  if (config.version !== 3) return textsIn(top, false);
  return config.version3Backends().flatMap(({ name }) => textsIn(top[name], true));
}

/** Most options are no paths, so its first step must exist, or depend on the node. */
function isPathIn(directory: string, value: string): boolean {
  if (/^(%\{\s*(::)?settings::|[a-z][a-z0-9+.-]*:\/\/)/i.test(value)) return false;
  const [first = ''] = value.split('/');
  return first.includes('%{') || (first !== '' && existsSync(join(directory, first)));
}
