import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { ROOT } from '../../scripts/lib/run.js';

/** The exports of these modules of src/, for a benchmark that calls workflows in its own process. */
export async function importSource(...modules) {
  // Inside the package, where its libraries and templates are found.
  const outfile = join(ROOT, '.tools/bench', `${process.pid}.js`);
  buildSync({
    stdin: {
      contents: modules.map((name) => `export * from './${name}.js';`).join('\n'),
      resolveDir: join(ROOT, 'src'),
    },
    outfile,
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
  });
  process.on('exit', () => rmSync(outfile, { force: true }));
  return import(pathToFileURL(outfile).href);
}
