import { PUPPETFILE_LIMITS } from '../limits.js';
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

/** Enough of a Float for an unquoted tag such as 1.2. It has no arithmetic. */
export class Float {
  constructor(readonly text: string) {}
}

/** Keeps insertion order. Entries are filed under `keyOf(key)`. */
export class Hash {
  readonly entries = new Map<string, [key: Value, value: Value]>();
  /** What `Hash.new` was given, for missing keys. */
  fallback: ((hash: Hash, key: Value) => Value) | null = null;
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
    /** `keywords` says that the last argument was written as `key: value` pairs. */
    readonly call: (args: Value[], keywords?: boolean, block?: Proc | null) => Value,
  ) {}
}

/** Any other object. No Puppetfile reaches its JavaScript properties: methods are looked up in tables. */
export abstract class Builtin {
  abstract readonly className: string;
}

/** A number is always an Integer. */
export type Value = null | boolean | number | Float | Str | Sym | Value[] | Hash | Range | Proc | Builtin;

export const str = (text: string): Str => new Str(text);

export const strings = (texts: readonly string[]): Str[] => texts.map(str);

export const truthy = (value: Value): boolean => value !== null && value !== false;

export function checkLength(length: number): void {
  if (length > PUPPETFILE_LIMITS.stringLength)
    throw pastLimit(`a string is longer than ${PUPPETFILE_LIMITS.stringLength} characters`);
}

export function checkSize(size: number): void {
  if (size > PUPPETFILE_LIMITS.collectionSize) {
    throw pastLimit(`an array or hash has more than ${PUPPETFILE_LIMITS.collectionSize} entries`);
  }
}

export function classOf(value: Value): string {
  if (value === null) return 'NilClass';
  if (typeof value === 'boolean') return value ? 'TrueClass' : 'FalseClass';
  if (typeof value === 'number') return 'Integer';
  if (Array.isArray(value)) return 'Array';
  if (value instanceof Str) return 'String';
  if (value instanceof Sym) return 'Symbol';
  if (value instanceof Float) return 'Float';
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

export function checkInteger(number: number): number {
  if (!Number.isSafeInteger(number)) throw pastLimit('an integer needs more than 53 bits');
  // Adding zero turns -0 into 0.
  return number + 0;
}
