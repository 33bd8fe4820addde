/* global CHUNKS -- scripts/bundle.js puts it above */
// The only code in the single-file agent that Node.js parses at once. The rest is text until it is needed:
// as one module, the agent would cost the daemon 30 MB more.
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFunction } from 'node:vm';

const ENTRY = './agent-entry.js';
const file = fileURLToPath(import.meta.url);
const requireBuiltIn = createRequire(file);
const modules = new Map();

function load(name) {
  // oclif imports this very file, for the table of commands.
  if (name === import.meta.url) return load(ENTRY);
  if (!Object.hasOwn(CHUNKS, name)) return requireBuiltIn(name);
  if (!modules.has(name)) {
    const module = { exports: {} };
    modules.set(name, module);
    const scope = {
      module,
      require: load,
      __filename: file,
      __dirname: dirname(file),
      OWN_URL: import.meta.url,
    };
    compileFunction(CHUNKS[name], Object.keys(scope), { filename: name })(...Object.values(scope));
  }
  return modules.get(name).exports;
}

load.resolve = requireBuiltIn.resolve;
load(ENTRY);
