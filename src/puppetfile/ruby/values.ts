import { LIMITS } from '../limits.js';
import { pastLimit } from './errors.js';

/** Ruby's strings can change in place, so they are boxed. */
export class Str {
  #text = '';

  constructor(text: string) {
    this.text = text;
  }

  get text(): string {
    return this.#text;
  }

  set text(text: string) {
    checkLength(text.length);
    this.#text = text;
  }
}

export class Sym {
  constructor(readonly name: string) {}
}

/** Keeps insertion order. Entries are filed under `keyOf(key)`. */
export class Hash {
  readonly entries = new Map<string, [key: Value, value: Value]>();
}

export class Range {
  constructor(
    readonly first: number | null,
    readonly last: number | null,
    readonly exclusive: boolean,
  ) {}
}

/** A block, a lambda or a method. */
export class Proc {
  constructor(
    readonly call: (args: Value[], keywords?: boolean, block?: Proc | null) => Value,
    /** How many positional parameters it names. */
    readonly arity = 1,
  ) {}
}

/** Any other object: it has the methods in its table and no others. */
export abstract class Builtin {
  abstract readonly className: string;
}

/** A number is always an Integer. */
export type Value = null | boolean | number | Str | Sym | Value[] | Hash | Range | Proc | Builtin;

export const str = (text: string): Str => new Str(text);

export const truthy = (value: Value): boolean => value !== null && value !== false;

export function checkLength(length: number): void {
  if (length > LIMITS.stringLength)
    throw pastLimit(`a string is longer than ${LIMITS.stringLength} characters`);
}

export function checkSize(size: number): void {
  if (size > LIMITS.collectionSize) {
    throw pastLimit(`an array or hash has more than ${LIMITS.collectionSize} entries`);
  }
}

export function classOf(value: Value): string {
  if (value === null) return 'NilClass';
  if (typeof value === 'boolean') return value ? 'TrueClass' : 'FalseClass';
  if (typeof value === 'number') return 'Integer';
  if (Array.isArray(value)) return 'Array';
  if (value instanceof Str) return 'String';
  if (value instanceof Sym) return 'Symbol';
  if (value instanceof Hash) return 'Hash';
  if (value instanceof Range) return 'Range';
  return value instanceof Proc ? 'Proc' : value.className;
}

/** For messages: "nil", "a String", "an Array". */
export function kindOf(value: Value): string {
  if (value === null || typeof value === 'boolean') return String(value ?? 'nil');
  const name = classOf(value);
  return `${/^[AEIOU]/.test(name) ? 'an' : 'a'} ${name}`;
}
