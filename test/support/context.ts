import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { createLogger } from '../../src/basics/log.js';
import { parseSettings } from '../../src/settings/parse.js';
import { scratch } from './scratch.js';

export type Sections = Partial<Record<'general' | 'build' | 'agent', Record<string, unknown>>>;

/** A logger whose output can be read back. */
export function recordingLogger(verbose = false) {
  let output = '';
  return { log: createLogger({ write: (text: string) => (output += text) }, verbose), logged: () => output };
}

/** One machine: a settings file, with cache and installed code in a directory of its own. */
export function testContext({ general, build, agent }: Sections = {}, directory = scratch()) {
  const file = join(directory, 'settings.yaml');
  const sections = {
    general: { app_cache: join(directory, 'cache'), ...general },
    build: { ...build },
    agent: { puppetcode: join(directory, 'environments'), ...agent },
  };
  writeFileSync(file, stringify(sections), { mode: 0o600 });
  const { log, logged } = recordingLogger();
  return { settings: parseSettings(readFileSync(file), file, log), log, logged, file, directory };
}
