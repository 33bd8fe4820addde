import { compareBytes } from '../../basics/text.js';
import type { Budget } from './budget.js';
import { RubyError, unsupported } from './errors.js';
import { RubyClass } from './objects.js';
import { Regexp } from './regexp/regexp.js';
import { Float, Hash, Range, Str, Sym, type Value, checkLength, checkSize, kindOf, str } from './values.js';

/** A text that two values share exactly when they are the same hash key. */
export function keyOf(value: Value, budget: Budget, depth = 0): string {
  budget.descend(depth);
  if (value === null || typeof value !== 'object') return String(value);
  let key: string;
  if (value instanceof Str) key = `s${value.text.length}:${value.text}`;
  else if (value instanceof Sym) key = `y${value.name.length}:${value.name}`;
  else if (Array.isArray(value)) key = `[${value.map((item) => keyOf(item, budget, depth + 1)).join()}]`;
  else if (value instanceof Hash)
    key = `{${pairsOf(value)
      .map((pair) => keyOf(pair, budget, depth + 1))
      .sort()
      .join()}}`;
  else if (value instanceof Range) key = `r${value.first}:${value.last}:${value.exclusive}`;
  else if (value instanceof Regexp) key = `/${value.flags}${value.source.length}:${value.source}`;
  else if (value instanceof RubyClass) key = `c${value.name}`;
  else throw unsupported(`comparing ${kindOf(value)}`);
  budget.spendOnText(key.length);
  return key;
}

export function equal(one: Value, other: Value, budget: Budget): boolean {
  budget.spend();
  if (one === other) return true;
  if (one === null || other === null) return false;
  return keyOf(one, budget) === keyOf(other, budget);
}

/** Ruby's `<=>`: null when the two have no order. */
export function order(one: Value, other: Value, budget: Budget, depth = 0): number | null {
  budget.descend(depth);
  if (one instanceof Float || other instanceof Float) throw unsupported('comparing a Float');
  if (typeof one === 'number' && typeof other === 'number') return Math.sign(one - other);
  if (one instanceof Sym && other instanceof Sym) return order(str(one.name), str(other.name), budget);
  if (one instanceof Str && other instanceof Str) {
    budget.spendOnText(one.text.length + other.text.length);
    return compareBytes(one.text, other.text);
  }
  if (!Array.isArray(one) || !Array.isArray(other)) return equal(one, other, budget) ? 0 : null;
  for (let index = 0; index < Math.min(one.length, other.length); index++) {
    const sign = order(one[index] ?? null, other[index] ?? null, budget, depth + 1);
    if (sign !== 0) return sign;
  }
  return Math.sign(one.length - other.length);
}

export function compare(one: Value, other: Value, budget: Budget): number {
  const sign = order(one, other, budget);
  if (sign === null)
    throw new RubyError('ArgumentError', `${kindOf(one)} cannot be compared with ${kindOf(other)}`);
  return sign;
}

export type HashEntry = [key: Value, value: Value];

/** Copies, which the caller may hand to the Puppetfile. */
export function pairsOf(hash: Hash): HashEntry[] {
  return [...hash.entries.values()].map(([key, value]) => [key, value]);
}

/** Undefined when the key is missing. */
export function lookUp(hash: Hash, key: Value, budget: Budget): Value | undefined {
  return hash.entries.get(keyOf(key, budget))?.[1];
}

export function store(hash: Hash, key: Value, value: Value, budget: Budget): Value {
  const filedUnder = keyOf(key, budget);
  checkLength(filedUnder.length);
  hash.entries.set(filedUnder, [key instanceof Str ? str(key.text) : key, value]);
  checkSize(hash.entries.size);
  return value;
}

export function hashOf(pairs: Iterable<HashEntry>, budget: Budget): Hash {
  const hash = new Hash();
  for (const [key, value] of pairs) store(hash, key, value, budget);
  return hash;
}
