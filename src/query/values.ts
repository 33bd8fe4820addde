// JSON values, compared as PostgreSQL compares them for PuppetDB. Undefined is its NULL, which is not JSON's null.
import { compareBytes } from '../basics/text.js';
import { ExactNumber, type Facts, factsToJson, isFactMap } from '../facts/facts.js';
import type { Step } from '../facts/paths.js';

export function isNumber(value: unknown): value is number | ExactNumber {
  return typeof value === 'number' || value instanceof ExactNumber;
}

export function isPosition(step: Step): boolean {
  return /^\d+$/.test(String(step));
}

/** With `digitsArePositions`, `list.0` is read as `list[0]`. */
export function valueAt(start: unknown, path: readonly Step[], digitsArePositions = false): unknown {
  let value = start;
  for (const step of path) {
    if (Array.isArray(value) && (typeof step === 'number' || (digitsArePositions && isPosition(step))))
      value = value[Number(step)];
    else if (isFactMap(value) && typeof step === 'string' && Object.hasOwn(value, step)) value = value[step];
    // To PostgreSQL, a single value is also a list of one.
    else if (step !== 0 || isFactMap(value)) return undefined;
  }
  return value;
}

function exactly(number: number | ExactNumber): number | bigint {
  return number instanceof ExactNumber && /^-?\d+$/.test(number.written)
    ? BigInt(number.written)
    : Number(number);
}

/** Shortest key first. */
function entriesOf(map: Facts): [string, unknown][] {
  return Object.entries(map).sort(
    ([one], [other]) => Buffer.byteLength(one) - Buffer.byteLength(other) || compareBytes(one, other),
  );
}

function written(value: unknown, scalar: (value: unknown) => string): string {
  if (Array.isArray(value)) return `[${value.map((item) => written(item, scalar)).join(', ')}]`;
  if (!isFactMap(value)) return scalar(value);
  const members = entriesOf(value).map(
    ([name, inner]) => `${JSON.stringify(name)}: ${written(inner, scalar)}`,
  );
  return `{${members.join(', ')}}`;
}

function scalarKey(value: unknown): string {
  if (!isNumber(value)) return JSON.stringify(value) ?? '';
  const number = exactly(value);
  return String(Number.isInteger(number) ? BigInt(number) : number);
}

/** The same for values that are equal, as 5 and 5.0 are. */
export function keyOf(value: unknown): string {
  return written(value, scalarKey);
}

/** What a regular expression is tried on. */
export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : written(value, factsToJson);
}

/** A list holds another if it has each of its items, in any order; and a map likewise. */
export function holds(value: unknown, wanted: unknown): boolean {
  if (Array.isArray(wanted))
    return Array.isArray(value) && wanted.every((item) => value.some((held) => holds(held, item)));
  if (!isFactMap(wanted)) return compareValues(value, wanted) === 0;
  return (
    isFactMap(value) && Object.entries(wanted).every(([name, inner]) => holds(valueAt(value, [name]), inner))
  );
}

function rankOf(value: unknown): number {
  if (typeof value === 'string') return 2;
  if (value === undefined) return 7;
  if (value === null) return 1;
  if (isNumber(value)) return 3;
  if (typeof value === 'boolean') return 4;
  return Array.isArray(value) ? 5 : 6;
}

function compareLists(one: readonly unknown[], other: readonly unknown[]): number {
  let order = one.length - other.length;
  for (let at = 0; order === 0 && at < one.length; at += 1) order = compareValues(one[at], other[at]);
  return order;
}

/** Null, then text, numbers, booleans, lists and maps, and last what is missing. */
function compareValues(one: unknown, other: unknown): number {
  if (typeof one === 'string' && typeof other === 'string')
    return one === other ? 0 : compareBytes(one, other);
  if (isNumber(one) && isNumber(other))
    return Number(exactly(one) > exactly(other)) - Number(exactly(one) < exactly(other));
  if (typeof one === 'boolean' && typeof other === 'boolean') return Number(one) - Number(other);
  if (Array.isArray(one) && Array.isArray(other)) return compareLists(one, other);
  if (isFactMap(one) && isFactMap(other)) return compareLists(entriesOf(one), entriesOf(other));
  return rankOf(one) - rankOf(other);
}

/** For an ordering of whole values, where PostgreSQL puts an empty list before all else. */
export function compareWhole(one: unknown, other: unknown): number {
  const isEmpty = (value: unknown): number => Number(Array.isArray(value) && value.length === 0);
  return isEmpty(other) - isEmpty(one) || compareValues(one, other);
}

/** About how many steps it takes to read a value. */
export function weightOf(value: unknown): number {
  if (typeof value === 'string') return 1 + (value.length >> 6);
  if (Array.isArray(value)) return value.reduce<number>((sum, item) => sum + weightOf(item), 1);
  return isFactMap(value) ? 4 * Object.keys(value).length + weightOf(Object.values(value)) : 1;
}
