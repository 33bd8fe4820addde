import { nearest } from '../basics/suggest.js';
import { RubyProblem } from './ruby/errors.js';
import { Float, type Hash, Str, Sym, type Value, kindOf } from './ruby/values.js';

export type Warn = (message: string) => void;

/** The hash of one `mod` call. It remembers which options were asked for, so that the rest can be reported. */
export class ModuleOptions {
  private readonly known = new Set<string>();

  private constructor(
    private readonly values: ReadonlyMap<string, Value>,
    /** Keys that are not symbols, which r10k never looks at. */
    readonly strayKeys: readonly string[],
    private readonly warn: Warn,
  ) {}

  static of(hash: Hash, warn: Warn): ModuleOptions {
    const values = new Map<string, Value>();
    const strayKeys: string[] = [];
    for (const [key, value] of hash.entries.values()) {
      // Ruby takes any character beyond ASCII for a letter, so r10k would ignore a :tag that is indented with one.
      if (key instanceof Sym && /[^\p{ASCII}\p{L}]/u.test(key.name))
        throw new RubyProblem('the name of an option may hold only letters, digits and underscores');
      if (key instanceof Sym) values.set(key.name, value);
      else strayKeys.push(key instanceof Str ? `'${key.text}'` : kindOf(key));
    }
    return new ModuleOptions(values, strayKeys, warn);
  }

  /** What a second argument that is no hash stands for. */
  static forForge(version: Value, warn: Warn): ModuleOptions {
    return new ModuleOptions(new Map(Object.entries({ type: new Sym('forge'), version })), [], warn);
  }

  get names(): string[] {
    return [...this.values.keys()];
  }

  has(name: string): boolean {
    return this.values.has(name);
  }

  /** The value of whichever of these synonyms was written last. */
  value(...synonyms: string[]): Value {
    for (const name of synonyms) this.known.add(name);
    const given = this.names.filter((name) => synonyms.includes(name));
    const last = given.at(-1);
    if (given.length > 1)
      this.warn(`:${given.join(' and :')} set the same thing; the last, :${last}, is used`);
    return last === undefined ? null : (this.values.get(last) ?? null);
  }

  text(...synonyms: string[]): string | null {
    return this.asText(this.value(...synonyms), synonyms);
  }

  asText(value: Value, synonyms: readonly string[]): string | null {
    if (value === null) return null;
    const name = this.names.findLast((given) => synonyms.includes(given));
    const text = scalarText(value);
    if (text === undefined) throw new RubyProblem(`:${name} must be a string, not ${kindOf(value)}`);
    if (/\p{Cc}/u.test(text)) throw new RubyProblem(`:${name} has a line break or another control character`);
    return text;
  }

  /** One sentence for each option that nothing asked for. */
  unknown(type: string): string[] {
    const unknown = this.names.filter((name) => !this.known.has(name));
    return [
      ...unknown.map((name) => {
        const meant = nearest(name, [...this.known]);
        return `a ${type} module has no option :${name}${meant === undefined ? '' : ` (did you mean :${meant}?)`}`;
      }),
      ...this.strayKeys.map((key) => `the key ${key} is not a symbol`),
    ];
  }
}

export function scalarText(value: Value): string | undefined {
  if (value instanceof Str || value instanceof Float) return value.text;
  if (value instanceof Sym) return value.name;
  return typeof value === 'number' ? String(value) : undefined;
}
