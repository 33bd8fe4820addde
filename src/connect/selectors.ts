// What may follow a value. Upstream hands it to Ruby's `eval`; here there is only this list.
import { didYouMean } from '../basics/suggest.js';
import { excerpt } from '../basics/text.js';
import { ConnectError, type Place, type Work } from './faults.js';
import { matcherOf } from './pattern.js';
import type { Selector } from './syntax.js';
import {
  type Hash,
  TitledObject,
  type Value,
  compare,
  identityOf,
  inRange,
  isHash,
  isNumber,
  isScalar,
  kindOf,
  numberFrom,
  payFor,
  toText,
} from './values.js';

/** It gives undefined for a value or for arguments that it does not suit. */
type Method = (subject: Value, args: Value[], work: Work) => Value | undefined;

const SPACE = /[\t-\r ]+/;

const onText =
  (change: (text: string) => Value): Method =>
  (subject, args) =>
    typeof subject === 'string' && args.length === 0 ? change(subject) : undefined;
const onList =
  (change: (list: Value[]) => Value): Method =>
  (subject, args) =>
    Array.isArray(subject) && args.length === 0 ? change(subject) : undefined;
const onHash =
  (change: (hash: Hash) => Value): Method =>
  (subject, args) =>
    isHash(subject) && args.length === 0 ? change(subject) : undefined;
/** A hash counts as a list of pairs. */
const onItems =
  (change: (items: Value[], at: Place) => Value): Method =>
  (subject, args, { at }) =>
    isScalar(subject) || args.length > 0 ? undefined : change([...subject], at);
const either =
  (...methods: Method[]): Method =>
  (...given) =>
    methods.map((method) => method(...given)).find((result) => result !== undefined);

const sorted = (items: Value[], at: Place): Value[] => items.sort((one, other) => compare(one, other, at));
const flat = (list: Value[]): Value[] => list.flatMap((item) => (Array.isArray(item) ? flat(item) : [item]));
const size = either(
  onItems((items) => BigInt(items.length)),
  onText((text) => BigInt([...text].length)),
);

const METHODS = new Map<string, Method>(
  Object.entries({
    size,
    length: size,
    count: either(
      onItems((items) => BigInt(items.length)),
      (list, [wanted = null, ...rest]) => {
        if (!Array.isArray(list) || rest.length > 0) return undefined;
        const identity = identityOf(wanted);
        return BigInt(list.filter((item) => identityOf(item) === identity).length);
      },
    ),
    first: (subject, args) => (isScalar(subject) ? undefined : fromEnd([...subject], args, false)),
    last: (subject, args) => (Array.isArray(subject) ? fromEnd(subject, args, true) : undefined),
    join(list, [separator = '', ...rest], { at, budget }) {
      if (!Array.isArray(list) || typeof separator !== 'string' || rest.length > 0) return undefined;
      const joined = (items: Value[]): string => {
        budget.spendOnText(at, items.length * separator.length);
        return items.map((item) => (Array.isArray(item) ? joined(item) : toText(item))).join(separator);
      };
      return joined(list);
    },
    split(text, [separator = ' ', ...rest], { at, budget }) {
      if (typeof text !== 'string' || typeof separator !== 'string' || rest.length > 0) return undefined;
      const pieces =
        separator === ' '
          ? stripped(text).split(SPACE)
          : separator === ''
            ? [...text]
            : text.split(separator);
      budget.spend(at, pieces.length);
      return pieces.slice(0, pieces.findLastIndex((piece) => piece !== '') + 1);
    },
    keys: onHash((hash) => [...hash.keys()]),
    values: onHash((hash) => [...hash.values()]),
    sort: onItems(sorted),
    min: onItems((items, at) => sorted(items, at)[0] ?? null),
    max: onItems((items, at) => sorted(items, at).at(-1) ?? null),
    uniq: onItems((items) => [...new Map(items.map((item) => [identityOf(item), item])).values()]),
    reverse: either(
      onList((list) => list.toReversed()),
      onText((text) => [...text].reverse().join('')),
    ),
    flatten: either(
      onList(flat),
      onHash((hash) => [...hash].flat()),
    ),
    compact: either(
      onList((list) => list.filter((item) => item !== null)),
      onHash((hash) => new Map([...hash].filter(([, item]) => item !== null))),
    ),
    upcase: onText((text) => text.toUpperCase()),
    downcase: onText((text) => text.toLowerCase()),
    capitalize: onText((text) => text.toLowerCase().replace(/^./su, (first) => first.toUpperCase())),
    strip: onText(stripped),
    to_s: (subject, args) => (args.length === 0 ? toText(subject) : undefined),
    to_i(subject, args, { at }) {
      if (args.length > 0) return undefined;
      if (isNumber(subject))
        return typeof subject === 'bigint' ? subject : inRange(BigInt(Math.trunc(subject)), at);
      if (subject !== null && typeof subject !== 'string') return undefined;
      const [digits = '0'] = /^[-+]?\d(?:_?\d){0,100}/.exec(stripped(subject ?? '')) ?? [];
      return numberFrom(digits.replaceAll('_', ''), at);
    },
    extract: (list, [key = null, ...rest], { at }) =>
      Array.isArray(list) && typeof key === 'string' && rest.length === 0
        ? list.map((item) => valueAt(seenBySelectors(item), key, at))
        : undefined,
    slice: sliced,
    slice_content: sliced,
  } satisfies Record<string, Method>),
);

