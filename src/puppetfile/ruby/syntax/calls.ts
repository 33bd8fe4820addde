import * as ast from '@ruby/prism/src/nodes.js';
import { didYouMean } from '../../../basics/suggest.js';
import { RubyError, RubyProblem, unsupported } from '../errors.js';
import { checkForm, payForInput } from '../methods/dispatch.js';
import { KERNEL_FUNCTIONS } from '../methods/kernel.js';
import { JumpTarget, type Scope, methodScope } from '../scope.js';
import { Hash, Proc, Sym, type Value, kindOf } from '../values.js';
import { evaluateList } from './literals.js';
import { bindParameters } from './parameters.js';
import { type Arguments, type Machine, type Rule, rule } from './rule.js';

const RUNS_COMMANDS =
  'Pupistry runs no command from a Puppetfile. For the current branch, use :branch => :control_branch.';
const READS_CODE =
  'To take declarations from another file of the commit, write instance_eval(File.read(PATH)).';
const ADVICE: ReadonlyMap<string, string> = new Map([
  ...['system', 'exec', 'spawn'].map((name) => [name, RUNS_COMMANDS] as const),
  ...['load', 'require_relative', 'open'].map((name) => [name, READS_CODE] as const),
  ...['metadata', 'modulefile'].map(
    (name) =>
      [
        name,
        "It is librarian-puppet's. Dependencies are not resolved: declare each module with mod.",
      ] as const,
  ),
]);

function evaluateArguments(
  node: ast.ArgumentsNode | null,
  scope: Scope,
  machine: Machine,
): Omit<Arguments, 'block'> {
  const nodes = node?.arguments_ ?? [];
  const args = evaluateList(nodes, scope, machine);
  const last = args.at(-1);
  if (!(nodes.at(-1) instanceof ast.KeywordHashNode && last instanceof Hash))
    return { args, keywords: false };
  // `**{}` passes nothing.
  return last.entries.size === 0 ? { args: args.slice(0, -1), keywords: false } : { args, keywords: true };
}

/** `exit` is where `break` goes; null makes a lambda. */
function closure(
  node: ast.BlockNode | ast.LambdaNode,
  exit: JumpTarget | null,
  outer: Scope,
  machine: Machine,
): Proc {
  return new Proc((args, keywords = false, block = null) => {
    const next = new JumpTarget();
    const scope: Scope = {
      variables: new Map(),
      parent: outer,
      frame: outer.frame,
      return: exit === null ? next : outer.return,
      break: exit ?? next,
      next,
    };
    return next.around(() => {
      bindParameters(node.parameters, { args, keywords, block }, { strict: exit === null, scope, machine });
      return machine.evaluate(node.body, scope);
    });
  });
}

function define(node: ast.DefNode, _scope: Scope, machine: Machine): Value {
  if (node.receiver !== null) throw unsupported('defining a method on an object');
  const method = new Proc((args, keywords = false, block = null) => {
    const scope = methodScope(block);
    return scope.return.around(() => {
      bindParameters(node.parameters, { args, keywords, block }, { strict: true, scope, machine });
      return machine.evaluate(node.body, scope);
    });
  });
  machine.functions.set(node.name, method);
  return new Sym(node.name);
}

/** The block that `&value` stands for. */
function passedBlock(node: ast.BlockArgumentNode, scope: Scope, machine: Machine): Proc | null {
  const value = node.expression === null ? scope.frame.block : machine.evaluate(node.expression, scope);
  if (value === null || value instanceof Proc) return value;
  if (!(value instanceof Sym)) throw unsupported(`passing ${kindOf(value)} as a block`);
  return new Proc(([receiver = null, ...args]) => machine.send(node, scope, receiver, value.name, { args }));
}

function callFunction(node: ast.CallNode, given: Arguments, scope: Scope, machine: Machine): Value {
  const { name } = node;
  const defined = machine.functions.get(name);
  if (defined !== undefined) return defined.call(given.args, given.keywords, given.block);
  const method = machine.host.functions.get(name) ?? KERNEL_FUNCTIONS.get(name);
  if (method === undefined) throw unknownFunction(node, scope, machine);
  const call = machine.callAt(node, scope, name, given);
  checkForm(method, call, name);
  if (method.block === 'required' && given.block === null) throw unsupported(`${name} without a block`);
  payForInput(null, call);
  return method.run(null, call);
}

function unknownFunction({ name }: ast.CallNode, scope: Scope, { functions, host }: Machine): RubyProblem {
  const advice = ADVICE.get(name);
  if (advice !== undefined) return unsupported(name, advice);
  const known = [...scope.variables.keys(), ...functions.keys(), ...host.functions.keys()];
  return new RubyProblem(
    `${name} is not a variable, or a method that a Puppetfile can call`,
    didYouMean(name, known) ?? 'docs/puppetfile.md lists what a Puppetfile can use.',
  );
}

function call(node: ast.CallNode, scope: Scope, machine: Machine): Value {
  const isFunction = node.receiver === null || node.receiver instanceof ast.SelfNode;
  const receiver = isFunction ? null : machine.evaluate(node.receiver, scope);
  if (!isFunction && receiver === null && node.isSafeNavigation()) return null;
  const given = evaluateArguments(node.arguments_, scope, machine);
  const callWith = (block: Proc | null): Value =>
    isFunction
      ? callFunction(node, { ...given, block }, scope, machine)
      : machine.send(node, scope, receiver, node.name, { ...given, block });
  const { block } = node;
  if (block instanceof ast.BlockNode) {
    const exit = new JumpTarget();
    return exit.around(() =>
      callWith(closure(block, isFunction && node.name === 'lambda' ? null : exit, scope, machine)),
    );
  }
  return callWith(block instanceof ast.BlockArgumentNode ? passedBlock(block, scope, machine) : null);
}

export const CALL_RULES: Rule[] = [
  rule([ast.CallNode], call),
  rule([ast.DefNode], define),
  rule([ast.LambdaNode], (node, scope, machine) => closure(node, null, scope, machine)),
  rule([ast.YieldNode], (node, scope, machine) => {
    const { args, keywords } = evaluateArguments(node.arguments_, scope, machine);
    if (scope.frame.block === null) throw new RubyError('LocalJumpError', 'there is no block to yield to');
    return scope.frame.block.call(args, keywords);
  }),
  rule([ast.XStringNode, ast.InterpolatedXStringNode], () => {
    throw unsupported('running a command', RUNS_COMMANDS);
  }),
].flat();
