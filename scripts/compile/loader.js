/* global CHUNKS -- agent.js puts it above this */
// Starts the single-file agent. A chunk is only text until it is first imported, which keeps the daemon small.
const { createRequire } = process.getBuiltinModule('node:module');
const { compileFunction } = process.getBuiltinModule('node:vm');

const ENTRY = './entry.js';
const requireBuiltIn = createRequire(import.meta.url);
const modules = new Map();

function load(name) {
  // oclif imports this very file, for the table of commands.
  if (name === import.meta.url) return load(ENTRY);
  if (!name.startsWith('./')) return requireBuiltIn(name);
  if (!modules.has(name)) {
    const module = { exports: {} };
    modules.set(name, module);
    const filename = `agent:${name.slice(2)}`;
    compileFunction(CHUNKS[name], ['module', 'require', 'META'], { filename })(module, load, import.meta);
  }
  return modules.get(name).exports;
}
load.resolve = requireBuiltIn.resolve;

const { runCommandLine, serveDaemon } = load(ENTRY);
const isWorker = process.send !== undefined && process.argv[1] === import.meta.filename;
await (isWorker ? serveDaemon() : runCommandLine(process.argv.slice(2)));
