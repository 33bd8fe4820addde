import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { ParseError } from '@ruby/prism/src/deserialize.js';
import type { ProgramNode } from '@ruby/prism/src/nodes.js';
import { parsePrism } from '@ruby/prism/src/parsePrism.js';
import { PupistryError, errorCode } from '../../basics/errors.js';
import { PUPPETFILE_LIMITS } from '../limits.js';
import { RubyProblem } from './errors.js';
import { prismWasm } from './prism-wasm.js';

// The compiler has WebAssembly's types only among the browser's.
declare const WebAssembly: {
  compile(bytes: Uint8Array): Promise<object>;
  Instance: new (module: object, imports: object) => { exports: Parser };
};

interface Parser {
  _initialize(): void;
}

/** The package's own type for this does not resolve. */
interface ParseResult {
  value: ProgramNode;
  errors: ParseError[];
}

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
/** One that has finished a file. One that was stopped, or overflowed its stack, cannot be used again. */
let spare: Parser | undefined;

export async function parseRuby(
  text: string,
  timeout: number = PUPPETFILE_LIMITS.parseMilliseconds,
  /** For code that `eval` runs: the variables of each scope around it, and then its own. */
  scopes?: string[][],
): Promise<ProgramNode> {
  compiled ??= prismWasm().then((bytes) => compileOnce(bytes));
  const { value, errors } = parseWith(await compiled, text, timeout, scopes);
  const [first] = errors;
  if (first === undefined) return value;
  const problem = new RubyProblem(
    `syntax error: ${first.message}`,
    'Look for a missing comma, quote or "end".',
  );
  problem.location = first.location;
  throw problem;
}

/** V8 would spend longer on optimising the parser than a site's Puppetfiles take to parse. */
function compileOnce(bytes: Uint8Array): Promise<object> {
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  return WebAssembly.compile(bytes);
}

function newParser(module: object): Parser {
  try {
    const { exports } = new WebAssembly.Instance(module, { wasi_snapshot_preview1: NO_SYSTEM });
    exports._initialize();
    return exports;
  } catch (cause) {
    if ((cause as Error).name !== 'RangeError') throw cause;
    throw new PupistryError('Cannot start the parser of Puppetfiles: Node.js cannot reserve memory for it.', {
      advice:
        'It reserves 10 GiB of address space, and uses little. Raise "ulimit -v", or set NODE_OPTIONS=--disable-wasm-trap-handler (Node.js 20.15 or later).',
      cause,
    });
  }
}

function parseWith(module: object, text: string, timeout: number, scopes?: string[][]): ParseResult {
  const parser = spare ?? newParser(module);
  spare = undefined;
  const parse = (): ParseResult =>
    parsePrism(parser, Buffer.from(text), { version: '3.3', encoding: false, scopes });
  try {
    const result = runInNewContext('parse()', { parse }, { timeout }) as ParseResult;
    spare = parser;
    return result;
  } catch (error) {
    const isSlow = errorCode(error) === 'ERR_SCRIPT_EXECUTION_TIMEOUT';
    throw new RubyProblem(
      isSlow ? `the file takes more than ${timeout} ms to parse` : 'the file is nested too deeply to parse',
      'Check that it is a Puppetfile.',
    );
  }
}
