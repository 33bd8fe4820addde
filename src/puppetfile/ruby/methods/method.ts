import type { Location } from '@ruby/prism/src/location.js';
import type { ProgramNode } from '@ruby/prism/src/nodes.js';
import type { Budget } from '../budget.js';
import { RubyError, unsupported } from '../errors.js';
import type { Frame } from '../scope.js';
import { Float, Hash, type Proc, Str, Sym, type Value, kindOf } from '../values.js';

/** One call of a method: what it was given, and what it may use. */
export interface Call {
  name: string;
  args: Value[];
  /** True when the last argument was written as `key: value` pairs. */
  keywords: boolean;
  block: Proc | null;
  location: Location;
  frame: Frame;
  budget: Budget;
  /** Runs code as `eval` would from the same place. `parse` is told the variables in sight, the outermost first. */
  evaluate: (parse: (locals: string[][]) => ProgramNode) => Value;
  /** Calls another method from the same place. */
  send: (receiver: Value, name: string, args?: Value[], block?: Proc | null) => Value;
}

export interface Method<Self> {
  min: number;
  max: number;
  block: 'none' | 'optional' | 'required';
  run: (self: Self, call: Call) => Value;
}

export type MethodTable<Self> = ReadonlyMap<string, Method<Self>>;

const SIGNATURE = /^(.+)\((\d)(?:\.\.(\d?))?\)( \{\??\})?$/;

/**
 * Each key is a signature: the names, how many arguments, and then `{}` for a block or `{?}` for an optional one.
 * So `'map collect(0) {}'`, `'first(0..1)'`, `'push(0..)'`. A call of any other form is refused, never half obeyed.
 */
export function methods<Self>(definitions: Record<string, Method<Self>['run']>): MethodTable<Self> {
  const table = new Map<string, Method<Self>>();
  for (const [signature, run] of Object.entries(definitions)) {
    const [, names, min, max = min, braces] = SIGNATURE.exec(signature) ?? [];
    if (names === undefined) throw new Error(`bad signature: ${signature}`);
    const block = braces === undefined ? 'none' : braces.includes('?') ? 'optional' : 'required';
    for (const name of names.split(' '))
      table.set(name, { min: Number(min), max: Number(max || Infinity), block, run });
  }
  return table;
}

export function arg(call: Call, index = 0): Value {
  return call.args[index] ?? null;
}

export function yieldTo(call: Call, ...args: Value[]): Value {
  call.budget.spend();
  return call.block?.call(args) ?? null;
}

export function wrongType(call: Call, wanted: string, value: Value): Error {
  const message = `${call.name} needs ${wanted}, not ${kindOf(value)}`;
  // Ruby has forms that we lack, so only nil is sure to be an error there too.
  return value === null
    ? new RubyError('TypeError', message)
    : unsupported(`${call.name} with ${kindOf(value)}`, `${message}.`);
}

export function asText(call: Call, value: Value = arg(call)): string {
  if (value instanceof Str) return value.text;
  if (value instanceof Sym || value instanceof Float || typeof value === 'number') {
    throw new RubyError('TypeError', `${call.name} needs a String, not ${kindOf(value)}`);
  }
  throw wrongType(call, 'a String', value);
}

export function asInteger(call: Call, value: Value = arg(call)): number {
  if (typeof value === 'number') return value;
  throw wrongType(call, 'an Integer', value);
}

export function asCount(call: Call, value: Value = arg(call)): number {
  const count = asInteger(call, value);
  if (count < 0) throw new RubyError('ArgumentError', `${call.name} needs a count that is not negative`);
  return count;
}

export function asArray(call: Call, value: Value = arg(call)): Value[] {
  if (Array.isArray(value)) return value;
  throw wrongType(call, 'an Array', value);
}

export function asHash(call: Call, value: Value = arg(call)): Hash {
  if (value instanceof Hash) return value;
  throw wrongType(call, 'a Hash', value);
}
