import * as ast from '@ruby/prism/src/nodes.js';
import { unsupported } from '../errors.js';
import { builtinClass } from '../methods/classes.js';
import { KERNEL_FUNCTIONS } from '../methods/kernel.js';
import { type Scope, variablesAt } from '../scope.js';
import { type Value, str, truthy } from '../values.js';
import { evaluateList } from './literals.js';
import { type Machine, type Rule, rule } from './rule.js';

/** Something that can be assigned to. Its receiver and index are evaluated once. */
interface Place {
  read: () => Value;
  write: (value: Value) => void;
}

// Ruby's own globals say things about the process, or change how strings are split and joined.
const SPECIAL_GLOBAL =
  /^\$(?:[^A-Za-z_]|_$|(?:std(?:in|out|err)|DEBUG|VERBOSE|FILENAME|PROGRAM_NAME|LOAD_PATH|LOADED_FEATURES)$)/;

function readName(name: string, scope: Scope, { names }: Machine): Value {
  const value = names.get(name);
  if (value !== undefined) return value;
  if (name === '$~') return scope.frame.lastMatch;
  if (/^[$@]/.test(name) && !SPECIAL_GLOBAL.test(name)) return null;
  const named = builtinClass(name);
  if (named !== undefined) return named;
  throw unsupported(
    name,
    name.startsWith('$')
      ? undefined
      : 'Define the constant before its use, or see docs/puppetfile.md for the classes that exist.',
  );
}

function placeOf(node: ast.Node, scope: Scope, machine: Machine): Place {
  if ('receiver' in node) return indexPlace(node, scope, machine);
  const { name, depth } = node as { name?: string | null; depth?: number };
  if (typeof name !== 'string' || name.startsWith('@@') || SPECIAL_GLOBAL.test(name) || 'parent' in node) {
    throw unsupported('this assignment');
  }
  const isParameter = node instanceof ast.RequiredParameterNode;
  if (depth === undefined && !isParameter) {
    return { read: () => readName(name, scope, machine), write: (value) => machine.names.set(name, value) };
  }
  const variables = variablesAt(scope, depth ?? 0);
  return { read: () => variables.get(name) ?? null, write: (value) => variables.set(name, value) };
}

function indexPlace(node: ast.Node, scope: Scope, machine: Machine): Place {
  if (!('arguments_' in node)) throw unsupported('this assignment');
  const { receiver, arguments_ } = node as ast.IndexTargetNode;
  const self = machine.evaluate(receiver, scope);
  const args = evaluateList(arguments_?.arguments_ ?? [], scope, machine);
  return {
    read: () => machine.send(node, scope, self, '[]', { args }),
    write: (value) => machine.send(node, scope, self, '[]=', { args: [...args, value] }),
  };
}

/** Assigns to a variable, an index or a list of them such as `a, (b, *c)`. */
export function assign(target: ast.Node, value: Value, scope: Scope, machine: Machine): void {
  machine.budget.spend();
  if (!(target instanceof ast.MultiTargetNode || target instanceof ast.MultiWriteNode)) {
    placeOf(target, scope, machine).write(value);
    return;
  }
  const values = Array.isArray(value) ? [...value] : [value];
  machine.budget.spend(values.length);
  const { lefts, rest, rights } = target;
  const restEnd = Math.max(lefts.length, values.length - rights.length);
  lefts.forEach((left, index) => assign(left, values[index] ?? null, scope, machine));
  if (rest instanceof ast.SplatNode && rest.expression !== null) {
    assign(rest.expression, values.slice(lefts.length, restEnd), scope, machine);
  }
  rights.forEach((right, index) => assign(right, values[restEnd + index] ?? null, scope, machine));
}

function write(place: Place, value: Value): Value {
  place.write(value);
  return value;
}

/** What `defined?` says. */
function definition(node: ast.Node, scope: Scope, machine: Machine): string | null {
  const { names, functions, host } = machine;
  if (
    node instanceof ast.ParenthesesNode &&
    node.body instanceof ast.StatementsNode &&
    node.body.body.length === 1
  ) {
    return definition(node.body.body[0] ?? node.body, scope, machine);
  }
  if (node instanceof ast.LocalVariableReadNode) return 'local-variable';
  if (node instanceof ast.InstanceVariableReadNode) return names.has(node.name) ? 'instance-variable' : null;
  if (node instanceof ast.GlobalVariableReadNode && !SPECIAL_GLOBAL.test(node.name)) {
    return names.has(node.name) ? 'global-variable' : null;
  }
  if (node instanceof ast.ConstantReadNode) {
    if (names.has(node.name) || builtinClass(node.name) !== undefined) return 'constant';
    // We answer as r10k would where the usual question is which tool reads the file.
    if (node.name === 'R10K') return 'constant';
    return answerUnknown(node, machine);
  }
  if (node instanceof ast.CallNode && node.receiver === null && node.arguments_ === null) {
    const isKnown = [functions, host.functions, KERNEL_FUNCTIONS].some((table) => table.has(node.name));
    return isKnown ? 'method' : answerUnknown(node, machine);
  }
  throw unsupported('defined? of this expression');
}

