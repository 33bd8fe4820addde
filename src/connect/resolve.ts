// The table that the files fill, and the values of its entries. Nothing is resolved until it is asked for, so that a
// node's file changes what a lower level derived from it.
import { excerpt } from '../basics/text.js';
import { Budget, ConnectError, LimitError, type Place, UndefinedName, type Work } from './faults.js';
import { CONNECT_LIMITS } from './limits.js';
import { isTrue, operate } from './operators.js';
import { matcherOf } from './pattern.js';
import { select } from './selectors.js';
import type { Expression, ObjectExpression, Pair, Piece } from './syntax.js';
import { type Hash, TitledObject, type Value, isHash, isScalar, kindOf, payFor, toText } from './values.js';

/** What an expression means where it stands. */
export interface Setting {
  /** The values of the iterators around it. */
  iteration: ReadonlyMap<string, string>;
  /** The titles of its objects, each with the setting of the expressions within. They are fixed as the file is read. */
  objects: Map<ObjectExpression, { title: string; setting: Setting }[]>;
}

export interface Entry {
  at: Place;
  /** The position of the level that assigned it, itself or through an include. */
  level: number;
  /** It is worked out from other values. */
  derived: boolean;
  value(resolver: Resolver): Value;
}

export interface ObjectType {
  /** By title, in the order of the files. */
  definitions: Map<string, { pairs: Pair[]; setting: Setting }[]>;
  /** The variables that had a say in its titles. */
  variables: Map<string, string>;
  /** Why some of its titles are not known. */
  fault?: ConnectError;
}

export class Table {
  readonly entries = new Map<string, Entry>();
  readonly types = new Map<string, ObjectType>();
  readonly budget = new Budget();

  constructor(readonly variable: (name: string, at: Place) => string) {}
}

/** For one state of the table, since it remembers its results. */
export class Resolver {
  /** Each `%{variable}` that has had a say so far. */
  readonly variables = new Map<string, string>();
  readonly #results = new Map<string, { value: Value } | { error: ConnectError }>();
  readonly #waiting = new Set<string>();
  #depth = 0;

  constructor(private readonly table: Table) {}

  named(name: string, at: Place): Value {
    const entry = this.table.entries.get(name);
    return entry === undefined ? null : this.#once(name, name, at, () => entry.value(this));
  }

  resolve(expression: Expression, setting: Setting): Value {
    const { at } = expression;
    this.table.budget.spend(at);
    if (this.#depth >= CONNECT_LIMITS.references)
      throw new LimitError(at, `values refer to each other more than ${CONNECT_LIMITS.references} deep`);
    this.#depth += 1;
    try {
      return this.#valueOf(expression, setting);
    } finally {
      this.#depth -= 1;
    }
  }

  #work(at: Place): Work {
    return { at, budget: this.table.budget };
  }

