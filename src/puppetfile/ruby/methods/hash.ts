import { type HashEntry, equal, hashOf, keyOf, lookUp, pairsOf, store } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { inspect } from '../to-text.js';
import { type Hash, type Value, truthy } from '../values.js';
import { digOn } from './array.js';
import { asPair } from './enumerable.js';
import { type Call, arg, asHash, methods, yieldTo } from './method.js';

function valueAt(self: Hash, key: Value, call: Call): Value {
  const found = lookUp(self, key, call.budget);
  return found === undefined ? (self.fallback?.(self, key) ?? null) : found;
}

/** The rest of `fetch`, for a key that is missing. */
export function fetchMissing(call: Call, advice?: string): Value {
  if (call.block !== null) return yieldTo(call, arg(call));
  if (call.args.length === 2) return arg(call, 1);
  throw new RubyError('KeyError', `key not found: ${inspect(arg(call), call.budget)}`, advice);
}

/** Skips entries that the block deletes, as Ruby does. */
function eachEntry(self: Hash, call: Call, pick: (pair: HashEntry) => Value): Hash {
  const keys = new Set(self.entries.keys());
  for (const [filedUnder, pair] of self.entries) {
    if (!keys.has(filedUnder)) throw unsupported('adding a key to a hash while going through it');
    yieldTo(call, pick(pair));
  }
  return self;
}

function copyOf(self: Hash, call: Call): Hash {
  const copy = hashOf(self.entries.values(), call.budget);
  copy.fallback = self.fallback;
  return copy;
}

function mergeInto(target: Hash, call: Call): Hash {
  for (const other of call.args) {
    for (const [key, value] of pairsOf(asHash(call, other))) {
      const old = call.block === null ? undefined : lookUp(target, key, call.budget);
      store(target, key, old === undefined ? value : yieldTo(call, key, old, value), call.budget);
    }
  }
  return target;
}

function filtered(self: Hash, call: Call, keep: boolean): Hash {
  return hashOf(
    pairsOf(self).filter((pair) => truthy(yieldTo(call, ...pair)) === keep),
    call.budget,
  );
}

function transformed(self: Hash, call: Call, change: (pair: HashEntry) => HashEntry): Hash {
  return hashOf(pairsOf(self).map(change), call.budget);
}

function refill(self: Hash, from: Hash): Hash {
  self.entries.clear();
  for (const [filedUnder, pair] of from.entries) self.entries.set(filedUnder, pair);
  return self;
}

/** The same call without its "!", stored in place. */
function inPlace(self: Hash, call: Call): Hash {
  return refill(self, asHash(call, call.send(self, call.name.slice(0, -1), call.args, call.block)));
}

function inPlaceOrNil(self: Hash, call: Call): Value {
  const before = self.entries.size;
  return inPlace(self, call).entries.size === before ? null : self;
}

export const HASH_METHODS = methods<Hash>({
  'dup clone(0)': copyOf,
  'to_hash(0)': (self) => self,
  'to_h(0) {?}': (self, call) =>
    call.block === null ? self : transformed(self, call, (pair) => asPair(call, yieldTo(call, ...pair))),
  'size length(0)': (self) => self.entries.size,
  'empty?(0)': (self) => self.entries.size === 0,
  '[](1)': (self, call) => valueAt(self, arg(call), call),
  'dig(1..)': (self, call) => digOn(valueAt(self, arg(call), call), call),
  'values_at(0..)': (self, call) => call.args.map((key) => valueAt(self, key, call)),
  'fetch(1..2) {?}': (self, call) => {
    const found = lookUp(self, arg(call), call.budget);
    return found === undefined ? fetchMissing(call) : found;
  },
  'key? has_key? include? member?(1)': (self, call) => lookUp(self, arg(call), call.budget) !== undefined,
  'value? has_value?(1)': (self, call) =>
    pairsOf(self).some(([, value]) => equal(value, arg(call), call.budget)),
  'key(1)': (self, call) =>
    pairsOf(self).find(([, value]) => equal(value, arg(call), call.budget))?.[0] ?? null,
  'keys(0)': (self) => pairsOf(self).map(([key]) => key),
  'values(0)': (self) => pairsOf(self).map(([, value]) => value),
  'each each_pair(0) {}': (self, call) => eachEntry(self, call, (pair) => [...pair]),
  'each_key(0) {}': (self, call) => eachEntry(self, call, ([key]) => key),
  'each_value(0) {}': (self, call) => eachEntry(self, call, ([, value]) => value),
  '[]= store(2)': (self, call) => store(self, arg(call), arg(call, 1), call.budget),
  'delete(1) {?}': (self, call) => {
    const found = lookUp(self, arg(call), call.budget);
    self.entries.delete(keyOf(arg(call), call.budget));
    return found === undefined ? yieldTo(call, arg(call)) : found;
  },
  'merge(0..) {?}': (self, call) => mergeInto(copyOf(self, call), call),
  'merge! update(0..) {?}': mergeInto,
  'select filter(0) {}': (self, call) => filtered(self, call, true),
  'reject(0) {}': (self, call) => filtered(self, call, false),
  'keep_if(0) {}': (self, call) => refill(self, filtered(self, call, true)),
  'delete_if(0) {}': (self, call) => refill(self, filtered(self, call, false)),
  'select! filter! reject!(0) {}': inPlaceOrNil,
  'compact(0)': (self, { budget }) =>
    hashOf(
      pairsOf(self).filter(([, value]) => value !== null),
      budget,
    ),
  'compact!(0)': inPlaceOrNil,
  'transform_values(0) {}': (self, call) =>
    transformed(self, call, ([key, value]) => [key, yieldTo(call, value)]),
  'transform_keys(0) {}': (self, call) =>
    transformed(self, call, ([key, value]) => [yieldTo(call, key), value]),
  'transform_values! transform_keys!(0) {}': inPlace,
  'invert(0)': (self, call) => transformed(self, call, ([key, value]) => [value, key]),
  'slice(0..)': (self, { args, budget }) =>
    hashOf(
      args.map((key) => self.entries.get(keyOf(key, budget))).filter((pair) => pair !== undefined),
      budget,
    ),
  'except(0..)': (self, { args, budget }) => {
    const rest = hashOf(self.entries.values(), budget);
    for (const key of args) rest.entries.delete(keyOf(key, budget));
    return rest;
  },
});