/** Ruby may know a name that we do not, so this answer can differ from r10k's. */
function answerUnknown(node: ast.ConstantReadNode | ast.CallNode, { host }: Machine): null {
  host.warn(node.location, `${node.name} is taken as not defined`);
  return null;
}

function backReference(name: string, { frame: { lastMatch } }: Scope): Value {
  if (name === '$+') throw unsupported(name);
  if (lastMatch === null || name === '$&') return lastMatch?.group(0) ?? null;
  return str(name === '$`' ? lastMatch.slice(0, lastMatch.start) : lastMatch.slice(lastMatch.end));
}

export const VARIABLE_RULES: Rule[] = [
  rule([ast.LocalVariableReadNode], (node, scope) => variablesAt(scope, node.depth).get(node.name) ?? null),
  rule(
    [ast.ConstantReadNode, ast.InstanceVariableReadNode, ast.GlobalVariableReadNode],
    (node, scope, machine) => readName(node.name, scope, machine),
  ),
  rule([ast.ConstantPathNode], (node, scope, machine) => {
    if (node.parent !== null || node.name === null) throw unsupported(node.location.slice());
    return readName(node.name, scope, machine);
  }),
  rule([ast.NumberedReferenceReadNode], (node, { frame }) => frame.lastMatch?.group(node.number) ?? null),
  rule([ast.BackReferenceReadNode], (node, scope) => backReference(node.name, scope)),
  rule(
    [
      ast.LocalVariableWriteNode,
      ast.ConstantWriteNode,
      ast.InstanceVariableWriteNode,
      ast.GlobalVariableWriteNode,
    ],
    (node, scope, machine) => write(placeOf(node, scope, machine), machine.evaluate(node.value, scope)),
  ),
  rule(
    [
      ast.LocalVariableOrWriteNode,
      ast.ConstantOrWriteNode,
      ast.InstanceVariableOrWriteNode,
      ast.GlobalVariableOrWriteNode,
      ast.IndexOrWriteNode,
    ],
    (node, scope, machine) => {
      const place = placeOf(node, scope, machine);
      const old =
        node instanceof ast.ConstantOrWriteNode && !machine.names.has(node.name) ? null : place.read();
      return truthy(old) ? old : write(place, machine.evaluate(node.value, scope));
    },
  ),
  rule(
    [
      ast.LocalVariableAndWriteNode,
      ast.ConstantAndWriteNode,
      ast.InstanceVariableAndWriteNode,
      ast.GlobalVariableAndWriteNode,
      ast.IndexAndWriteNode,
    ],
    (node, scope, machine) => {
      const place = placeOf(node, scope, machine);
      const old = place.read();
      return truthy(old) ? write(place, machine.evaluate(node.value, scope)) : old;
    },
  ),
  rule(
    [
      ast.LocalVariableOperatorWriteNode,
      ast.ConstantOperatorWriteNode,
      ast.InstanceVariableOperatorWriteNode,
      ast.GlobalVariableOperatorWriteNode,
      ast.IndexOperatorWriteNode,
    ],
    (node, scope, machine) => {
      const place = placeOf(node, scope, machine);
      return write(
        place,
        machine.send(node, scope, place.read(), node.binaryOperator, {
          args: [machine.evaluate(node.value, scope)],
        }),
      );
    },
  ),
  rule([ast.MultiWriteNode], (node, scope, machine) => {
    const value = machine.evaluate(node.value, scope);
    assign(node, value, scope, machine);
    return value;
  }),
  rule([ast.MatchWriteNode], (node, scope, machine) => {
    const position = machine.evaluate(node.call, scope);
    for (const target of node.targets as ast.LocalVariableTargetNode[]) {
      assign(target, scope.frame.lastMatch?.group(target.name) ?? null, scope, machine);
    }
    return position;
  }),
  rule([ast.DefinedNode], (node, scope, machine) => {
    const kind = definition(node.value, scope, machine);
    return kind === null ? null : str(kind);
  }),
].flat();
