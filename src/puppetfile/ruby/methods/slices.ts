import { unsupported } from '../errors.js';
import { Range, checkSize } from '../values.js';
import { type Call, arg, asInteger } from './method.js';

/** What `[start, length]` or `[range]` picks from a string's characters or from an array. */
export function sliceOf<T>(items: readonly T[], call: Call): T[] | null {
  const first = arg(call);
  const absolute = (index: number): number => (index < 0 ? index + items.length : index);
  const isRange = first instanceof Range && call.args.length === 1;
  const start = absolute(isRange ? (first.first ?? 0) : asInteger(call));
  const length = isRange ? 0 : asInteger(call, arg(call, 1));
  if (length < 0 || start < 0 || start > items.length) return null;
  if (isRange) {
    const end = first.last === null ? items.length : absolute(first.last) + (first.exclusive ? 0 : 1);
    return items.slice(start, Math.max(start, end));
  }
  return items.slice(start, start + length);
}

export function integersOf({ first, last, exclusive }: Range): number[] {
  if (first === null || last === null) throw unsupported('counting through an endless range');
  const length = Math.max(0, last - first + (exclusive ? 0 : 1));
  checkSize(length);
  return Array.from({ length }, (_item, index) => first + index);
}

export function covers({ first, last, exclusive }: Range, number: number): boolean {
  return (
    number >= (first ?? -Infinity) && (exclusive ? number < (last ?? Infinity) : number <= (last ?? Infinity))
  );
}
