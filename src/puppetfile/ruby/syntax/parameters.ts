import * as ast from '@ruby/prism/src/nodes.js';
import { hashOf, keyOf } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import type { Scope } from '../scope.js';
import { inspect } from '../to-text.js';
import { Hash, Sym, type Value } from '../values.js';
import type { Arguments, Machine } from './rule.js';
import { assign } from './variables.js';

type Parameters = Pick<
  ast.ParametersNode,
  'requireds' | 'optionals' | 'rest' | 'posts' | 'keywords' | 'keywordRest' | 'block'
>;

const NONE: Parameters = {
  requireds: [],
  optionals: [],
  rest: null,
  posts: [],
  keywords: [],
  keywordRest: null,
  block: null,
};

export interface Binding {
  /** Methods and lambdas count their arguments. Blocks take what comes, and spread a lone array. */
  strict: boolean;
  scope: Scope;
  machine: Machine;
}

/** Gives each parameter its value in the new scope. */
export function bindParameters(node: ast.Node | null, given: Arguments, binding: Binding): void {
  const { scope, machine, strict } = binding;
  machine.budget.spend(1 + given.args.length);
  if (node instanceof ast.NumberedParametersNode) {
    const values = strict || node.maximum === 1 ? given.args : spread(given.args);
    values.slice(0, node.maximum).forEach((value, index) => scope.variables.set(`_${index + 1}`, value));
    return;
  }
  const declared = node instanceof ast.BlockParametersNode ? node.parameters : node;
  const parameters = declared instanceof ast.ParametersNode ? declared : NONE;
  const takesKeywords = parameters.keywords.length > 0 || parameters.keywordRest !== null;
  const last = given.args.at(-1);
  const keywords = takesKeywords && given.keywords && last instanceof Hash ? last : null;
  const takesOne =
    parameters.requireds.length + parameters.optionals.length === 1 && parameters.rest === null;
  // Ruby 3.1 spreads the array, and 3.2 does not.
  if (!strict && takesKeywords && takesOne && given.args.length === 1 && Array.isArray(last))
    throw unsupported('giving an array to a block with one parameter and keywords');
  if (parameters.block instanceof ast.BlockParameterNode)
    scope.variables.set(parameters.block.name ?? '&', given.block);
  bindPositional(parameters, keywords === null ? given.args : given.args.slice(0, -1), binding);
  if (takesKeywords) bindKeywords(parameters, keywords ?? new Hash(), binding);
}

function spread(args: Value[]): Value[] {
  return args.length === 1 && Array.isArray(args[0]) ? args[0] : args;
}

function bindPositional(
  { requireds, optionals, rest, posts }: Parameters,
  args: Value[],
  { strict, scope, machine }: Binding,
): void {
  const needed = requireds.length + posts.length;
  const named = needed + optionals.length;
  if (strict && (args.length < needed || (rest === null && args.length > named))) {
    const expected = rest !== null ? `${needed}+` : named > needed ? `${needed}..${named}` : needed;
    throw new RubyError(
      'ArgumentError',
      `wrong number of arguments (given ${args.length}, expected ${expected})`,
    );
  }
  const left = (!strict && (named > 1 || (named === 1 && rest !== null)) ? spread(args) : args).toReversed();
  machine.budget.spend(left.length / 4 + optionals.length);
  for (const parameter of requireds) assign(parameter, left.pop() ?? null, scope, machine);
  for (const { name, value } of optionals as ast.OptionalParameterNode[]) {
    scope.variables.set(
      name,
      left.length > posts.length ? (left.pop() ?? null) : machine.evaluate(value, scope),
    );
  }
  if (rest instanceof ast.RestParameterNode)
    scope.variables.set(rest.name ?? '*', left.splice(posts.length).reverse());
  for (const parameter of posts) assign(parameter, left.pop() ?? null, scope, machine);
}

function bindKeywords({ keywords, keywordRest }: Parameters, given: Hash, { scope, machine }: Binding): void {
  if (keywordRest instanceof ast.ForwardingParameterNode) throw unsupported('the parameter ...');
  const left = hashOf(given.entries.values(), machine.budget);
  const omitted: ast.OptionalKeywordParameterNode[] = [];
  for (const parameter of keywords as (
    ast.RequiredKeywordParameterNode | ast.OptionalKeywordParameterNode
  )[]) {
    const key = keyOf(new Sym(parameter.name), machine.budget);
    const pair = left.entries.get(key);
    left.entries.delete(key);
    if (pair !== undefined) scope.variables.set(parameter.name, pair[1]);
    else if (parameter instanceof ast.OptionalKeywordParameterNode) omitted.push(parameter);
    else throw new RubyError('ArgumentError', `missing keyword: :${parameter.name}`);
  }
  const [extra] = left.entries.values();
  if (keywordRest instanceof ast.KeywordRestParameterNode)
    scope.variables.set(keywordRest.name ?? '**', left);
  else if (extra !== undefined)
    throw new RubyError('ArgumentError', `unknown keyword: ${inspect(extra[0], machine.budget)}`);
  for (const { name, value } of omitted) scope.variables.set(name, machine.evaluate(value, scope));
}