/** Throws for a selector that no value has. One with no arguments may be a key, so only its value can tell. */
export function checkSelector(selector: Selector): void {
  if (selector.kind !== 'call') return;
  const { at, name, args, each } = selector;
  if (name === 'to_resource')
    throw new ConnectError(at, '.to_resource is not supported', 'Name the attributes to keep with .slice.');
  if (each !== undefined && name !== 'map')
    throw new ConnectError(at, `only .map takes "&:", and not .${name}`);
  if (args.length === 0 || METHODS.has(name)) return;
  const advice =
    didYouMean(name, METHODS.keys()) ?? 'No Ruby is run. docs/hiera-tools.md lists the selectors.';
  throw new ConnectError(at, `there is no selector .${name}`, advice);
}

export function select(given: Value, selector: Selector, args: Value[], work: Work): Value {
  checkSelector(selector);
  payFor(args, work);
  if (selector.kind !== 'call') return indexed(seenBySelectors(given), selector.kind, args, work);
  const { name, each } = selector;
  if (each === undefined) return call(given, name, args, work);
  const subject = seenBySelectors(given);
  if (isScalar(subject)) throw new ConnectError(work.at, `.map cannot be used on ${kindOf(subject)}`);
  return [...subject].map((item) => call(item, each, [], work));
}

function seenBySelectors(value: Value): Value {
  return value instanceof TitledObject ? value.attributes : value;
}

function call(given: Value, name: string, args: Value[], work: Work): Value {
  const subject = seenBySelectors(given);
  const method = METHODS.get(name);
  // Reading a key, or the size of a list, does not look at what is within.
  const isShallow =
    method === undefined || (args.length === 0 && /^(size|length|count|first|last|keys)$/.test(name));
  if (!isShallow || isScalar(subject)) payFor(subject, work);
  else work.budget.spendOnText(work.at, method ? [...subject.keys()].length : 0);
  const result = method?.(subject, args, work);
  if (result !== undefined)
    return name === 'slice' && given instanceof TitledObject
      ? new TitledObject(given.title, result as Hash)
      : result;
  if (isHash(subject) && args.length === 0) return valueAt(subject, name, work.at);
  if (method === undefined)
    throw new ConnectError(
      work.at,
      `${kindOf(subject)} has no selector .${name}`,
      didYouMean(name, METHODS.keys()),
    );
  const withArgs = args.length > 0 ? ' with these arguments' : '';
  throw new ConnectError(work.at, `.${name} cannot be used on ${kindOf(subject)}${withArgs}`);
}

function valueAt(hash: Value, key: string, at: Place): Value {
  const value = isHash(hash) ? hash.get(key) : undefined;
  if (value !== undefined) return value;
  throw new ConnectError(at, `${isHash(hash) ? 'the hash' : kindOf(hash)} has no key "${excerpt(key, 100)}"`);
}

/** A single name is a pattern. */
function sliced(hash: Value, names: Value[], work: Work): Value | undefined {
  if (!isHash(hash) || names.length === 0 || !names.every((name) => typeof name === 'string'))
    return undefined;
  const wanted = new Set(names);
  const isWanted =
    names.length === 1 ? matcherOf(names[0] ?? '', 'part', work) : (key: string) => wanted.has(key);
  return new Map([...hash].filter(([key]) => isWanted(toText(key))));
}

function fromEnd(items: Value[], [count, ...rest]: Value[], last: boolean): Value | undefined {
  if (count === undefined) return items.at(last ? -1 : 0) ?? null;
  if (typeof count !== 'bigint' || count < 0n || rest.length > 0) return undefined;
  return last ? items.slice(Math.max(0, items.length - Number(count))) : items.slice(0, Number(count));
}

/** JavaScript's `trim` takes more kinds of space. */
function stripped(text: string): string {
  let end = text.length;
  while (end > 0 && SPACE.test(text.charAt(end - 1))) end -= 1;
  return text.slice(0, end).replace(/^[\t-\r ]+/, '');
}

function indexed(subject: Value, kind: 'index' | 'range', args: Value[], { at, budget }: Work): Value {
  const [first = null, second] = args;
  if (isHash(subject) && second === undefined && isScalar(first)) {
    const value = subject.get(first);
    if (value !== undefined) return value;
    throw new ConnectError(at, 'the hash has no such key');
  }
  if (typeof subject !== 'string' && !Array.isArray(subject))
    throw new ConnectError(at, `this index cannot be used on ${kindOf(subject)}`);
  if (!args.every((arg) => typeof arg === 'bigint'))
    throw new ConnectError(at, `an index into ${kindOf(subject)} must be a whole number`);
  if (typeof subject === 'string' || second !== undefined) budget.spendOnText(at, subject.length);
  const items = typeof subject === 'string' ? [...subject] : subject;
  const position = (index: Value): number => Number(index) + (Number(index) < 0 ? items.length : 0);
  const start = position(first);
  if (second === undefined) return items[start] ?? null;
  if (start < 0 || start > items.length || (kind === 'index' && Number(second) < 0)) return null;
  const end = Math.max(start, kind === 'index' ? start + Number(second) : position(second) + 1);
  return typeof subject === 'string'
    ? (items as string[]).slice(start, end).join('')
    : items.slice(start, end);
}
