// Turns src/ into dist/. Types are checked apart from this, by `npm run typecheck`.
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './lib/run.js';

const DIST = join(ROOT, 'dist');
const AGENT = join(DIST, 'agent.mjs');

function pathsBelow(directory) {
  if (!existsSync(directory)) return [];
  return readdirSync(directory, { recursive: true }).map((name) => join(directory, name));
}

function changedSince(time, paths) {
  return paths.some((path) => statSync(path).mtimeMs >= time);
}

/** Leaves alone what has not changed, and renames the rest into place, so as not to disturb a command that is running. */
function replaceFile(path, content) {
  if (existsSync(path) && readFileSync(path).equals(Buffer.from(content))) return;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.${process.pid}`, content);
  renameSync(`${path}.${process.pid}`, path);
}

function removeAllBut(paths) {
  const kept = new Set(paths.flatMap((path) => [path, dirname(path)]));
  for (const path of pathsBelow(DIST)) if (!kept.has(path)) rmSync(path, { recursive: true, force: true });
}

async function compile() {
  const startedAt = new Date();
  const { bundleAgent } = await import('./compile/agent.js');
  const { bundlePackage } = await import('./compile/package.js');
  const { billOfMaterials, describeLicences } = await import('./compile/libraries.js');
  const [whole, agent] = await Promise.all([bundlePackage(), bundleAgent()]);
  const files = [
    ...whole.files,
    ['LICENCES.txt', describeLicences([...whole.chunks, ...agent.chunks])],
    ['bom.cdx.json', billOfMaterials(whole.chunks, agent.chunks)],
  ];
  for (const [path, content] of files) replaceFile(join(DIST, path), content);
  replaceFile(AGENT, agent.text);
  removeAllBut([AGENT, ...files.map(([path]) => join(DIST, path))]);
  utimesSync(AGENT, startedAt, startedAt);
}

const compiledAt = statSync(AGENT, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const sources = [
  ...['package.json', 'package-lock.json', 'src'].map((path) => join(ROOT, path)),
  ...['src', 'bin', 'scripts/compile'].flatMap((path) => pathsBelow(join(ROOT, path))),
];
if (changedSince(compiledAt, sources)) await compile();
