// A .config file, parsed.
import type { Place } from './faults.js';
import type { Scalar } from './values.js';

export type Operator = '+' | '-' | '*' | '/' | '^' | 'and' | 'or';

/** A piece of double-quoted text: as it stands, `%{variable}`, or `${expression}`. */
export type Piece = string | { variable: string } | Expression;

export type Selector = { at: Place } & (
  | { kind: 'index'; args: Expression[] }
  | { kind: 'range'; args: [Expression, Expression] }
  /** `each` is the name after `&:`. */
  | { kind: 'call'; name: string; args: Expression[]; each?: string }
);

/** Without a key, the value is a hash of objects, whose entries are taken. */
export interface Pair {
  key: Expression | undefined;
  value: Expression;
}

export interface Iterator {
  at: Place;
  name: string;
  from: Expression;
  to: Expression;
  step: Expression | undefined;
}

/** `type('title')`. With `pairs`, it defines the object too. */
export interface ObjectExpression {
  at: Place;
  kind: 'object';
  type: string;
  title: Expression;
  iterators: Iterator[];
  pairs: Pair[] | undefined;
}

export type Expression =
  | ObjectExpression
  | ({ at: Place } & (
      | { kind: 'scalar'; value: Scalar }
      | { kind: 'text'; pieces: Piece[] }
      | { kind: 'list'; items: Expression[] }
      | { kind: 'hash'; pairs: Pair[] }
      | { kind: 'name'; name: string }
      | { kind: 'matching'; type: string; pattern: string }
      | { kind: 'selected'; subject: Expression; selectors: Selector[] }
      | { kind: 'operation'; operator: Operator; left: Expression; right: Expression }
    ));

export interface Include {
  at: Place;
  kind: 'include';
  path: Expression;
  scope: string;
}

export interface Import {
  at: Place;
  kind: 'import';
  source: string;
  args: Expression[];
  scope: string;
  names: { at: Place; name: string; key: Expression }[];
}

export type Statement =
  | Include
  | Import
  | ObjectExpression
  | { at: Place; kind: 'assignment'; name: string; value: Expression }
  | { at: Place; kind: 'with'; scope: string; body: Statement[] };

/** With the bodies of `with` in its place. */
export function flattened(statements: readonly Statement[]): Exclude<Statement, { kind: 'with' }>[] {
  return statements.flatMap((one) => (one.kind === 'with' ? flattened(one.body) : [one]));
}

/** The expressions directly within one. */
export function partsOf(expression: Expression): Expression[] {
  const inPairs = (pairs: Pair[] = []): Expression[] =>
    pairs.flatMap(({ key, value }) => (key ? [key, value] : [value]));
  switch (expression.kind) {
    case 'text':
      return expression.pieces.filter((piece) => typeof piece !== 'string' && 'kind' in piece);
    case 'list':
      return expression.items;
    case 'hash':
      return inPairs(expression.pairs);
    case 'object':
      return [expression.title, ...inPairs(expression.pairs)];
    case 'selected':
      return [expression.subject, ...expression.selectors.flatMap(({ args }) => args)];
    case 'operation':
      return [expression.left, expression.right];
    default:
      return [];
  }
}

/** Whether its value may be more than what the file spells out, and facts. */
export function isDerived(expression: Expression): boolean {
  return !['scalar', 'text', 'list', 'hash'].includes(expression.kind) || partsOf(expression).some(isDerived);
}

export function* expressionsIn(statements: readonly Statement[]): Generator<Expression> {
  const waiting = flattened(statements)
    .flatMap((one) => {
      if (one.kind === 'import') return [...one.args, ...one.names.map(({ key }) => key)];
      return [one.kind === 'include' ? one.path : one.kind === 'assignment' ? one.value : one];
    })
    .reverse();
  for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
    yield next;
    for (const part of partsOf(next).toReversed()) waiting.push(part);
  }
}
