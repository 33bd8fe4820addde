import type { RubyError } from './errors.js';
import type { MethodTable } from './methods/method.js';
import { Builtin, type Proc, type Value } from './values.js';

/** An object that is the only one of its kind, such as ENV. */
export class Singleton extends Builtin {
  constructor(
    readonly className: string,
    readonly methods: MethodTable<unknown>,
  ) {
    super();
  }
}

export class RubyClass extends Singleton {
  constructor(
    readonly name: string,
    methods: MethodTable<unknown> = new Map(),
  ) {
    super('Class', methods);
  }
}

/** What `rescue => error` holds. */
export class Exception extends Builtin {
  readonly className: string;

  constructor(readonly error: RubyError) {
    super();
    this.className = error.className;
  }
}

/** A call such as `each` or `map` that still waits for its block. */
export class Enumerator extends Builtin {
  readonly className = 'Enumerator';

  constructor(readonly run: (block: Proc) => Value) {
    super();
  }
}

/** The classes that a Puppetfile can name, with what each inherits. */
export const PARENTS: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    Object: [],
    NilClass: [],
    TrueClass: [],
    FalseClass: [],
    Numeric: [],
    Integer: ['Numeric'],
    Float: ['Numeric'],
    String: [],
    Symbol: [],
    Enumerable: [],
    Array: ['Enumerable'],
    Hash: ['Enumerable'],
    Range: ['Enumerable'],
    Enumerator: ['Enumerable'],
    Regexp: [],
    MatchData: [],
    Proc: [],
    File: [],
    Exception: [],
    SystemExit: ['Exception'],
    LoadError: ['Exception'],
    StandardError: ['Exception'],
    ArgumentError: ['StandardError'],
    IndexError: ['StandardError'],
    KeyError: ['IndexError'],
    LocalJumpError: ['StandardError'],
    NameError: ['StandardError'],
    NoMethodError: ['NameError'],
    RuntimeError: ['StandardError'],
    SystemCallError: ['StandardError'],
    TypeError: ['StandardError'],
    ZeroDivisionError: ['StandardError'],
  }),
);

export function inherits(className: string, ancestor: string): boolean {
  if (className === ancestor || ancestor === 'Object') return true;
  return (PARENTS.get(className) ?? []).some((parent) => inherits(parent, ancestor));
}
