import { ENVIRONMENT_CONF } from '../format/environment-layout.js';
import { readConfiguration } from './configuration.js';

/** The settings of environment.conf that bear on Pupistry, as they are written. */
export interface EnvironmentConf {
  manifest: string;
  /** Undefined when Puppet's default holds. */
  modulepath: string[] | undefined;
}

/** As Puppet reads it: the first value wins, and only [main] counts. */
export function parseEnvironmentConf(text: string): EnvironmentConf {
  const settings = new Map<string, string>();
  let section = 'main';
  for (const line of text.split('\n')) {
    section = /^\[(\w+)\]$/.exec(line.trim())?.[1] ?? section;
    const [, name, value = ''] = /^(\w+)\s*=(.*)$/.exec(line.trim()) ?? [];
    if (name === undefined || section !== 'main' || settings.has(name)) continue;
    settings.set(name, value.trim().replace(/^["']|["']$/g, ''));
  }
  return {
    manifest: settings.get('manifest') || 'manifests',
    modulepath: settings
      .get('modulepath')
      ?.split(':')
      .filter((entry) => entry !== ''),
  };
}

export async function readEnvironmentConf(directory: string): Promise<EnvironmentConf> {
  return parseEnvironmentConf((await readConfiguration(directory, ENVIRONMENT_CONF)) ?? '');
}
