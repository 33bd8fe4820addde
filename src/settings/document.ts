import { isAlias, isMap, isScalar, isSeq } from 'yaml';
import { UsageError } from '../basics/errors.js';
import { excerpt, lineAt } from '../basics/text.js';
import { aliasTargets, parseYaml } from '../basics/yaml.js';
import { isFalse, isTrue } from './values.js';

const DEEPEST = 32;
const MOST_VALUES = 50_000;
/** Aliases could repeat a long text, and each value's dotted key repeats the names above it. */
const MOST_CHARACTERS = 8_000_000;
const FACTS = 'agent.facts';

export interface SettingsDocument {
  /** Maps, lists and text. Blank values are left out. Only facts have other types. */
  values: unknown;
  /** The line of a dotted key, or of the nearest enclosing one. */
  lineOf(key: string): number;
  isQuoted(key: string): boolean;
}

/** Reads YAML as it is written, remembering where each key is. */
export function readDocument(source: string, file: string): SettingsDocument {
  const options = { schema: 'failsafe', mostTokens: 4 * MOST_VALUES };
  const document = parseYaml(source, options, (offset, reason, advice) => {
    const column = offset - source.slice(0, offset).lastIndexOf('\n');
    throw new UsageError(`${file}:${lineAt(source, offset)}:${column}: ${reason}.`, { advice });
  });
  const targets = aliasTargets(document);
  const offsets = new Map<string, number>();
  const quoted = new Set<string>();
  let [count, characters] = [0, 0];

  function convert(node: unknown, key: string, depth: number): unknown {
    count += 1;
    characters += key.length + (isScalar(node) ? (node.source?.length ?? 0) : 0);
    if (depth > DEEPEST || count > MOST_VALUES || characters > MOST_CHARACTERS) {
      throw new UsageError(
        `${file}: more than ${DEEPEST} levels or ${MOST_VALUES} values, or too much text.`,
        {
          advice: 'Look for an alias that refers to itself.',
        },
      );
    }
    const inFacts = key.startsWith(`${FACTS}.`);
    const below = (name: string | number): string => (key === '' ? `${name}` : `${key}.${name}`);
    if (isAlias(node)) return convert(targets.get(node) ?? unknownAlias(key), key, depth + 1);
    if (isSeq(node)) {
      const items = node.items.map((item, position) => {
        if (isScalar(item) || isMap(item)) offsets.set(below(position), item.range?.[0] ?? 0);
        return convert(item, below(position), depth + 1);
      });
      return items.filter((item) => item !== undefined);
    }
    if (isMap(node)) {
      const merged: [string, unknown][] = [];
      const own: [string, unknown][] = [];
      for (const pair of node.items) {
        const name = isScalar(pair.key) ? (pair.key.source ?? '') : '?';
        if (isScalar(pair.key)) offsets.set(below(name), pair.key.range?.[0] ?? 0);
        if (name !== '<<') own.push([name, convert(pair.value, below(name), depth + 1)]);
        else
          for (const map of [convert(pair.value, key, depth + 1)].flat().reverse())
            merged.push(...entriesToMerge(map, below(name)));
      }
      return Object.fromEntries([...new Map([...merged, ...own])].filter(([, value]) => value !== undefined));
    }
    if (!isScalar(node)) return undefined;
    const written = String(node.value);
    if (node.type !== 'PLAIN' || node.tag !== undefined) {
      quoted.add(key);
      return inFacts ? written : written.trim() || undefined;
    }
    if (/^(|~|null|Null|NULL)$/.test(written)) return undefined;
    return inFacts ? typedFact(written) : written;
  }

  function entriesToMerge(map: unknown, key: string): [string, unknown][] {
    if (map === undefined || (typeof map === 'object' && !Array.isArray(map)))
      return Object.entries(map ?? {});
    throw new UsageError(`${file}:${lineOf(key)}: only maps can be merged with <<.`);
  }

  function unknownAlias(key: string): never {
    throw new UsageError(`${file}:${lineOf(key)}: ${excerpt(key)} refers to an anchor that is not defined.`, {
      advice: 'Put quotes around a value that starts with *.',
    });
  }

  function lineOf(key: string): number {
    const enclosing = key.split('.', 2 * DEEPEST).map((_, n, names) => names.slice(0, n + 1).join('.'));
    return lineAt(
      source,
      offsets.get([...enclosing, key].findLast((known) => offsets.has(known)) ?? '') ?? 0,
    );
  }

  return { values: convert(document.contents, '', 0), lineOf, isQuoted: (key) => quoted.has(key) };
}

/** A number only if it prints as it was written, so that 007 and 1.10 stay text. */
function typedFact(written: string): string | number | boolean {
  if (isTrue(written) || isFalse(written)) return isTrue(written);
  return /^-?[\d.]+$/.test(written) && String(Number(written)) === written ? Number(written) : written;
}
