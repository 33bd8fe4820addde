// The Ruby that takes PuppetDB's place, which is in templates/sharing/, and the arguments that have Puppet use it.
import { mkdir, readFile, readdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { packageFile } from '../basics/package-files.js';

/** Those files as JSON. Only the single-file agent has it: see scripts/compile/agent.js. */
declare const BUNDLED_BACKEND: string | undefined;

/** By path within the backend's folder. */
export async function backendFiles(): Promise<Record<string, string>> {
  if (typeof BUNDLED_BACKEND !== 'undefined') return JSON.parse(BUNDLED_BACKEND) as Record<string, string>;
  const root = packageFile('templates/sharing');
  const files: Record<string, string> = {};
  for (const name of (await readdir(root, { recursive: true })).sort())
    if (name.endsWith('.rb')) files[name] = await readFile(join(root, name), 'utf8');
  return files;
}

/** They must follow the user's own. The last two keep a site's routes and catalog cache from winning in silence. */
export function backendArguments(directory: string): string[] {
  return [
    ['--libdir', directory, '--storeconfigs', '--storeconfigs_backend', 'pupistry'],
    ['--catalog_cache_terminus', 'store_configs', '--route_file', join(directory, 'no-routes.yaml')],
  ].flat();
}

/**
 * What templates/sharing/pupistry/alone.rb needs, in a run that has no fleet. It fails where a rule would have
 * brought other nodes' data, unless `givenArgs`, from the command line, say to do without.
 */
export function aloneFiles(
  rules: readonly { kind: string; type?: string; tag?: string }[],
  givenArgs: readonly string[],
): Record<string, string> {
  const [types, tags] = [rules.flatMap(({ type }) => type ?? []), rules.flatMap(({ tag }) => tag ?? [])];
  return { 'alone.json': JSON.stringify({ types, tags, insists: !givenArgs.includes('--no-storeconfigs') }) };
}

/** `own` says whom it asks: `aloneFiles`, or a file named socket-path. */
export async function writeBackend(directory: string, own: Readonly<Record<string, string>>): Promise<void> {
  for (const [name, content] of Object.entries({ ...(await backendFiles()), ...own })) {
    await mkdir(dirname(join(directory, name)), { recursive: true, mode: 0o700 });
    await writeFile(join(directory, name), content, { mode: 0o600 });
  }
}
