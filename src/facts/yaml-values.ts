// From a YAML document to maps, lists and values, with aliases and merges written out, within limits.
import { type Document, type Scalar, type YAMLMap, isAlias, isMap, isNode, isScalar } from 'yaml';
import { MiB } from '../basics/units.js';
import { aliasTargets } from '../basics/yaml.js';
import { DEEPEST_FACT, type Facts, isFactMap } from './facts.js';

/** With every alias written out. */
export const MOST_CHARACTERS = 8 * MiB;

/** Where settings and facts files differ. Each `key` is the dotted path of a value. */
export interface ValueRules {
  mostValues: number;
  /** For a name with nothing after it. Whatever is undefined is left out of its map or list. */
  blank: null | undefined;
  /** Of two `<<` in one map. */
  lastMergeWins: boolean;
  /** Undefined for the `<<` that merges. */
  name(node: unknown): string | undefined;
  scalar(node: Scalar, key: string): unknown;
  meet?(key: string, offset: number): void;
  tooLarge(offset: number): never;
  /** `problem` is a sentence without its subject. */
  refuse(offset: number, key: string, problem: string, advice: string): never;
}

export function yamlValues(document: Document, rules: ValueRules): unknown {
  const targets = aliasTargets(document);
  let [values, characters] = [0, 0];

  function below(parent: string, name: string | number, node: unknown): string {
    const key = parent === '' ? `${name}` : `${parent}.${name}`;
    rules.meet?.(key, startOf(node));
    return key;
  }

  function convert(node: unknown, key: string, depth: number): unknown {
    if (!isNode(node)) return rules.blank;
    characters += isScalar(node) ? (node.source?.length ?? 0) : 0;
    if (depth > DEEPEST_FACT || ++values > rules.mostValues || characters > MOST_CHARACTERS)
      rules.tooLarge(startOf(node));
    if (isScalar(node)) return rules.scalar(node, key);
    if (isMap(node)) return convertMap(node, key, depth);
    if (isAlias(node)) {
      const advice = 'Put quotes around a value that starts with *.';
      const target =
        targets.get(node) ??
        rules.refuse(startOf(node), key, 'refers to an anchor that is not defined', advice);
      return convert(target, key, depth);
    }
    const items = node.items.map((item, position) => convert(item, below(key, position, item), depth + 1));
    return items.filter((item) => item !== undefined);
  }

  function convertMap(map: YAMLMap, key: string, depth: number): Facts {
    const merges: Facts[][] = [];
    const own: [string, unknown][] = [];
    for (const pair of map.items) {
      const name = rules.name(pair.key);
      const inner = below(key, name ?? '<<', pair.key);
      characters += name?.length ?? 0;
      const value = convert(pair.value, name === undefined ? key : inner, depth + 1);
      if (name !== undefined) own.push([name, value]);
      else if (value !== undefined) {
        const maps: unknown[] = [value].flat();
        if (!maps.every(isFactMap))
          rules.refuse(
            startOf(pair.key),
            inner,
            'is not a map, and only maps can be merged',
            'Give << a map, or a list of maps.',
          );
        merges.push(maps);
      }
    }
    const merged = new Map<string, unknown>();
    for (const source of (rules.lastMergeWins ? merges.reverse() : merges).flat())
      for (const [name, value] of Object.entries(source)) if (!merged.has(name)) merged.set(name, value);
    return Object.fromEntries([...new Map([...merged, ...own])].filter(([, value]) => value !== undefined));
  }

  return convert(document.contents, '', 0);
}

export function startOf(node: unknown): number {
  return isNode(node) ? (node.range?.[0] ?? 0) : 0;
}
