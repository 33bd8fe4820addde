// YAML as compose sees it. A scalar stays as it was written, so that Puppet reads 0640 or 1.10 as it would in the piece itself.
import { Scalar, isScalar } from 'yaml';
import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { lineAt, lookalikeHint } from '../basics/text.js';
import { formatYaml } from '../basics/yaml-output.js';
import { type Complain, parseYaml, requireQuotes, requireUtf8 } from '../basics/yaml.js';
import { DEEPEST_FACT } from '../facts/facts.js';
import { isFalse, isNull, isTrue } from '../facts/scalars.js';
import { startOf, yamlValues } from '../facts/yaml-values.js';

export const MOST_VALUES = 100_000;

export interface Place {
  file: string;
  source: string;
  offset: number;
}

export interface Text {
  kind: 'text';
  text: string;
  /** It has no quotes, and may be a number, a boolean or null. */
  bare: boolean;
  at: Place;
}

export interface List {
  kind: 'list';
  items: Value[];
  at: Place;
}

export interface Pairs {
  kind: 'map';
  /** By `identityOf` the key. */
  pairs: Map<string, [Text, Value]>;
  at: Place;
}

export type Value = Text | List | Pairs;

/** Ruby takes these for something other than text: numbers, times and symbols, besides the words. */
const MAY_BE_TYPED = /^[-+.:\d][!-~ ]*$/;
const UNSEEN = /[\u007f-\u009f\u2028\u2029\ufeff\ufffd-\uffff]/g;

export function where({ file, source, offset }: Place): string {
  return `${file}:${lineAt(source, offset)}`;
}

/** No reason quotes a value, which may be a secret. */
export function fail(at: Place, reason: string, advice?: string): never {
  throw new PupistryError(`${where(at)}: ${reason}.`, { advice });
}

export function isBlank(value: Value | undefined): boolean {
  return value === undefined || (value.kind === 'text' && value.bare && isNull(value.text));
}

export function parseValue(file: string, content: Uint8Array): Value {
  const source = decodeText(content, { file });
  const at = (offset: number): Place => ({ file, source, offset });
  const complain: Complain = (offset, reason, advice) => fail(at(offset), reason, advice);
  const document = parseYaml(source, { schema: 'failsafe', mostTokens: 6 * MOST_VALUES }, complain);
  requireUtf8(source, document, complain);
  requireQuotes(source, document, complain);
  const offsets = new Map([['', startOf(document.contents)]]);

  /** With its style in front, which also keeps JavaScript from sorting the keys that are numbers. */
  function marked(node: unknown): string {
    if (!isScalar(node)) return fail(at(startOf(node)), 'a key must be plain text');
    const { source: text = '', type, tag } = node;
    if (tag !== undefined && tag !== 'tag:yaml.org,2002:str')
      fail(
        at(startOf(node)),
        'this YAML tag cannot be used here',
        'Put quotes around a value that starts with !.',
      );
    const isTyped = MAY_BE_TYPED.test(text) || isTrue(text) || isFalse(text) || /^(|~|null)$/i.test(text);
    return `${type === 'PLAIN' && tag === undefined && isTyped ? '-' : '"'}${text}`;
  }

  function unmarked(mark: string, place: Place): Text {
    const [bare, text] = [mark.startsWith('-'), mark.slice(1)];
    return { kind: 'text', bare, text: bare && text === '' ? 'null' : text, at: place };
  }

  function placed(plain: unknown, path: string): Value {
    const below = (name: string | number): string => (path === '' ? `${name}` : `${path}.${name}`);
    const place = at(offsets.get(path) ?? 0);
    if (typeof plain !== 'object' || plain === null) return unmarked((plain as string | null) ?? '-', place);
    if (Array.isArray(plain))
      return { kind: 'list', items: plain.map((item, position) => placed(item, below(position))), at: place };
    const pairs: Pairs['pairs'] = new Map();
    for (const [name, item] of Object.entries(plain)) {
      const value = placed(item, below(name));
      const key = unmarked(name, value.at);
      pairs.set(identityOf(key), [key, value]);
    }
    return { kind: 'map', pairs, at: place };
  }

  const plain = yamlValues(document, {
    mostValues: MOST_VALUES,
    blank: null,
    lastMergeWins: true,
    name: (key) => (isScalar(key) && key.source === '<<' && key.type === 'PLAIN' ? undefined : marked(key)),
    scalar: marked,
    meet: (path, offset) => offsets.set(path, offset),
    tooLarge: (offset) => fail(at(offset), `the limits are ${DEEPEST_FACT} levels and ${MOST_VALUES} values`),
    refuse: (offset, _, problem, advice) => fail(at(offset), `this ${problem}`, advice),
  });
  return placed(plain, '');
}

/** The pairs of a map, which may be left blank. `what` is the subject of the complaint. */
export function pairsOf(value: Value | undefined, what: string): [Text, Value][] {
  if (value === undefined || isBlank(value)) return [];
  if (value.kind === 'map') return [...value.pairs.values()];
  return fail(value.at, `${what} must be a map of names to values${lookalikeHint(value.at.source)}`);
}

export function fieldsOf(value: Value | undefined, what: string): Map<string, Value> {
  return new Map(pairsOf(value, what).map(([key, item]) => [key.text, item]));
}

/** The items of a list. Anything else counts as a list of one. */
export function itemsOf(value: Value | undefined): Value[] {
  return (value?.kind === 'list' ? value.items : [value]).filter((item): item is Value => !isBlank(item));
}

export function textOf(value: Value, what: string): Text {
  return value.kind === 'text' ? value : fail(value.at, `${what} must be text, and not a ${value.kind}`);
}

/** Equal for values that are the same, whatever the order of their keys. */
export function identityOf(value: Value): string {
  if (value.kind === 'text') return value.bare ? `(${value.text})` : JSON.stringify(value.text);
  if (value.kind === 'list') return `[${value.items.map(identityOf).join()}]`;
  const pairs = [...value.pairs].map(([key, [, item]]) => `${key}:${identityOf(item)}`);
  return `{${pairs.sort().join()}}`;
}

/** Maps merge, lists unite without repeats, and otherwise the later wins. A blank takes no map or list away. */
export function merge(earlier: Value | undefined, later: Value): Value {
  if (earlier?.kind === 'map' && later.kind === 'map') {
    const pairs = new Map(earlier.pairs);
    for (const [name, [key, value]] of later.pairs)
      pairs.set(name, [key, merge(pairs.get(name)?.[1], value)]);
    return { ...later, pairs };
  }
  if (earlier?.kind === 'list' && later.kind === 'list') {
    const united = new Map([...earlier.items, ...later.items].map((item) => [identityOf(item), item]));
    return { ...later, items: [...united.values()] };
  }
  return earlier !== undefined && earlier.kind !== 'text' && isBlank(later) ? earlier : later;
}

export function formatValue(value: Value): string {
  return formatYaml(forOutput(value), UNSEEN, 'failsafe');
}

function forOutput(value: Value): unknown {
  if (value.kind === 'list') return value.items.map(forOutput);
  if (value.kind === 'map')
    return new Map([...value.pairs.values()].map(([key, item]) => [forOutput(key), forOutput(item)]));
  return value.bare ? Object.assign(new Scalar(value.text), { type: 'PLAIN' }) : value.text;
}
