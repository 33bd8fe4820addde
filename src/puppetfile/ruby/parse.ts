import type { ParseResult } from '@ruby/prism/src/deserialize.js';
import type { ProgramNode } from '@ruby/prism/src/nodes.js';
import { parsePrism } from '@ruby/prism/src/parsePrism.js';
import { Problem } from './errors.js';
import { prismWasm } from './prism-wasm.js';

// The compiler has WebAssembly's types only among the browser's.
declare const WebAssembly: {
  compile(bytes: Uint8Array): Promise<object>;
  Instance: new (module: object, imports: object) => { exports: { _initialize(): void } };
};

const BAD_DESCRIPTOR = 8;

/** The parser needs no system, so it gets none. This also spares us Node's warning about WASI. */
const NO_SYSTEM = {
  fd_close: () => BAD_DESCRIPTOR,
  fd_prestat_get: () => BAD_DESCRIPTOR,
  fd_prestat_dir_name: () => BAD_DESCRIPTOR,
  fd_seek: () => BAD_DESCRIPTOR,
  fd_write: () => BAD_DESCRIPTOR,
  random_get: () => 0,
  proc_exit: () => {
    throw new Error('the parser gave up');
  },
};

let compiled: Promise<object> | undefined;

export async function parseRuby(text: string): Promise<ProgramNode> {
  compiled ??= prismWasm().then((bytes) => WebAssembly.compile(bytes));
  const { value, errors } = parseWith(await compiled, text);
  const [first] = errors;
  if (first === undefined) return value;
  const problem = new Problem(`syntax error: ${first.message}`, 'Look for a missing comma, quote or "end".');
  problem.location = first.location;
  throw problem;
}

function parseWith(module: object, text: string): ParseResult {
  // A new instance each time: one that has overflowed its stack cannot be used again.
  const { exports } = new WebAssembly.Instance(module, { wasi_snapshot_preview1: NO_SYSTEM });
  exports._initialize();
  try {
    return parsePrism(exports, Buffer.from(text), { version: '3.3', encoding: false });
  } catch {
    throw new Problem('the file is nested too deeply to parse');
  }
}
