// Bundles src/ and its libraries into chunks. A command loads only the chunks that it comes to import.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from '../lib/run.js';

/** `keys/add` is `pupistry keys add`. */
export function commandNames() {
  return readdirSync(join(ROOT, 'src/commands'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => file.replace(/\.ts$/, ''))
    .sort();
}

/** A plugin that answers the imports that `matches` picks with a module of our own. */
export function standIn(name, { filter, matches = () => true }, contents) {
  return {
    name,
    setup(plugin) {
      plugin.onResolve({ filter }, (request) =>
        matches(request) ? { path: name, namespace: name } : undefined,
      );
      plugin.onLoad({ filter: /./, namespace: name }, () => ({ contents, resolveDir: join(ROOT, 'src') }));
    },
  };
}

/** The table that oclif's explicit strategy reads, so that starting up searches no folders. */
export function commandTable(names) {
  const rows = names.map(
    (name) => `['${name.replaceAll('/', ':')}', () => import('./commands/${name}.js')],`,
  );
  const contents = `export const TABLE = [${rows.join('\n')}];
    export const load = async (rows) =>
      Object.fromEntries(await Promise.all(rows.map(async ([id, open]) => [id, (await open()).default])));`;
  return standIn('command-table', { filter: /^command-table$/ }, contents);
}

/** Half of zod is its messages in other languages. */
const withoutLocales = standIn(
  'no-locales',
  { filter: /\/locales\/index\.js$/, matches: ({ importer }) => importer.includes('/zod/') },
  'export {};',
);

/**
 * What oclif loads at each start for work that it never does here: finding plugins, commands and rc files, telling WSL
 * from Linux, constraints, and checking Node's version against a package.json of its own, which a bundle lacks.
 */
const withoutOclifExtras = standIn(
  'no-oclif-extras',
  {
    filter: /^(lilconfig|minimatch|semver|tinyglobby|wsl-utils|\.\/constraints)$/,
    matches: ({ importer }) => importer.includes('/@oclif/core/'),
  },
  'export {};',
);

/** With DEBUG set, oclif would print the command line, which may hold a secret. */
const withoutOclifDebug = standIn(
  'no-oclif-debug',
  { filter: /^debug$/, matches: ({ importer }) => importer.includes('/@oclif/core/') },
  'export default () => () => undefined;',
);

/** With LOG_TOKENS or LOG_STREAM set, yaml would print all that it parses. It asks for each token, which is slow too. */
const withoutYamlDebug = standIn(
  'no-yaml-debug',
  { filter: /^process$/, matches: ({ importer }) => importer.includes('/node_modules/yaml/') },
  'module.exports = { env: {}, emitWarning: process.emitWarning };',
);

/** Where Node.js would find a CommonJS library's named exports too, its chunk has only the default one. */
function checkDefaultImports(chunks) {
  for (const { name, entryPoint } of chunks.filter(({ wasCommonJs }) => wasCommonJs)) {
    const call = `import\\("\\./${name}"\\)`;
    const taken = new RegExp(`\\{ ?default: ?[\\w$]+ ?\\} ?= ?await ${call}|${call}\\)\\.default`, 'g');
    if (chunks.some(({ text }) => text.replace(taken, '').includes(`import("./${name}")`)))
      throw new Error(`${entryPoint} is CommonJS. Take only "default" from an import() of it.`);
  }
}

/** The chunks, as ES modules, each with its source map and the paths of the files that went into it. */
export async function splitIntoChunks({ plugins, define, ...options }) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['scripts/compile/entry.js'],
    outdir: 'dist/program',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    mainFields: ['module', 'main'],
    target: 'node20',
    // A node_modules that is a link would otherwise put a path of this machine in the result.
    preserveSymlinks: true,
    legalComments: 'eof',
    sourcemap: 'external',
    sourcesContent: false,
    define: {
      __dirname: 'import.meta.dirname',
      'process.env.OCLIF_DISABLE_ENGINE_WARNING': '"1"',
      ...define,
    },
    // Its usual file is minified, and hides the libraries in it from the bill of materials.
    alias: { tar: 'tar/raw' },
    // oclif looks for it, to run commands that are not compiled.
    external: ['typescript'],
    plugins: [...plugins, withoutLocales, withoutOclifExtras, withoutOclifDebug, withoutYamlDebug],
    logLevel: 'warning',
    write: false,
    metafile: true,
    ...options,
  });
  const texts = new Map(outputFiles.map(({ path, text }) => [basename(path), text]));
  const chunks = Object.entries(metafile.outputs)
    .filter(([path]) => path.endsWith('.js'))
    .map(([path, { entryPoint, inputs }]) => ({
      name: basename(path),
      text: texts.get(basename(path)),
      map: texts.get(`${basename(path)}.map`),
      inputs: Object.keys(inputs).filter((input) => inputs[input].bytesInOutput > 0),
      entryPoint,
      wasCommonJs: metafile.inputs[entryPoint]?.format === 'cjs',
    }));
  checkDefaultImports(chunks);
  return chunks;
}
