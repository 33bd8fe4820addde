import { type ProgramNode, StringNode, SymbolNode } from '@ruby/prism/src/nodes.js';
import type { ModuleDeclaration } from './declaration.js';
import { Declarations, type WarnAt } from './declarations.js';
import { puppetfileHost } from './host.js';
import { Includes } from './includes.js';
import { PUPPETFILE_LIMITS } from './limits.js';
import { Messages } from './messages.js';
import type { PuppetfileOptions } from './options.js';
import { virtualDirectory } from './paths.js';
import { RubyProblem, pastLimit } from './ruby/errors.js';
import { Evaluator } from './ruby/evaluator.js';
import { parseRuby } from './ruby/parse.js';
import { NotLoaded, Sources } from './sources.js';

export type { PuppetfileOptions };

export interface Puppetfile {
  modules: ModuleDeclaration[];
  /** Each starts with the file, line and column. */
  warnings: string[];
  /** Dependencies that a lock is not to follow. */
  exclusions?: string[] | undefined;
}

/** Evaluates a Puppetfile. It touches no process or network, and no file but through `options.files`. */
export async function readPuppetfile(content: Uint8Array, options: PuppetfileOptions): Promise<Puppetfile> {
  const sources = new Sources(content, options.fileName, options.files);
  const root = virtualDirectory(options.environment.name);
  const parsing = parseRuby(sources.main.text);
  for (let steps = 0; ;) {
    const messages = new Messages(options.fileName, sources);
    const warn: WarnAt = (location, message) => messages.warn(location, message);
    const declared = new Declarations(root, sources, warn, options.locked);
    const includes = new Includes(root, sources, (program) => warnOfStrayValues(program, warn));
    const evaluator = new Evaluator(puppetfileHost(options, declared, includes, warn));
    try {
      if (steps > PUPPETFILE_LIMITS.stepsOfAllPasses)
        throw pastLimit('it looks at too many files for the work that it does');
      const program = await parsing;
      warnOfStrayValues(program, warn);
      evaluator.run(program);
    } catch (error) {
      if (error instanceof RubyProblem) declared.problems.push(error);
      else if (!(error instanceof NotLoaded)) throw error;
    }
    steps += evaluator.budget.spent;
    if (await sources.load()) continue;
    if (declared.problems.length > 0) throw messages.failure(declared.problems);
    const { modules, exclusions } = declared;
    return { modules, warnings: messages.warnings, ...(exclusions.length > 0 && { exclusions }) };
  }
}

/** A version on a line of its own, after a forgotten comma, leaves its module unpinned. */
function warnOfStrayValues(program: ProgramNode, warn: WarnAt): void {
  for (const statement of program.statements.body) {
    if (statement instanceof StringNode || statement instanceof SymbolNode) {
      warn(statement.location, 'this value has no effect; is a comma missing from the line above?');
    }
  }
}
