// Makes the single-file agent, which `pupistry bootstrap --publish` puts in the store.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from './lib/run.js';

/** A node needs no others. */
const NODE_COMMANDS = ['apply', 'disable', 'doctor', 'enable', 'pin', 'seal', 'status', 'unpin', 'upgrade'];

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

export async function bundleAgent() {
  const { name, version, description, engines, oclif } = JSON.parse(
    readFileSync(join(ROOT, 'package.json'), 'utf8'),
  );
  const banner = [
    // src/basics/package-files.ts reads this line.
    `// pupistry ${version}`,
    // What the CommonJS libraries expect.
    "import { createRequire as requireFrom } from 'node:module';",
    "import { fileURLToPath as pathOfUrl } from 'node:url';",
    'const require = requireFrom(import.meta.url), __filename = pathOfUrl(import.meta.url);',
    "const __dirname = pathOfUrl(new URL('.', import.meta.url));",
  ];
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['scripts/lib/agent-entry.js'],
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    minify: true,
    // Errors are told apart by the names of their classes.
    keepNames: true,
    legalComments: 'eof',
    banner: { js: banner.join('\n') },
    define: {
      BUNDLED_MANIFEST: JSON.stringify(JSON.stringify({ name, version, description, engines, oclif })),
    },
    // oclif looks for it, to run commands that are not compiled.
    external: ['typescript'],
    plugins: [commandTable],
    logLevel: 'warning',
    write: false,
  });
  return outputFiles[0].text;
}
