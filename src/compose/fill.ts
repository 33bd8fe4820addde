// One host's named values, and writing them in where a piece refers to them.
import { didYouMean } from '../basics/suggest.js';
import { excerpt } from '../basics/text.js';
import { DEEPEST_FACT } from '../facts/facts.js';
import { MOST_CHARACTERS } from '../facts/yaml-values.js';
import {
  MOST_VALUES,
  type Pairs,
  type Place,
  type Text,
  type Value,
  fail,
  fieldsOf,
  identityOf,
  isBlank,
  textOf,
} from './value.js';

const TYPES = ['string', 'boolean', 'nilable'];
const DEEPEST_CHAIN = 32;
/** The ways in which Hiera names a fact: what comes before the name, the name, and the steps into it. */
const REFERENCE = /%\{\s*((?:::)?facts\.|::|)([\w-]+)((?:\.[\w-]+)*)\s*\}/g;

/** Gives a name the prefix of one use of its piece. */
export type Rename = (name: string) => string;

interface Definition {
  value: Value;
  type: string;
  /** For the references in the value. */
  rename: Rename;
}

export class NamedValues {
  /** The names that something has referred to. */
  readonly used = new Set<string>();
  /** The names that nothing defines, each with a place that refers to it. */
  readonly unknown = new Map<string, Place>();
  readonly #definitions = new Map<string, Definition>();
  readonly #filled = new Map<string, Value>();
  readonly #chain: string[] = [];
  #values = 0;
  #characters = 0;

