/* global readChunk -- put above this by the script that writes it out */
// Runs a chunk the first time that it is imported. Until then it is only text, or not even read.
const { createRequire } = process.getBuiltinModule('node:module');
const { dirname } = process.getBuiltinModule('node:path');
const { fileURLToPath } = process.getBuiltinModule('node:url');
const { Script } = process.getBuiltinModule('node:vm');

const ENTRY = './entry.js';
const file = fileURLToPath(import.meta.url);
const requireBuiltIn = createRequire(file);
const modules = new Map();

function load(name) {
  // oclif imports this very file, for the table of commands.
  if (name === import.meta.url) return load(ENTRY);
  if (!name.startsWith('./')) return requireBuiltIn(name);
  if (!modules.has(name)) {
    const { source, ...options } = readChunk(name.slice(2));
    const module = { exports: {} };
    modules.set(name, module);
    new Script(source, options).runInThisContext()(module, load, file, dirname(file), import.meta.url);
  }
  return modules.get(name).exports;
}
load.resolve = requireBuiltIn.resolve;

export const { runCommandLine, serveDaemon } = load(ENTRY);
