// Makes the single-file agent, which `pupistry bootstrap --publish` puts in the store.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../lib/run.js';
import { asFunction, commandNames, commandTable, splitIntoChunks, standIn } from './chunks.js';

/** A node needs no others. */
const NODE_COMMANDS = /^(apply|disable|doctor|enable|facts|hieracrypt|pin|seal|status|unpin|upgrade)$/;

/** The half of a node's command that works on a control repo is left out. */
const withoutBuilder = standIn(
  'without-builder',
  { filter: /^\.\.\/(build|local)\//, matches: ({ importer }) => importer.includes('/src/commands/') },
  `import { UsageError } from './basics/errors.js';
  throw new UsageError('This is the agent alone, which cannot do that.', {
    advice: 'Run it on a workstation, or install the whole of Pupistry here.',
  });`,
);

const START = `
const isWorker = process.send !== undefined && process.argv[1] === file;
await (isWorker ? serveDaemon() : runCommandLine(process.argv.slice(2)));
`;

/** One character beyond ASCII would double the memory that the whole source takes. */
function asciiLiteral(text) {
  return JSON.stringify(text).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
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
    define: { BUNDLED_MANIFEST: JSON.stringify(manifest) },
    plugins: [commandTable(commandNames().filter((command) => NODE_COMMANDS.test(command))), withoutBuilder],
  });
  const rows = chunks.map(
    async (chunk) => `'${chunk.name}': ${asciiLiteral(await asFunction(chunk, { minifyWhitespace: true }))},`,
  );
  return [
    // src/basics/package-files.ts reads this line.
    `// pupistry ${version}`,
    // As one module, the agent would cost the daemon 30 MB more.
    'const CHUNKS = {',
    ...(await Promise.all(rows)),
    '};',
    'const readChunk = (filename) => ({ filename, source: CHUNKS[filename] });',
    readFileSync(join(ROOT, 'scripts/compile/loader.js'), 'utf8'),
    START,
  ].join('\n');
}
