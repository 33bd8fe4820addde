import { type HashEntry, compare, equal, hashOf, keyOf, lookUp, store } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { Hash, Sym, type Value, checkSize, truthy } from '../values.js';
import { type Call, arg, asArray, asCount, methods, wrongType, yieldTo } from './method.js';

/** The items of an array, hash, range or enumerator. */
export interface Items {
  /** What `each` and its like return. */
  source: Value;
  list: Value[];
  /** True for an enumerator that yields several values at once, as `each_with_index` does. */
  spreads: boolean;
}

/** Sees items that the block adds, as Ruby does. JavaScript's `map` and `filter` would not. */
function collect(list: readonly Value[], resultOf: (item: Value, index: number) => Value): Value[] {
  const results: Value[] = [];
  for (const [index, item] of list.entries()) results.push(resultOf(item, index));
  return results;
}

function mapped({ list, spreads }: Items, call: Call): Value[] {
  return collect(list, byBlock(call, spreads));
}

export function partition(list: readonly Value[], test: (item: Value) => Value): [Value[], Value[]] {
  const sides: [Value[], Value[]] = [[], []];
  for (const item of list) sides[truthy(test(item)) ? 0 : 1].push(item);
  return sides;
}

/** Only some methods pass an enumerator's values on apart: `any?` does, and `select` makes one array of them. */
function byBlock(call: Call, spreads = false): (item: Value) => Value {
  if (call.block === null) return (item) => item;
  return (item) => (spreads && Array.isArray(item) ? yieldTo(call, ...item) : yieldTo(call, item));
}

/** The test of `any?` and its like: a pattern, a block, or the item itself. */
function testOf(call: Call, spreads = false): (item: Value) => boolean {
  return (item) =>
    truthy(call.args.length > 0 ? call.send(arg(call), '===', [item]) : byBlock(call, spreads)(item));
}

function sorted(list: readonly Value[], call: Call): Value[] {
  return list.toSorted((one, other) => {
    if (call.block === null) return compare(one, other, call.budget);
    return compare(yieldTo(call, one, other), 0, call.budget);
  });
}

function sortedBy(list: readonly Value[], call: Call): Value[] {
  return list
    .map((item) => ({ item, rank: byBlock(call)(item) }))
    .sort((one, other) => compare(one.rank, other.rank, call.budget))
    .map(({ item }) => item);
}

/** The first of the least (-1) or the greatest (1) items. */
function extreme(list: readonly Value[], call: Call, sign: -1 | 1): Value {
  let best: { item: Value; rank: Value } | undefined;
  for (const item of list) {
    const rank = byBlock(call)(item);
    if (best === undefined || compare(rank, best.rank, call.budget) === sign) best = { item, rank };
  }
  return best?.item ?? null;
}

export function unique(list: readonly Value[], call: Call, spreads = false): Value[] {
  const firsts = new Map<string, Value>();
  for (const item of list) {
    const key = keyOf(byBlock(call, spreads)(item), call.budget);
    if (!firsts.has(key)) firsts.set(key, item);
  }
  return [...firsts.values()];
}

export function asPair(call: Call, value: Value): HashEntry {
  const [key = null, ...rest] = asArray(call, value);
  if (rest.length !== 1) throw new RubyError('ArgumentError', `${call.name} needs pairs`);
  return [key, rest[0] ?? null];
}

function reduce({ list }: Items, call: Call): Value {
  if (call.args.length === (call.block === null ? 0 : 2)) throw unsupported(`this form of ${call.name}`);
  const operator = call.block === null ? (call.args.at(-1) ?? null) : undefined;
  if (operator !== undefined && !(operator instanceof Sym))
    throw wrongType(call, 'a block or a Symbol', operator);
  const [first = null, ...rest] = [...(operator ? call.args.slice(0, -1) : call.args), ...list];
  return rest.reduce(
    (memo, item) => (operator ? call.send(memo, operator.name, [item]) : yieldTo(call, memo, item)),
    first,
  );
}

/** Joins arrays, and stops as soon as the whole is too long. */
export function concatenate(lists: readonly (readonly Value[])[]): Value[] {
  checkSize(lists.reduce((size, list) => size + list.length, 0));
  return lists.flat();
}

