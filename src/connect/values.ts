// Connect's values, which are Ruby's: a bigint is an Integer, and a number is a Float.
import { compareBytes } from '../basics/text.js';
import { ConnectError, LimitError, type Place, type Work } from './faults.js';
import { CONNECT_LIMITS } from './limits.js';

export type Scalar = null | boolean | bigint | number | string;
export type Hash = Map<Scalar, Value>;
export type Value = Scalar | Value[] | Hash;

/** `{title: attributes}`. Selectors see the attributes. */
export class TitledObject extends Map<Scalar, Value> {
  constructor(
    readonly title: string,
    readonly attributes: Hash,
  ) {
    super([[title, attributes]]);
  }
}

const ESCAPES: Readonly<Record<string, string>> = {
  '\n': 'n',
  '\t': 't',
  '\r': 'r',
  '\f': 'f',
  '\v': 'v',
  '\b': 'b',
  '\x07': 'a',
  '\x1b': 'e',
  '\x7f': 'x7F',
};

export function isHash(value: Value): value is Hash {
  return value instanceof Map;
}

export function isScalar(value: Value): value is Scalar {
  return value === null || typeof value !== 'object';
}

export function isNumber(value: Value): value is bigint | number {
  return typeof value === 'bigint' || typeof value === 'number';
}

export function kindOf(value: Value): string {
  if (value === null) return 'nil';
  if (!isScalar(value)) return isHash(value) ? 'a hash' : 'a list';
  return isNumber(value) ? 'a number' : typeof value === 'string' ? 'a text' : 'a boolean';
}

export function numberFrom(written: string, at: Place): bigint | number {
  const isFloat = written.includes('.');
  return inRange(isFloat ? Number(written) : written.length > 100 ? Infinity : BigInt(written), at);
}

/** Puppet has no others. */
export function inRange<T extends bigint | number>(number: T, at: Place): T {
  if (typeof number === 'bigint' ? BigInt.asIntN(64, number) === number : Number.isFinite(number))
    return number;
  throw new ConnectError(
    at,
    'this number is too large for Puppet',
    'Put quotes around it, to make it a text.',
  );
}

/** Pays for a value as if it were written out, since it may share its parts a million times over. */
export function payFor(value: Value, work: Work, depth = 0): void {
  if (depth > CONNECT_LIMITS.nesting)
    throw new LimitError(work.at, `lists and hashes nest more than ${CONNECT_LIMITS.nesting} deep`);
  work.budget.spendOnText(work.at, typeof value === 'string' ? value.length : 0);
  if (isScalar(value)) return;
  if (isHash(value)) for (const key of value.keys()) payFor(key, work);
  for (const inner of value.values()) payFor(inner, work, depth + 1);
}

/** Ruby's `to_s`, of a value that is paid for. */
export function toText(value: Value): string {
  return typeof value === 'string' ? value : value === null ? '' : inspect(value);
}

function inspect(value: Value): string {
  if (value === null) return 'nil';
  if (typeof value === 'number') return floatText(value);
  if (typeof value === 'string') return `"${value.replace(/["\\\p{Cc}]|#(?=[{$@])/gu, escaped)}"`;
  if (isScalar(value)) return String(value);
  if (!isHash(value)) return `[${value.map(inspect).join(', ')}]`;
  return `{${[...value].map(([key, inner]) => `${inspect(key)}=>${inspect(inner)}`).join(', ')}}`;
}

function escaped(character: string): string {
  const code = `u${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
  return `\\${ESCAPES[character] ?? ('"\\#'.includes(character) ? character : code)}`;
}

function floatText(value: number): string {
  if (Object.is(value, -0)) return '-0.0';
  const size = Math.abs(value);
  if (value === 0 || (size >= 1e-4 && (size < 1e15 || !Number.isInteger(value))))
    return Number.isInteger(value) ? `${value}.0` : `${value}`;
  return value
    .toExponential()
    .replace(/^-?\d(?=e)/, '$&.0')
    .replace(/(?<=e[-+])\d$/, '0$&');
}

/** The same for equal values. A hash's order does not count. */
export function identityOf(value: Value): string {
  if (isScalar(value)) return inspect(value);
  if (!isHash(value)) return `[${value.map(identityOf).join()}]`;
  return `{${[...value].map(identityOf).sort().join()}}`;
}

/** Ruby's `<=>`. */
export function compare(one: Value, other: Value, at: Place): number {
  if (isNumber(one) && isNumber(other)) return one < other ? -1 : one > other ? 1 : 0;
  if (typeof one === 'string' && typeof other === 'string') return compareBytes(one, other);
  if (!Array.isArray(one) || !Array.isArray(other))
    throw new ConnectError(at, `${kindOf(one)} cannot be compared with ${kindOf(other)}`);
  for (const [position, item] of one.entries()) {
    const order = position < other.length ? compare(item, other[position] ?? null, at) : 1;
    if (order !== 0) return order;
  }
  return one.length - other.length;
}
