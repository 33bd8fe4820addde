import * as ast from '@ruby/prism/src/nodes.js';
import { PupistryError } from '../basics/errors.js';
import { decodeText } from '../basics/text.js';
import type { ModuleDeclaration } from './declaration.js';
import { Declarations } from './declarations.js';
import { virtualDirectory } from './paths.js';
import { Problem, unsupported } from './ruby/errors.js';
import { parseRuby } from './ruby/parse.js';
import { Hash, Str, Sym, type Value, str } from './ruby/values.js';
import { SourceText } from './source-text.js';

export interface PuppetfileOptions {
  /** For messages. */
  fileName: string;
  /** `name` is the environment's directory; `branch` is the control repo's branch, before correction. */
  environment: { name: string; branch: string | null };
  /** `build.puppetfile_env` */
  allowedVariables: readonly string[];
  /** Usually `process.env`. */
  variables: Readonly<Record<string, string | undefined>>;
  /** `build.forge_url`. A `forge` line that names this host draws no warning. */
  forgeUrl?: string | undefined;
}

export interface Puppetfile {
  modules: ModuleDeclaration[];
  /** Each starts with the file, line and column. */
  warnings: string[];
}

/** Evaluates a Puppetfile. It touches no file, process or network. */
export async function readPuppetfile(content: Uint8Array, options: PuppetfileOptions): Promise<Puppetfile> {
  const text = decodeText(content);
  const source = new SourceText(options.fileName, text);
  const warnings: string[] = [];
  const declared = new Declarations(virtualDirectory(options.environment.name), (location, message) =>
    warnings.push(source.at(location, message)),
  );
  try {
    for (const node of (await parseRuby(text)).statements.body) {
      if (!(node instanceof ast.CallNode) || node.receiver !== null) throw refusal(node);
      const args = (node.arguments_?.arguments_ ?? []).map(literal);
      if (node.name === 'mod') declared.mod(args, node.location);
      else if (node.name === 'moduledir' && args[0] instanceof Str) declared.moduledir = args[0].text;
      else if (node.name !== 'forge') throw refusal(node);
    }
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    declared.problems.push(error);
  }
  const [first] = declared.problems;
  if (first === undefined) return { modules: declared.modules, warnings };
  throw new PupistryError(source.quoting(first.location, first.message), { advice: first.advice });
}

function literal(node: ast.Node): Value {
  if (node instanceof ast.StringNode) return str(node.unescaped.value);
  if (node instanceof ast.SymbolNode) return new Sym(node.unescaped.value);
  if (node instanceof ast.TrueNode || node instanceof ast.FalseNode) return node instanceof ast.TrueNode;
  if (!(node instanceof ast.KeywordHashNode || node instanceof ast.HashNode)) throw refusal(node);
  const hash = new Hash();
  for (const [index, pair] of node.elements.entries()) {
    if (!(pair instanceof ast.AssocNode)) throw refusal(pair);
    hash.entries.set(String(index), [literal(pair.key), literal(pair.value)]);
  }
  return hash;
}

function refusal(node: ast.Node): Problem {
  return Object.assign(unsupported('this expression'), { location: node.location });
}