  #valueOf(expression: Expression, setting: Setting): Value {
    const { at } = expression;
    switch (expression.kind) {
      case 'scalar':
        return typeof expression.value === 'string'
          ? this.#iterated(expression.value, setting, at)
          : expression.value;
      case 'text':
        return expression.pieces.map((piece) => this.#piece(piece, setting, at)).join('');
      case 'list':
        return expression.items.map((item) => this.resolve(item, setting));
      case 'hash':
        return this.#filled(new Map(), expression.pairs, setting);
      case 'name':
        return this.named(expression.name, at);
      case 'object': {
        const titles = setting.objects.get(expression)?.map(({ title }) => title);
        return expression.iterators.length > 0
          ? this.#objects(expression.type, titles ?? [], at)
          : this.#object(expression.type, titles?.[0] ?? toText(this.resolve(expression.title, setting)), at);
      }
      case 'matching': {
        const matches = matcherOf(expression.pattern, 'whole', this.#work(at));
        const titles = [...(this.#type(expression.type, at)?.definitions.keys() ?? [])];
        return this.#objects(expression.type, titles.filter(matches), at);
      }
      case 'selected':
        return this.#selected(expression, setting);
      case 'operation': {
        const { operator, right } = expression;
        const left = this.resolve(expression.left, setting);
        if (operator !== 'and' && operator !== 'or')
          return operate(operator, left, this.resolve(right, setting), this.#work(at));
        return isTrue(left) === (operator === 'or') ? left : this.resolve(right, setting);
      }
    }
  }

  #selected({ subject, selectors }: Expression & { kind: 'selected' }, setting: Setting): Value {
    const value = this.resolve(subject, setting);
    const steps = selectors.map((one) => ({ one, args: one.args.map((arg) => this.resolve(arg, setting)) }));
    const follow = (start: Value): Value =>
      steps.reduce((last, { one, args }) => select(last, one, args, this.#work(one.at)), start);
    if (subject.kind !== 'matching') return follow(value);
    const objects = [...(value as Map<string, Hash>)];
    return new Map(
      objects.map(([title, attributes]) => [title, follow(new TitledObject(title, attributes))]),
    );
  }

  #iterated(text: string, { iteration }: Setting, at: Place): string {
    if (iteration.size === 0) return text;
    this.table.budget.spendOnText(at, text.length);
    return text.replace(/%\{(\w+)\}/g, (whole, name: string) => {
      const value = iteration.get(name) ?? whole;
      this.table.budget.spendOnText(at, value.length);
      return value;
    });
  }

  #piece(piece: Piece, setting: Setting, at: Place): string {
    const value =
      typeof piece === 'string'
        ? piece
        : 'variable' in piece
          ? (setting.iteration.get(piece.variable) ?? this.#variable(piece.variable, at))
          : this.#inserted(piece, setting);
    payFor(value, this.#work(at));
    return toText(value);
  }

  #variable(name: string, at: Place): string {
    const value = this.table.variable(name, at);
    this.variables.set(name, value);
    return value;
  }

  #inserted(expression: Expression, setting: Setting): Value {
    const subject = expression.kind === 'selected' ? expression.subject : expression;
    if (subject.kind === 'name' && !this.table.entries.has(subject.name))
      throw new UndefinedName(subject.at, `${excerpt(subject.name)} has no value at this point`);
    return this.resolve(expression, setting);
  }

  #filled(hash: Hash, pairs: readonly Pair[], setting: Setting): Hash {
    for (const pair of pairs) {
      const [key, value] = [pair.key && this.resolve(pair.key, setting), this.resolve(pair.value, setting)];
      const { at } = pair.value;
      if (key === undefined) {
        if (!isHash(value)) throw new ConnectError(at, `this gives ${kindOf(value)}, which needs a key`);
        this.table.budget.spend(at, value.size);
        for (const entry of value) hash.set(...entry);
      } else if (isScalar(key)) hash.set(key, value);
    }
    return hash;
  }

  #type(name: string, at: Place): ObjectType | undefined {
    const type = this.table.types.get(name);
    if (type?.fault !== undefined) throw type.fault;
    this.table.budget.spend(at, type?.variables.size);
    for (const entry of type?.variables ?? []) this.variables.set(...entry);
    return type;
  }

  #objects(type: string, titles: readonly string[], at: Place): Hash {
    return new Map(titles.map((title) => [title, this.#object(type, title, at).attributes]));
  }

  #object(type: string, title: string, at: Place): TitledObject {
    this.table.budget.spendOnText(at, title.length);
    return this.#once(`${type}(${title}`, `this ${type} object`, at, () => {
      const attributes: Hash = type === 'host' ? hostAttributes(title, at) : new Map<string, Value>();
      for (const { pairs, setting } of this.#type(type, at)?.definitions.get(title) ?? [])
        this.#filled(attributes, pairs, setting);
      return new TitledObject(title, attributes);
    }) as TitledObject;
  }

  #once(key: string, label: string, at: Place, work: () => Value): Value {
    let result = this.#results.get(key);
    if (result === undefined) {
      if (this.#waiting.has(key)) {
        const advice = 'A name always means its last assignment, so it cannot build on an earlier one.';
        throw new ConnectError(at, `${excerpt(label)} depends on itself`, advice);
      }
      this.#waiting.add(key);
      try {
        result = { value: work() };
      } catch (error) {
        if (!(error instanceof ConnectError)) throw error;
        result = { error };
      }
      this.#waiting.delete(key);
      this.#results.set(key, result);
    }
    if ('error' in result) throw result.error;
    return result.value;
  }
}

export function hostAttributes(fqdn: string, at: Place): Hash {
  const labels = fqdn.split('.');
  if (labels.length < 2)
    throw new ConnectError(at, "a host's title must have a domain", 'Write it as web1.example.com.');
  return new Map(Object.entries({ hostname: labels[0] ?? '', domain: labels.slice(-2).join('.'), fqdn }));
}
