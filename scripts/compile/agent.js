// Makes the single-file agent, which `pupistry bootstrap --publish` puts in the store.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { transform } from 'esbuild';
import { ROOT } from '../lib/run.js';
import { commandNames, commandTable, splitIntoChunks, standIn } from './chunks.js';
import { thinned } from './source-maps.js';

/** A node needs no others. */
const NODE_COMMANDS = /^(apply|disable|doctor|enable|facts|hieracrypt|pin|render|seal|status|unpin|upgrade)$/;

/** The half of a node's command that works on a control repo is left out. */
const withoutBuilder = standIn(
  'without-builder',
  {
    filter: /^\.\.\/(build\/|local\/|render\/on-workstation)/,
    matches: ({ importer }) => importer.includes('/src/commands/'),
  },
  `import { UsageError } from './basics/errors.js';
  throw new UsageError('This is the agent alone, which cannot do that.', {
    advice: 'Run it on a workstation, or install the whole of Pupistry here.',
  });`,
);

const BUILDER = /^(src\/(build|sources|puppetfile)|node_modules\/(simple-git|tar|@ruby\/prism))\//;

function checkNothingBuilds(chunks) {
  const found = chunks.flatMap(({ inputs }) => inputs).filter((path) => BUILDER.test(path));
  if (found.length > 0)
    throw new Error(`A node's command imports these, which the agent must not hold: ${found.join(', ')}`);
}

/** Node.js prints the line on which an uncaught error was thrown. */
const LINE_LIMIT = 160;

/** It keeps the text's lines. One character beyond ASCII would double the memory that the whole file takes. */
function asciiLiteral(text) {
  const escaped = text
    .replace(/[\\']/g, '\\$&')
    .replace(/[^\n -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return `'${escaped.replaceAll('\n', '\\n\\\n')}'`;
}

/** The chunk as the body of the function that loader.js calls. */
async function asFunctionBody({ name, text, map }) {
  const inlineMap = `//# sourceMappingURL=data:application/json;base64,${Buffer.from(map).toString('base64')}`;
  const body = await transform(`${text}${inlineMap}`, {
    format: 'cjs',
    supported: { 'dynamic-import': false },
    banner: "'use strict';",
    minifyWhitespace: true,
    lineLimit: LINE_LIMIT,
    sourcemap: 'external',
    sourcesContent: false,
  });
  // The libraries' lines would take the daemon past its budget of memory.
  return { name, code: body.code, map: thinned(body.map, { libraryLines: false }) };
}

/** For src/puppet/backend.ts. */
function backend() {
  const root = join(ROOT, 'templates/sharing');
  const names = readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.rb'));
  return JSON.stringify(
    Object.fromEntries(names.sort().map((name) => [name, readFileSync(join(root, name), 'utf8')])),
  );
}

export async function bundleAgent() {
  const { name, version, description, engines, oclif } = JSON.parse(
    readFileSync(join(ROOT, 'package.json'), 'utf8'),
  );
  const manifest = JSON.stringify({ name, version, description, engines, oclif });
  const chunks = await splitIntoChunks({
    minify: true,
    // For stack traces, and for libraries that tell errors apart by the names of their classes.
    keepNames: true,
    define: {
      BUNDLED_MANIFEST: JSON.stringify(manifest),
      BUNDLED_BACKEND: JSON.stringify(backend()),
      BUNDLED_RENDERER: JSON.stringify(readFileSync(join(ROOT, 'templates/render/render.rb'), 'utf8')),
      'import.meta': 'META',
      __dirname: 'META.dirname',
    },
    plugins: [commandTable(commandNames().filter((command) => NODE_COMMANDS.test(command))), withoutBuilder],
  });
  checkNothingBuilds(chunks);
  const bodies = await Promise.all(chunks.map(asFunctionBody));
  const lines = [
    // src/basics/package-files.ts reads this line.
    `// pupistry ${version}`,
    readFileSync(join(ROOT, 'bin/platform.js'), 'utf8'),
    // As one module, the agent would cost the daemon over 20 MB more.
    'const CHUNKS = {',
    ...bodies.map(({ name, code }) => `'./${name}': ${asciiLiteral(code)},`),
    '};',
    readFileSync(join(ROOT, 'scripts/compile/loader.js'), 'utf8'),
    // src/basics/stack.ts reads these, and only after a bug.
    ...bodies.map(({ name, map }) => `// ${name}.map ${JSON.stringify(map)}`),
  ];
  return { chunks, text: `${lines.join('\n')}\n` };
}
