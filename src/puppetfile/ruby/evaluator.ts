import * as ast from '@ruby/prism/src/nodes.js';
import { PUPPETFILE_LIMITS } from '../limits.js';
import { Budget } from './budget.js';
import { RubyError, RubyProblem, pastLimit, unsupported } from './errors.js';
import { callMethod } from './methods/dispatch.js';
import type { Call } from './methods/method.js';
import { Jump, type Scope, methodScope } from './scope.js';
import { CALL_RULES } from './syntax/calls.js';
import { CONTROL_RULES } from './syntax/control.js';
import { LITERAL_RULES } from './syntax/literals.js';
import type { Arguments, Host, Machine } from './syntax/rule.js';
import { VARIABLE_RULES } from './syntax/variables.js';
import type { Proc, Value } from './values.js';

const RULES = new Map([...LITERAL_RULES, ...VARIABLE_RULES, ...CONTROL_RULES, ...CALL_RULES]);

/** Unwinding one level takes about as long as this many plain steps. */
const UNWIND_COST = 25;

/** Walks the parser's tree. */
export class Evaluator implements Machine {
  readonly budget = new Budget();
  readonly names: Map<string, Value>;
  readonly functions = new Map<string, Proc>();
  private depth = 0;

  constructor(readonly host: Host) {
    this.names = new Map(host.names);
  }

  run(program: ast.ProgramNode): void {
    const scope = methodScope(null);
    // r10k fails on a `return` outside a method.
    scope.return.open = false;
    this.evaluate(program.statements, scope);
  }

  evaluate(node: ast.Node | null, scope: Scope): Value {
    if (node === null) return null;
    try {
      return this.nested(() => {
        const rule = RULES.get(node.constructor);
        if (rule === undefined) throw unsupported(describe(node));
        return rule(node as never, scope, this);
      });
    } catch (error) {
      if (error instanceof RubyProblem) error.location ??= placeOf(node);
      if (error instanceof RubyError || error instanceof Jump) this.budget.spend(UNWIND_COST);
      throw error;
    }
  }

  callAt(node: ast.Node, scope: Scope, name: string, { args, keywords, block }: Arguments): Call {
    const send: Call['send'] = (receiver, other, args = [], block = null) =>
      this.send(node, scope, receiver, other, { args, block });
    return {
      name,
      args,
      keywords,
      block,
      location: node.location,
      frame: scope.frame,
      budget: this.budget,
      evaluate: (parse) => this.evaluateWithin(scope, parse),
      send,
    };
  }

  send(node: ast.Node, scope: Scope, receiver: Value, name: string, given: Partial<Arguments> = {}): Value {
    const { args = [], keywords = false, block = null } = given;
    return this.nested(() => callMethod(receiver, this.callAt(node, scope, name, { args, keywords, block })));
  }

  private evaluateWithin(outer: Scope, parse: (locals: string[][]) => ast.ProgramNode): Value {
    const scope: Scope = { ...outer, variables: new Map(), parent: outer, break: null, next: null };
    const locals: string[][] = [];
    for (let each: Scope | null = scope; each !== null; each = each.parent) {
      this.budget.spend(1 + each.variables.size);
      locals.unshift([...each.variables.keys()]);
    }
    return this.evaluate(parse(locals).statements, scope);
  }

  private nested(work: () => Value): Value {
    this.budget.spend();
    if (this.depth >= PUPPETFILE_LIMITS.depth)
      throw pastLimit(`expressions and calls nest more than ${PUPPETFILE_LIMITS.depth} deep`);
    this.depth++;
    try {
      return work();
    } finally {
      this.depth--;
    }
  }
}

/** For a chain of calls, the name of the one that failed. */
function placeOf(node: ast.Node): ast.Node['location'] {
  return (node instanceof ast.CallNode ? node.messageLoc : null) ?? node.location;
}

function describe(node: ast.Node): string {
  if (
    node instanceof ast.CaseMatchNode ||
    node instanceof ast.MatchPredicateNode ||
    node instanceof ast.MatchRequiredNode
  ) {
    return 'pattern matching';
  }
  const word = /^(?:class|module|alias|undef|super|self|redo|retry|BEGIN|END)\b|^@@\w+/.exec(
    node.location.slice(),
  );
  return word === null ? 'this expression' : `"${word[0]}"`;
}
