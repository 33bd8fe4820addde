// Bundles src/ and its libraries into chunks. A command loads only the chunks that it comes to import.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build, transform } from 'esbuild';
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
  const imports = names.map((name, n) => `import command${n} from './commands/${name}.js';`);
  const rows = names.map((name, n) => `'${name.replaceAll('/', ':')}': command${n},`);
  const contents = [...imports, 'export const COMMANDS = {', ...rows, '};'].join('\n');
  return standIn('command-table', { filter: /^command-table$/ }, contents);
}

/** Half of zod is its messages in other languages. */
const withoutLocales = standIn(
  'no-locales',
  { filter: /\/locales\/index\.js$/, matches: ({ importer }) => importer.includes('/zod/') },
  'export {};',
);

/** The chunks, still as ES modules, each with the paths of the files that went into it. */
export async function splitIntoChunks({ plugins, define, ...options }) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['scripts/compile/entry.js'],
    outdir: 'chunks',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    mainFields: ['module', 'main'],
    target: 'node20',
    // A node_modules that is a link would otherwise put a path of this machine in the result.
    preserveSymlinks: true,
    legalComments: 'eof',
    define: { 'import.meta.url': 'OWN_URL', ...define },
    // oclif looks for it, to run commands that are not compiled.
    external: ['typescript'],
    plugins: [...plugins, withoutLocales],
    logLevel: 'warning',
    write: false,
    metafile: true,
    ...options,
  });
  return outputFiles.map(({ path, text }) => {
    const { entryPoint, inputs } = metafile.outputs[`chunks/${basename(path)}`];
    const wasCommonJs = metafile.inputs[entryPoint]?.format === 'cjs';
    return { name: basename(path), text, wasCommonJs, inputs: Object.keys(inputs) };
  });
}

/** The chunk as the function that loader.js calls. V8 can cache a function's bytecode, and in Node.js 20 not a module's. */
export async function asFunction({ text, wasCommonJs }, options = {}) {
  const { code } = await transform(text, {
    format: 'cjs',
    supported: { 'dynamic-import': false },
    ...options,
  });
  // Such a library's chunk has only a default export, which would hide its named ones from import().
  const unwrap = wasCommonJs ? 'module.exports = module.exports.default;' : '';
  return `(function (module, require, __filename, __dirname, OWN_URL) {'use strict';${code}\n${unwrap}})\n`;
}
