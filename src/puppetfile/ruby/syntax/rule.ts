import type { Location } from '@ruby/prism/src/location.js';
import type { Node } from '@ruby/prism/src/nodes.js';
import type { Budget } from '../budget.js';
import type { Call, MethodTable } from '../methods/method.js';
import type { Scope } from '../scope.js';
import type { Proc, Value } from '../values.js';

/** What the language is embedded in. */
export interface Host {
  /** `__FILE__` */
  fileAt: (location: Location) => string;
  functions: MethodTable<unknown>;
  /** Constants, globals and instance variables that exist from the start, by their full names. */
  names: ReadonlyMap<string, Value>;
  warn: (location: Location, message: string) => void;
}

export type Arguments = Pick<Call, 'args' | 'keywords' | 'block'>;

/** What the rules for each kind of node can use. */
export interface Machine {
  readonly host: Host;
  readonly budget: Budget;
  /** Constants, globals and instance variables. Their first characters keep them apart. */
  readonly names: Map<string, Value>;
  /** What `def` has defined. */
  readonly functions: Map<string, Proc>;
  evaluate(node: Node | null, scope: Scope): Value;
  callAt(node: Node, scope: Scope, name: string, given: Arguments): Call;
  send(node: Node, scope: Scope, receiver: Value, name: string, given?: Partial<Arguments>): Value;
}

type NodeClass<N> = new (...args: never[]) => N;

export type Rule = [kind: unknown, evaluate: (node: never, scope: Scope, machine: Machine) => Value];

/** Says how to evaluate these kinds of node. A kind without a rule is refused. */
export function rule<Kinds extends NodeClass<Node>[]>(
  kinds: [...Kinds],
  evaluate: (node: InstanceType<Kinds[number]>, scope: Scope, machine: Machine) => Value,
): Rule[] {
  return kinds.map((kind) => [kind, evaluate]);
}
