import * as ast from '@ruby/prism/src/nodes.js';
import { RubyError, RubyProblem } from '../errors.js';
import { Exception, RubyClass, inherits } from '../objects.js';
import { Jump, JumpTarget, type Scope } from '../scope.js';
import { Proc, type Value, truthy } from '../values.js';
import { evaluateList } from './literals.js';
import { type Machine, type Rule, rule } from './rule.js';
import { assign } from './variables.js';

function statements({ body }: ast.StatementsNode, scope: Scope, machine: Machine): Value {
  let value: Value = null;
  for (const statement of body) value = machine.evaluate(statement, scope);
  return value;
}

function caseOf(node: ast.CaseNode, scope: Scope, machine: Machine): Value {
  const subject = machine.evaluate(node.predicate, scope);
  const holds = (condition: ast.Node): boolean =>
    evaluateList([condition], scope, machine).some((pattern) =>
      truthy(
        node.predicate === null
          ? pattern
          : machine.send(condition, scope, pattern, '===', { args: [subject] }),
      ),
    );
  const chosen = (node.conditions as ast.WhenNode[]).find(({ conditions }) => conditions.some(holds));
  return machine.evaluate(chosen === undefined ? node.elseClause : chosen.statements, scope);
}

/** One round of a loop that has no variables of its own. */
function round(body: ast.Node | null, exit: JumpTarget, scope: Scope, machine: Machine): Value {
  const next = new JumpTarget();
  machine.budget.spend();
  return next.around(() => machine.evaluate(body, { ...scope, break: exit, next }));
}

function whileLoop(node: ast.WhileNode | ast.UntilNode, scope: Scope, machine: Machine): Value {
  const exit = new JumpTarget();
  return exit.around(() => {
    if (node.isBeginModifier()) round(node.statements, exit, scope, machine);
    while (truthy(round(node.predicate, exit, scope, machine)) === node instanceof ast.WhileNode) {
      round(node.statements, exit, scope, machine);
    }
    return null;
  });
}

function forLoop(node: ast.ForNode, scope: Scope, machine: Machine): Value {
  const exit = new JumpTarget();
  const block = new Proc((args) => {
    const takesAll = args.length > 1 && node.index instanceof ast.MultiTargetNode;
    assign(node.index, takesAll ? args : (args[0] ?? null), scope, machine);
    return round(node.statements, exit, scope, machine);
  });
  return exit.around(() =>
    machine.send(node, scope, machine.evaluate(node.collection, scope), 'each', { block }),
  );
}

function jump(
  word: 'return' | 'break' | 'next',
  node: ast.ReturnNode | ast.BreakNode | ast.NextNode,
  scope: Scope,
  machine: Machine,
): never {
  const given = node.arguments_?.arguments_ ?? [];
  const values = evaluateList(given, scope, machine);
  const target = scope[word];
  if (!target?.open) throw new RubyProblem(`this ${word} has nowhere to go`);
  const isList = given.length > 1 || given[0] instanceof ast.SplatNode;
  throw new Jump(target, isList ? values : (values[0] ?? null));
}

function rescue(error: unknown, clause: ast.RescueNode | null, scope: Scope, machine: Machine): Value {
  if (clause === null || !(error instanceof RubyError)) throw error;
  const classes =
    clause.exceptions.length === 0
      ? [new RubyClass('StandardError')]
      : evaluateList(clause.exceptions, scope, machine);
  if (!classes.some((named) => named instanceof RubyClass && inherits(error.className, named.name))) {
    return rescue(error, clause.subsequent, scope, machine);
  }
  if (clause.reference !== null) assign(clause.reference, new Exception(error), scope, machine);
  return machine.evaluate(clause.statements, scope);
}

function attempt(node: ast.BeginNode, scope: Scope, machine: Machine): Value {
  let value: Value;
  try {
    value = machine.evaluate(node.statements, scope);
  } catch (error) {
    return rescue(error, node.rescueClause, scope, machine);
  }
  return node.elseClause === null ? value : machine.evaluate(node.elseClause, scope);
}

function begin(node: ast.BeginNode, scope: Scope, machine: Machine): Value {
  let value: Value;
  try {
    value = attempt(node, scope, machine);
  } catch (error) {
    // Not after a refusal, which a `return` in the clause could swallow.
    if (error instanceof RubyError || error instanceof Jump) machine.evaluate(node.ensureClause, scope);
    throw error;
  }
  machine.evaluate(node.ensureClause, scope);
  return value;
}

export const CONTROL_RULES: Rule[] = [
  rule([ast.StatementsNode], statements),
  rule([ast.ElseNode, ast.EnsureNode, ast.EmbeddedStatementsNode], (node, scope, machine) =>
    machine.evaluate(node.statements, scope),
  ),
  rule([ast.ParenthesesNode], (node, scope, machine) => machine.evaluate(node.body, scope)),
  rule([ast.IfNode], (node, scope, machine) =>
    machine.evaluate(
      truthy(machine.evaluate(node.predicate, scope)) ? node.statements : node.subsequent,
      scope,
    ),
  ),
  rule([ast.UnlessNode], (node, scope, machine) =>
    machine.evaluate(
      truthy(machine.evaluate(node.predicate, scope)) ? node.elseClause : node.statements,
      scope,
    ),
  ),
  rule([ast.AndNode, ast.OrNode], (node, scope, machine) => {
    const left = machine.evaluate(node.left, scope);
    return truthy(left) === node instanceof ast.OrNode ? left : machine.evaluate(node.right, scope);
  }),
  rule([ast.CaseNode], caseOf),
  rule([ast.WhileNode, ast.UntilNode], whileLoop),
  rule([ast.ForNode], forLoop),
  rule([ast.ReturnNode], (node, scope, machine) => jump('return', node, scope, machine)),
  rule([ast.BreakNode], (node, scope, machine) => jump('break', node, scope, machine)),
  rule([ast.NextNode], (node, scope, machine) => jump('next', node, scope, machine)),
  rule([ast.BeginNode], begin),
  rule([ast.RescueModifierNode], (node, scope, machine) => {
    try {
      return machine.evaluate(node.expression, scope);
    } catch (error) {
      if (!(error instanceof RubyError && inherits(error.className, 'StandardError'))) throw error;
      return machine.evaluate(node.rescueExpression, scope);
    }
  }),
].flat();