  /** A later definition wins, and keeps the earlier one's type unless it has its own. */
  define(name: string, written: Value, rename: Rename): void {
    const fields = written.kind === 'map' ? fieldsOf(written, name) : new Map<string, Value>();
    const isDescribed = fields.has('value') || (fields.size > 0 && [...fields.keys()].every(isField));
    if (isDescribed) {
      for (const [field, { at }] of fields)
        if (!isField(field))
          fail(at, `${excerpt(name)} may have value, type and comment, and not ${excerpt(field)}`);
    }
    const given = isDescribed && !isBlank(fields.get('type')) ? fields.get('type') : undefined;
    const type = given ? textOf(given, 'a type').text : (this.#definitions.get(name)?.type ?? 'string');
    if (given && !TYPES.includes(type))
      fail(
        given.at,
        `the type of ${excerpt(name)} must be string, boolean or nilable`,
        didYouMean(type, TYPES),
      );
    const value = isDescribed ? (fields.get('value') ?? bare('null', written.at)) : written;
    this.#definitions.set(name, { value, type, rename });
  }

  /** Where each is declared that is blank, and may not be. */
  blanks(): [string, Place][] {
    return [...this.#definitions].flatMap(([name, { value, type }]): [string, Place][] =>
      isBlank(value) && type !== 'nilable' ? [[name, value.at]] : [],
    );
  }

  has(name: string): boolean {
    return !isBlank(this.#definitions.get(name)?.value);
  }

  /** So that a bad value is found before the day that a piece uses it. */
  check(): void {
    for (const [name, { value }] of this.#definitions) this.#typed(name, this.#valueOf(name, value.at));
  }

  fill(value: Value, rename: Rename, depth = 0): Value {
    this.#count(value, depth);
    if (value.kind === 'text') return this.#fillText(value, rename, depth);
    if (value.kind === 'list')
      return { ...value, items: value.items.map((item) => this.fill(item, rename, depth + 1)) };
    const pairs: Pairs['pairs'] = new Map();
    for (const [written, item] of value.pairs.values()) {
      const key = this.#withinText(written, rename);
      if (pairs.has(identityOf(key))) fail(key.at, 'with its values filled in, this key is given twice');
      pairs.set(identityOf(key), [key, this.fill(item, rename, depth + 1)]);
    }
    return { ...value, pairs };
  }

  /** Types act only where the reference is the whole value. */
  #fillText(written: Text, rename: Rename, depth: number): Value {
    const [whole, , given = '', steps = ''] = new RegExp(REFERENCE.source).exec(written.text) ?? [];
    const name = rename(given);
    if (whole !== written.text || !this.#definitions.has(name)) return this.#withinText(written, rename);
    const found = this.#find(name, steps, written.at);
    const value = steps === '' ? this.#typed(name, found) : found;
    this.#countAll(value, depth, written.at);
    return value;
  }

  #withinText(written: Text, rename: Rename): Text {
    const text = written.text.replace(REFERENCE, (_, lead: string, given: string, steps: string) => {
      const name = rename(given);
      if (!this.#definitions.has(name)) {
        this.unknown.set(name, written.at);
        return `%{${lead}${name}${steps}}`;
      }
      const value = textOf(
        { ...this.#find(name, steps, written.at), at: written.at },
        `${excerpt(name)}, which is used inside text,`,
      );
      this.#count(value, 0);
      return isBlank(value) ? '' : value.text;
    });
    return text === written.text ? written : { ...written, text, bare: false };
  }

  #find(name: string, steps: string, at: Place): Value {
    this.used.add(name);
    let value: Value | undefined = this.#valueOf(name, at);
    for (const step of steps.split('.').slice(1)) {
      if (value?.kind === 'map') value = fieldsOf(value, name).get(step);
      else value = value?.kind === 'list' ? value.items[Number(step)] : undefined;
    }
    return value ?? fail(at, `there is no ${excerpt(name + steps)}`);
  }

  #valueOf(name: string, at: Place): Value {
    const known = this.#filled.get(name);
    if (known !== undefined) return known;
    const chain = this.#chain;
    if (chain.includes(name))
      fail(
        at,
        `these values refer to each other: ${[...chain.slice(chain.indexOf(name)), name].join(' -> ')}`,
      );
    if (chain.length >= DEEPEST_CHAIN) fail(at, `a chain of references may be ${DEEPEST_CHAIN} values long`);
    const { value, rename } = this.#definitions.get(name) as Definition;
    chain.push(name);
    const filled = this.fill(value, rename);
    chain.pop();
    this.#filled.set(name, filled);
    return filled;
  }

  #typed(name: string, value: Value): Value {
    const { type, value: written } = this.#definitions.get(name) as Definition;
    const text = value.kind === 'text' ? value.text : undefined;
    if (type === 'boolean') {
      if (/^(true|t|yes|y|on|1)$/i.test(text ?? '?')) return bare('true', value.at);
      if (isBlank(value) || /^(false|f|no|n|off|0|)$/i.test(text ?? '?')) return bare('false', value.at);
      fail(written.at, `${excerpt(name)} is not a boolean`, 'Write true, false, yes, no, on, off, 1 or 0.');
    }
    if (type === 'nilable' && (text === '' || text === '~')) return bare('null', value.at);
    return value.kind === 'text' && !isBlank(value) ? { ...value, bare: false } : value;
  }

  #countAll(value: Value, depth: number, at: Place): void {
    this.#count({ ...value, at }, depth);
    const inner =
      value.kind === 'map' ? [...value.pairs.values()].flat() : value.kind === 'list' ? value.items : [];
    for (const item of inner) this.#countAll(item, depth + 1, at);
  }

  #count(value: Value, depth: number): void {
    this.#characters += value.kind === 'text' ? value.text.length : 0;
    if (depth <= DEEPEST_FACT && ++this.#values <= MOST_VALUES && this.#characters <= MOST_CHARACTERS) return;
    fail(
      value.at,
      `the result is too large: the limits are ${DEEPEST_FACT} levels, ${MOST_VALUES} values and 8 MiB`,
      'Look for values that repeat each other.',
    );
  }
}

function isField(name: string): boolean {
  return ['value', 'type', 'comment'].includes(name);
}

function bare(text: string, at: Place): Text {
  return { kind: 'text', text, bare: true, at };
}
