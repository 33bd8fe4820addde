// Facts that a user gives. Those of a file come from file.ts.
import { UsageError } from '../basics/errors.js';

/** Text, numbers, booleans, lists and maps. Write them out with `factsToJson`. */
export type Facts = Record<string, unknown>;

/** Maps and lists within each other, in any file that holds facts. */
export const DEEPEST_FACT = 32;
const EXTENSION = 'trusted.extensions.';

/** A number that JavaScript would change: 1.0 is a Float to Puppet, and 2^53 + 1 has no double. */
export class ExactNumber extends Number {
  constructor(readonly written: string) {
    super(written);
  }

  override toString(): string {
    return this.written;
  }
}

export function isFactMap(value: unknown): value is Facts {
  return (
    typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber)
  );
}

/** As JSON.stringify, but each ExactNumber stays as it was written. */
export function factsToJson(value: unknown): string {
  if (value instanceof ExactNumber) return value.written;
  if (Array.isArray(value)) return `[${value.map(factsToJson).join(',')}]`;
  if (!isFactMap(value)) return JSON.stringify(value ?? null);
  const members = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return `{${members.map(([name, inner]) => `${JSON.stringify(name)}:${factsToJson(inner)}`).join(',')}}`;
}

/** For what compares or reports facts, and knows only JSON's types. */
export function withNumbersAsText(facts: Readonly<Facts>): Facts {
  const asText = (_: string, value: unknown): unknown =>
    value instanceof ExactNumber ? value.written : value;
  return JSON.parse(JSON.stringify(facts, asText)) as Facts;
}

/** Later ones replace earlier ones, a whole fact at a time. Names are put in lower case, as Facter does. */
export function mergeFacts(...layers: readonly Readonly<Facts>[]): Facts {
  const entries = layers.flatMap((facts) => Object.entries(facts));
  return Object.fromEntries(entries.map(([name, value]) => [name.toLowerCase(), value]));
}

/** The values of `--fact NAME=VALUE`, where `trusted.extensions.NAME` is a part of the fact `trusted`. */
export function parseGivenFacts(flags: readonly string[]): Facts {
  const [facts, extensions]: [Facts, Facts] = [parseFactFlags(flags), {}];
  for (const name of Object.keys(facts).filter((each) => each.startsWith(EXTENSION))) {
    extensions[name.slice(EXTENSION.length)] = facts[name];
    delete facts[name];
  }
  return Object.keys(extensions).length === 0 ? facts : { ...facts, trusted: { extensions } };
}

/** Each NAME=VALUE as it stands. The values are always text. */
export function parseFactFlags(flags: readonly string[]): Record<string, string> {
  return Object.fromEntries(flags.map(parseFactFlag));
}

function parseFactFlag(given: string): [string, string] {
  const [, name, value] = /^(\w[\w.:-]*)=(.*)$/s.exec(given) ?? [];
  if (name !== undefined && value !== undefined) return [name, value];
  throw new UsageError(`--fact cannot be "${given.replace(/=.+/s, '=...')}".`, {
    advice: 'Give NAME=VALUE, such as role=web. A name holds letters, digits and underscores.',
  });
}
