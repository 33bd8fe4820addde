import type { Budget } from '../budget.js';
import { equal, keyOf } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { joinTexts, toText } from '../to-text.js';
import { Str, type Value, checkSize, str, truthy } from '../values.js';
import { concatenate, partition, unique } from './enumerable.js';
import { type Call, arg, asArray, asCount, asInteger, asText, methods, yieldTo } from './method.js';
import { sliceOf } from './slices.js';

export function flatten(list: readonly Value[], budget: Budget, levels = Infinity): Value[] {
  const flat: Value[] = [];
  const visit = (items: readonly Value[], depth: number): void => {
    for (const item of items) {
      budget.descend(depth);
      if (Array.isArray(item) && depth < levels) visit(item, depth + 1);
      else checkSize(flat.push(item));
    }
  };
  visit(list, 0);
  return flat;
}

function join(list: readonly Value[], separator: string, budget: Budget, depth = 0): string {
  const textOf = (item: Value): string => {
    budget.descend(depth);
    return Array.isArray(item) ? join(item, separator, budget, depth + 1) : toText(item, budget);
  };
  return joinTexts(list, textOf, separator);
}

function append(self: Value[], items: readonly Value[]): Value[] {
  checkSize(self.length + items.length);
  for (const item of items) self.push(item);
  return self;
}

function refill(self: Value[], items: readonly Value[]): Value[] {
  const copy = [...items];
  self.length = 0;
  return append(self, copy);
}

function isIn(list: readonly Value[], budget: Budget): (item: Value) => boolean {
  const keys = new Set(list.map((item) => keyOf(item, budget)));
  return (item) => keys.has(keyOf(item, budget));
}

/** What `dig` does with the value that its first key found. */
export function digOn(found: Value, call: Call): Value {
  return found === null || call.args.length === 1 ? found : call.send(found, 'dig', call.args.slice(1));
}

function assign(self: Value[], call: Call): Value {
  const index = asInteger(call) + (asInteger(call) < 0 ? self.length : 0);
  if (index < 0) throw new RubyError('IndexError', 'the index is before the start of the array');
  checkSize(index + 1);
  call.budget.spend(Math.max(0, index - self.length));
  while (self.length < index) self.push(null);
  return (self[index] = arg(call, 1));
}

/** The same call without its "!", stored in place. */
function inPlace(self: Value[], call: Call): Value[] {
  return refill(self, asArray(call, call.send(self, call.name.slice(0, -1), call.args, call.block)));
}

/** The same, giving nil when nothing was removed. */
function inPlaceOrNil(self: Value[], call: Call): Value {
  const before = self.length;
  return inPlace(self, call).length === before ? null : self;
}

export const ARRAY_METHODS = methods<Value[]>({
  'to_a to_ary(0)': (self) => self,
  'dup clone(0)': (self) => [...self],
  'size length(0)': (self) => self.length,
  'empty?(0)': (self) => self.length === 0,
  '[] slice(1..2)': (self, call) =>
    call.args.length === 1 && typeof arg(call) === 'number'
      ? (self.at(asInteger(call)) ?? null)
      : sliceOf(self, call),
  'at(1)': (self, call) => self.at(asInteger(call)) ?? null,
  'dig(1..)': (self, call) => digOn(self.at(asInteger(call)) ?? null, call),
  'values_at(0..)': (self, call) => call.args.map((index) => self.at(asInteger(call, index)) ?? null),
  'fetch(1..2) {?}': (self, call) => {
    const found = self.at(asInteger(call));
    if (found !== undefined) return found;
    if (call.block !== null) return yieldTo(call, arg(call));
    if (call.args.length === 2) return arg(call, 1);
    throw new RubyError('IndexError', `index ${asInteger(call)} is outside the array`);
  },
  'last(0..1)': (self, call) =>
    call.args.length === 0 ? (self.at(-1) ?? null) : self.slice(Math.max(0, self.length - asCount(call))),
  'index find_index(0..1) {?}': (self, call) => {
    if (call.args.length === 0 && call.block === null) throw unsupported(`${call.name} of nothing`);
    const index = self.findIndex((item) =>
      call.args.length > 0 ? equal(item, arg(call), call.budget) : truthy(yieldTo(call, item)),
    );
    return index < 0 ? null : index;
  },
  '[]=(2)': assign,
  '<<(1)': (self, { args }) => append(self, args),
  'push append(0..)': (self, { args }) => append(self, args),
  'unshift prepend(0..)': (self, { args }) => refill(self, [...args, ...self]),
  'concat(0..)': (self, call) => append(self, concatenate(call.args.map((list) => asArray(call, list)))),
  'pop(0)': (self) => self.pop() ?? null,
  'shift(0)': (self) => self.shift() ?? null,
  'clear(0)': (self) => refill(self, []),
  'delete(1)': (self, call) => {
    const [gone, kept] = partition(self, (item) => equal(item, arg(call), call.budget));
    refill(self, kept);
    return gone.at(-1) ?? null;
  },
  'delete_if(0) {}': (self, call) => refill(self, partition(self, (item) => yieldTo(call, item))[1]),
  'keep_if(0) {}': (self, call) => refill(self, partition(self, (item) => yieldTo(call, item))[0]),
  'map! collect! sort_by!(0) {}': inPlace,
  'sort! reverse!(0) {?}': inPlace,
  'select! filter! reject!(0) {}': inPlaceOrNil,
  'compact! uniq!(0) {?}': inPlaceOrNil,
  'flatten!(0)': (self, call) => (self.some(Array.isArray) ? inPlace(self, call) : null),
  '+(1)': (self, call) => concatenate([self, asArray(call)]),
  '- difference(1)': (self, call) => partition(self, isIn(asArray(call), call.budget))[1],
  '& intersection(1)': (self, call) => unique(self.filter(isIn(asArray(call), call.budget)), call),
  '| union(1)': (self, call) => unique(concatenate([self, asArray(call)]), call),
  '*(1)': (self, call) => {
    if (arg(call) instanceof Str) return str(join(self, asText(call), call.budget));
    checkSize(self.length * asCount(call));
    return Array.from(
      { length: self.length * asCount(call) },
      (_item, index) => self[index % self.length] ?? null,
    );
  },
  'product(1)': (self, call) => {
    checkSize(self.length * asArray(call).length);
    return self.flatMap((one) => asArray(call).map((other) => [one, other]));
  },
  'join(0..1)': (self, call) =>
    str(join(self, arg(call) === null || self.length === 0 ? '' : asText(call), call.budget)),
  'flatten(0..1)': (self, call) =>
    flatten(self, call.budget, arg(call) === null || asInteger(call) < 0 ? Infinity : asInteger(call)),
  'compact(0)': (self) => self.filter((item) => item !== null),
  'reverse(0)': (self) => self.toReversed(),
});