export const ENUMERABLE_METHODS = methods<Items>({
  'each(0) {}': (items, call) => {
    mapped(items, call);
    return items.source;
  },
  'each_with_index(0) {}': ({ source, list }, call) => {
    collect(list, (item, index) => yieldTo(call, item, index));
    return source;
  },
  'each_with_object(1) {}': ({ list }, call) => {
    collect(list, (item) => yieldTo(call, item, arg(call)));
    return arg(call);
  },
  'reverse_each(0) {}': ({ source, list }, call) => {
    collect(list.toReversed(), byBlock(call));
    return source;
  },
  'each_slice(1) {}': ({ source, list }, call) => {
    const size = asCount(call);
    if (size === 0) throw new RubyError('ArgumentError', 'a slice cannot be empty');
    for (let start = 0; start < list.length; start += size) yieldTo(call, list.slice(start, start + size));
    return source;
  },
  'map collect(0) {}': mapped,
  'flat_map collect_concat(0) {}': ({ list, spreads }, call) => {
    let size = 0;
    // Each result is copied at once, since the block may change it later.
    const copies = collect(list, (item) => {
      const copy = [byBlock(call, spreads)(item)].flat();
      checkSize((size += copy.length));
      return copy;
    });
    return copies.flat();
  },
  'filter_map(0) {}': (items, call) => mapped(items, call).filter(truthy),
  'select filter find_all(0) {}': ({ list }, call) => partition(list, byBlock(call))[0],
  'reject(0) {}': ({ list }, call) => partition(list, byBlock(call))[1],
  'partition(0) {}': ({ list }, call) => partition(list, byBlock(call)),
  'grep(1)': ({ list }, call) => list.filter(testOf(call)),
  'grep_v(1)': ({ list }, call) => partition(list, testOf(call))[1],
  'find detect(0) {}': ({ list }, call) => list.find(testOf(call)) ?? null,
  'any?(0..1) {?}': ({ list, spreads }, call) => list.some(testOf(call, spreads)),
  'all?(0..1) {?}': ({ list, spreads }, call) => list.every(testOf(call, spreads)),
  'none?(0..1) {?}': ({ list, spreads }, call) => !list.some(testOf(call, spreads)),
  'include? member?(1)': ({ list }, call) => list.some((item) => equal(item, arg(call), call.budget)),
  'count(0..1) {?}': ({ list, spreads }, call) =>
    list.filter((item) =>
      call.args.length > 0
        ? equal(item, arg(call), call.budget)
        : call.block === null || truthy(byBlock(call, spreads)(item)),
    ).length,
  'first(0..1)': ({ list }, call) =>
    call.args.length === 0 ? (list[0] ?? null) : list.slice(0, asCount(call)),
  'take(1)': ({ list }, call) => list.slice(0, asCount(call)),
  'drop(1)': ({ list }, call) => list.slice(asCount(call)),
  'to_a entries(0)': ({ list }) => [...list],
  'to_h(0) {?}': (items, call) =>
    hashOf(
      (call.block === null ? items.list : mapped(items, call)).map((item) => asPair(call, item)),
      call.budget,
    ),
  'sort(0) {?}': ({ list }, call) => sorted(list, call),
  'sort_by(0) {}': ({ list }, call) => sortedBy(list, call),
  'min(0)': ({ list }, call) => extreme(list, call, -1),
  'max(0)': ({ list }, call) => extreme(list, call, 1),
  'min_by(0) {}': ({ list }, call) => extreme(list, call, -1),
  'max_by(0) {}': ({ list }, call) => extreme(list, call, 1),
  'uniq(0) {?}': ({ list, spreads }, call) => unique(list, call, spreads),
  'inject reduce(0..2) {?}': reduce,
  'sum(0..1) {?}': ({ list }, call) =>
    list.reduce(
      (sum, item) => call.send(sum, '+', [byBlock(call)(item)]),
      call.args.length === 0 ? 0 : arg(call),
    ),
  'zip(1..)': ({ list }, call) => {
    call.budget.spend(list.length * call.args.length);
    const others = call.args.map((other) => asArray(call, other));
    return list.map((item, index) => [item, ...others.map((other) => other[index] ?? null)]);
  },
  'group_by(0) {}': ({ list }, call) => {
    const groups = new Hash();
    for (const item of list) {
      const key = yieldTo(call, item);
      asArray(call, lookUp(groups, key, call.budget) ?? store(groups, key, [], call.budget)).push(item);
    }
    return groups;
  },
});
