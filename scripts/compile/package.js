// Makes what bin/run.js runs: plain ES modules, which Node.js loads by itself.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../lib/run.js';
import { commandNames, commandTable, splitIntoChunks, standIn } from './chunks.js';
import { fewChunks } from './few-chunks.js';
import { libraryFolder } from './libraries.js';
import { thinned } from './source-maps.js';

/** CommonJS libraries reach Node's own modules through it. */
const REQUIRE = "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);";

const shippedParser = standIn(
  'prism-wasm',
  { filter: /\/prism-wasm\.js$/ },
  `import { readFileSync } from 'node:fs';
  import { packageFile } from './basics/package-files.js';
  export const prismWasm = async () => readFileSync(packageFile('dist/prism.wasm'));`,
);

function originsOf({ inputs }) {
  return [...new Set(inputs.map((path) => libraryFolder(path)?.replace(/.*node_modules\//, '') ?? path))];
}

/** For keep-chunks.js. Each line stays where it was. */
function withCallsBeforeImports(text) {
  return text.replace(/\bimport\(("\.\/[\w.-]+\.js")\)/g, '(globalThis.beforeChunk?.($1), $&)');
}

/**
 * esbuild imports every chunk that might have an effect, and Node.js looks up each import afresh. Importing our own
 * modules has none, nor the libraries that share their chunk, so those from which nothing is taken go. Each line stays where it was.
 */
function withoutIdleImports(text, ownChunks) {
  return text.replace(/^import "\.\/([\w.-]+\.js)";$/gm, (line, name) => (ownChunks.has(name) ? '' : line));
}

function chunkFiles(chunk, ownChunks) {
  const { name, map } = chunk;
  const text = withCallsBeforeImports(withoutIdleImports(chunk.text, ownChunks));
  const head = [
    `// From: ${originsOf(chunk).join(' ')}`,
    ...(text.includes('typeof require') ? [REQUIRE] : []),
  ];
  return [
    [`program/${name}`, `${head.join('\n')}\n${text}//# sourceMappingURL=${name}.map\n`],
    [`program/${name}.map`, JSON.stringify(thinned(map, { linesAbove: head.length }))],
  ];
}

/** A file is its path in dist/ and its content. Chunks are two folders down, as src/basics/package-files.ts expects. */
export async function bundlePackage() {
  const chunks = await splitIntoChunks({
    plugins: [commandTable(commandNames()), shippedParser, await fewChunks()],
  });
  const wasm = readFileSync(join(ROOT, 'node_modules/@ruby/prism/src/prism.wasm'));
  const own = chunks.filter(({ inputs }) => inputs.some((path) => path.startsWith('src/')));
  const ownChunks = new Set(own.map(({ name }) => name));
  return {
    chunks,
    files: [...chunks.flatMap((chunk) => chunkFiles(chunk, ownChunks)), ['prism.wasm', wasm]],
  };
}
