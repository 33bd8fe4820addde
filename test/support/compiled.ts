import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type BuildOptions, buildSync } from 'esbuild';
import { packageFile } from '../../src/basics/package-files.js';
import { scratch } from './scratch.js';

const BUNDLE = { bundle: true, packages: 'external', format: 'esm', platform: 'node' } as const;
const compiled = new Map<string, string>();

/** One module of src/, such as `store/open`, in a form that a process of its own can import. */
export function compiledUrl(name: string) {
  if (!compiled.has(name)) {
    const directory = scratch();
    const outfile = join(directory, 'module.mjs');
    symlinkSync(packageFile('node_modules'), join(directory, 'node_modules'));
    const entryPoints = [packageFile(`src/${name}.ts`)];
    buildSync({ entryPoints, outfile, ...BUNDLE });
    compiled.set(name, pathToFileURL(outfile).href);
  }
  return compiled.get(name);
}

/** What one entry point imports and exports once it is bundled. */
export function bundleOf(entry: Pick<BuildOptions, 'entryPoints' | 'stdin'>) {
  return Object.values(buildSync({ ...entry, ...BUNDLE, write: false, metafile: true }).metafile.outputs)[0];
}
