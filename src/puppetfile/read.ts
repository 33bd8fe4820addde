import { type ProgramNode, StringNode, SymbolNode } from '@ruby/prism/src/nodes.js';
import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import type { ModuleDeclaration } from './declaration.js';
import { Declarations, type WarnAt } from './declarations.js';
import { puppetfileHost } from './host.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import { Messages } from './messages.js';
import type { PuppetfileOptions } from './options.js';
import { virtualDirectory } from './paths.js';
import { RubyProblem } from './ruby/errors.js';
import { Evaluator } from './ruby/evaluator.js';
import { parseRuby } from './ruby/parse.js';

export type { PuppetfileOptions };

export interface Puppetfile {
  modules: ModuleDeclaration[];
  /** Each starts with the file, line and column. */
  warnings: string[];
}

/** Evaluates a Puppetfile. It touches no file, process or network. */
export async function readPuppetfile(content: Uint8Array, options: PuppetfileOptions): Promise<Puppetfile> {
  if (content.length > PUPPETFILE_LIMITS.fileBytes) {
    throw new PupistryError(
      `${options.fileName} is larger than ${PUPPETFILE_LIMITS.fileBytes} bytes, the limit for a Puppetfile`,
    );
  }
  // A string in an old encoding is refused when it is evaluated.
  const text = decodeText(content, { file: options.fileName });
  const messages = new Messages(options.fileName, text);
  const warn: WarnAt = (location, message) => messages.warn(location, message);
  const declared = new Declarations(virtualDirectory(options.environment.name), warn);
  try {
    const program = await parseRuby(text);
    warnOfStrayValues(program, warn);
    new Evaluator(puppetfileHost(options, declared, warn)).run(program);
  } catch (error) {
    if (!(error instanceof RubyProblem)) throw error;
    declared.problems.push(error);
  }
  if (declared.problems.length > 0) throw messages.failure(declared.problems);
  return { modules: declared.modules, warnings: messages.warnings };
}

/** A version on a line of its own, after a forgotten comma, leaves its module unpinned. */
function warnOfStrayValues(program: ProgramNode, warn: WarnAt): void {
  for (const statement of program.statements.body) {
    if (statement instanceof StringNode || statement instanceof SymbolNode) {
      warn(statement.location, 'this value has no effect; is a comma missing from the line above?');
    }
  }
}
