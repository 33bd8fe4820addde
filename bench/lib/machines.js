// Workstations and nodes that run the real command, with signed releases.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseDocument } from 'yaml';
import { ROOT } from '../../scripts/lib/run.js';
import { measure } from './measure.js';

export const PUPISTRY = [process.execPath, join(ROOT, 'bin/run.js')];
/** The single file that bootstrapped nodes run. */
export const AGENT = [process.execPath, join(ROOT, 'dist/agent.mjs')];

export function directoryStore(path) {
  return { general: { store_path: path }, access: {} };
}

/** A prefix of its own in the bucket of `startCountedBucket`, by its `direct` or `counted` endpoint. */
export function s3Store(bucket, endpoint, prefix) {
  return { general: { ...bucket[endpoint], s3_prefix: `${prefix}/` }, access: bucket.access };
}

/** The file that `setup` writes, filled in. */
function fromExample(settings) {
  const example = parseDocument(readFileSync(join(ROOT, 'settings.example.yaml'), 'utf8'));
  for (const [section, values] of Object.entries(settings)) {
    for (const [name, value] of Object.entries(values))
      if (value !== undefined) example.setIn([section, name], example.createNode(value));
  }
  return example.toString();
}

function machine(program, directory, settings) {
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, 'settings.yaml'), settings, { mode: 0o600 });
  return {
    directory,
    /** Measures one command, which finds settings.yaml in its working directory. */
    run: (args, env) => measure([...program, ...args], { cwd: directory, env }),
  };
}

export async function makeKey(directory) {
  mkdirSync(directory, { recursive: true });
  const file = join(directory, 'key.asc');
  const command = [...PUPISTRY, 'keys', 'generate', '--output', file, '--json'];
  return { file, fingerprint: JSON.parse((await measure(command, { cwd: directory })).output).fingerprint };
}

export function workstation(directory, { site, store, key, links }) {
  const settings = {
    general: { ...store.general, app_cache: 'cache', trusted_keys: [key.fingerprint] },
    build: { ...store.access, puppetcode: site.url, links, signing_key_file: key.file },
  };
  return machine(PUPISTRY, directory, fromExample(settings));
}

/** A node of environment master, whose Puppet is `true` unless `agent` names another. */
export function fleetNode(directory, { store, key, agent }) {
  const settings = {
    general: { ...store.general, app_cache: 'cache', trusted_keys: [key.fingerprint] },
    agent: { ...store.access, puppetcode: 'code', environment: 'master', puppet: 'true', ...agent },
  };
  return { ...machine(AGENT, directory, JSON.stringify(settings)), tree: join(directory, 'code/master') };
}
