// An upgrade takes the package's chunks away, and Puppet itself may be what upgrades it. A run must still end with
// the code that it began with, so it keeps a copy of them all, which Node.js is given only once the originals have gone.
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { singleFile } from '../../src/basics/package-files.js';

/** Node.js runs these in a thread of their own, which is why they are not in place from the start. */
const HOOKS = `
let kept;
export const initialize = (chunks) => void (kept = chunks);
export function resolve(specifier, context, next) {
  const url = URL.canParse(specifier, context.parentURL) && new URL(specifier, context.parentURL).href;
  return kept.has(url) ? { url, shortCircuit: true } : next(specifier, context);
}
export function load(url, context, next) {
  return kept.has(url) ? { format: 'module', source: kept.get(url), shortCircuit: true } : next(url, context);
}`;

export function keepChunks() {
  // The single file is in memory already.
  if (singleFile() !== undefined) return;
  const urlOf = (name) => new URL(name, import.meta.url);
  const identity = () => statSync(urlOf('entry.js'), { throwIfNoEntry: false })?.ino;
  const original = identity();
  const names = readdirSync(urlOf('.')).filter((name) => name.endsWith('.js'));
  const chunks = new Map(names.map((name) => [urlOf(name).href, readFileSync(urlOf(name))]));
  // package.js puts a call before each import(). Afterwards is too late, since Node.js remembers a failure.
  globalThis.beforeChunk = (name) => {
    if (identity() === original && existsSync(urlOf(name))) return;
    delete globalThis.beforeChunk;
    const { register } = process.getBuiltinModule('node:module');
    register(`data:text/javascript,${encodeURIComponent(HOOKS)}`, { data: chunks });
  };
}
