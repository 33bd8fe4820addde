// Turns src/ into dist/. Types are checked apart from this, by `npm run typecheck`.
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { bundleAgent } from './bundle.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');

function sourcesBelow(directory) {
  return readdirSync(join(root, directory), { recursive: true })
    .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'))
    .sort();
}

/** The table that oclif's explicit strategy reads, so that starting up searches no folders. */
function commandTable() {
  const names = sourcesBelow('src/commands').map((file) => file.replace(/\.ts$/, ''));
  const imports = names.map((name, n) => `import command${n} from './commands/${name}.js';`);
  const rows = names.map(
    (name, n) => `  '${name.replace(/\/index$/, '').replaceAll('/', ':')}': command${n},`,
  );
  return [...imports, 'export const COMMANDS = {', ...rows, '};', ''].join('\n');
}

/** Leaves alone what has not changed, so that compiling does not disturb a command that is running. */
function updateDist(files) {
  for (const [path, text] of files) {
    if (existsSync(path) && readFileSync(path, 'utf8') === text) continue;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
  for (const name of readdirSync(dist, { recursive: true })) {
    if (name.endsWith('.js') && !files.has(join(dist, name))) rmSync(join(dist, name));
  }
}

/** Bundling takes longer than all the rest, so it is done only when something that goes into it is newer. */
async function updateAgent(compiledFiles) {
  const agent = join(dist, 'agent.mjs');
  const others = [
    'package.json',
    'package-lock.json',
    'scripts/bundle.js',
    'scripts/lib/agent-entry.js',
    'scripts/lib/chunk-loader.js',
  ];
  const changed = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const inputs = [...compiledFiles, ...others.map((path) => join(root, path))];
  if (inputs.every((path) => changed(path) < changed(agent))) return;
  writeFileSync(`${agent}.${process.pid}`, await bundleAgent());
  renameSync(`${agent}.${process.pid}`, agent);
}

const { outputFiles } = buildSync({
  entryPoints: sourcesBelow('src').map((file) => join(root, 'src', file)),
  outbase: join(root, 'src'),
  outdir: dist,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
  write: false,
});
const compiled = outputFiles.map(({ path, text }) => [path, text]);
updateDist(new Map([...compiled, [join(dist, 'command-table.js'), commandTable()]]));
await updateAgent(outputFiles.map(({ path }) => path));
