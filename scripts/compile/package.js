// Makes what bin/run.js runs: the chunks, their bytecode, and the loader.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { ROOT } from '../lib/run.js';
import { asFunction, commandNames, commandTable, splitIntoChunks, standIn } from './chunks.js';
import { describeLicences, libraryFolder } from './licences.js';

const BYTECODE = `bytecode/${process.version}-${process.arch}`;

const read = (path) => readFileSync(join(ROOT, path));

const shippedParser = standIn(
  'prism-wasm',
  { filter: /\/prism-wasm\.js$/ },
  `import { readFileSync } from 'node:fs';
  import { packageFile } from './basics/package-files.js';
  export const prismWasm = async () => readFileSync(packageFile('dist/prism.wasm'));`,
);

/** Of every function in it. Left to itself, V8 compiles only the outermost. */
function bytecodeOf(source, name) {
  setFlagsFromString('--no-lazy');
  const script = new Script(source, { filename: `dist/program/${name}` });
  // The cache names V8's flags, and is used only under the same ones.
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

function originsOf({ inputs }) {
  return [...new Set(inputs.map((path) => libraryFolder(path)?.replace(/.*node_modules\//, '') ?? path))];
}

async function chunkFiles(chunk) {
  const paths = [`program/${chunk.name}`, `${BYTECODE}/${chunk.name}.bin`];
  // All but the entry are named after their content, which is what keeps bytecode from outliving its source.
  const isNamedByContent = chunk.name !== 'entry.js';
  if (isNamedByContent && paths.every((path) => existsSync(join(ROOT, 'dist', path))))
    return paths.map((path) => [path, read(join('dist', path))]);
  const source = `// From: ${originsOf(chunk).join(' ')}\n${await asFunction(chunk)}`;
  return [[paths[0], source], ...(isNamedByContent ? [[paths[1], bytecodeOf(source, chunk.name)]] : [])];
}

/** Each file's path in dist/, and its content. */
export async function bundlePackage() {
  const chunks = await splitIntoChunks({
    plugins: [commandTable(commandNames()), shippedParser],
  });
  return [
    ...(await Promise.all(chunks.map(chunkFiles))).flat(),
    ['prism.wasm', read('node_modules/@ruby/prism/src/prism.wasm')],
    ['LICENCES.txt', describeLicences(chunks.flatMap(({ inputs }) => inputs))],
    // Two folders down, as src/basics/package-files.ts expects of its own place.
    ['program/loader.js', `${read('scripts/compile/read-chunk.js')}\n${read('scripts/compile/loader.js')}`],
  ];
}
