// Makes the single-file agent, which `pupistry bootstrap --publish` puts in the store.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build, transform } from 'esbuild';
import { ROOT } from './lib/run.js';

/** A node needs no others. */
const NODE_COMMANDS = [
  'apply',
  'disable',
  'doctor',
  'enable',
  'hieracrypt',
  'pin',
  'seal',
  'status',
  'unpin',
  'upgrade',
];

const commandTable = {
  name: 'node-commands',
  setup(plugin) {
    plugin.onResolve({ filter: /^node-commands$/ }, ({ path }) => ({ path, namespace: 'table' }));
    plugin.onLoad({ filter: /./, namespace: 'table' }, () => ({
      resolveDir: join(ROOT, 'src/commands'),
      contents: [
        ...NODE_COMMANDS.map((name) => `import ${name} from './${name}.js';`),
        `export const COMMANDS = { ${NODE_COMMANDS.join(', ')} };`,
      ].join('\n'),
    }));
  },
};

/** The half of a node's command that works on a control repo is left out. */
const withoutBuilder = {
  name: 'without-builder',
  setup(plugin) {
    plugin.onResolve({ filter: /^\.\.\/build\// }, ({ importer }) =>
      importer.startsWith(join(ROOT, 'src/commands/')) ? { path: 'builder', namespace: 'absent' } : undefined,
    );
    plugin.onLoad({ filter: /./, namespace: 'absent' }, () => ({
      resolveDir: join(ROOT, 'src/basics'),
      contents: `import { UsageError } from './errors.js';
        throw new UsageError('This is the agent alone, which cannot do that.', { advice: 'Run it on a workstation.' });`,
    }));
  },
};

async function splitIntoChunks(manifest) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['scripts/lib/agent-entry.js'],
    outdir: 'chunks',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    mainFields: ['module', 'main'],
    target: 'node20',
    minify: true,
    // Errors are told apart by the names of their classes.
    keepNames: true,
    legalComments: 'eof',
    define: { BUNDLED_MANIFEST: JSON.stringify(JSON.stringify(manifest)), 'import.meta.url': 'OWN_URL' },
    // oclif looks for it, to run commands that are not compiled.
    external: ['typescript'],
    plugins: [commandTable, withoutBuilder],
    logLevel: 'warning',
    write: false,
    metafile: true,
  });
  return outputFiles.map(({ path, text }) => {
    const { entryPoint } = metafile.outputs[`chunks/${basename(path)}`];
    return { name: basename(path), text, wasCommonJs: metafile.inputs[entryPoint]?.format === 'cjs' };
  });
}

/** A row of the table that scripts/lib/chunk-loader.js runs: the chunk as CommonJS, in a string. */
async function chunkRow({ name, text, wasCommonJs }) {
  const { code } = await transform(text, {
    format: 'cjs',
    minifyWhitespace: true,
    supported: { 'dynamic-import': false },
  });
  // Such a library's chunk has only a default export, which would hide its named ones from import().
  const source = `'use strict';${code}\n${wasCommonJs ? 'module.exports = module.exports.default;' : ''}`;
  // One character beyond ASCII would double the memory that the whole source takes.
  const literal = JSON.stringify(source).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return `'./${name}': ${literal},`;
}

export async function bundleAgent() {
  const { name, version, description, engines, oclif } = JSON.parse(
    readFileSync(join(ROOT, 'package.json'), 'utf8'),
  );
  const chunks = await splitIntoChunks({ name, version, description, engines, oclif });
  return [
    // src/basics/package-files.ts reads this line.
    `// pupistry ${version}`,
    'const CHUNKS = {',
    ...(await Promise.all(chunks.map(chunkRow))),
    '};',
    readFileSync(join(ROOT, 'scripts/lib/chunk-loader.js'), 'utf8'),
  ].join('\n');
}
