import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { ROOT } from './run.js';

/** Imports a module, given as text, that re-exports from src/: `export * from './settings/schema.js'`. */
export async function importSource(contents, plugins = []) {
  const directory = mkdtempSync(join(tmpdir(), 'pupistry-source-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  symlinkSync(join(ROOT, 'node_modules'), join(directory, 'node_modules'));
  const outfile = join(directory, 'module.mjs');
  const ownUrl = pathToFileURL(join(ROOT, 'src/basics/package-files.ts'));
  await build({
    stdin: { contents, resolveDir: join(ROOT, 'src') },
    outfile,
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    define: { 'import.meta.url': JSON.stringify(ownUrl) },
    plugins,
  });
  return import(pathToFileURL(outfile));
}
