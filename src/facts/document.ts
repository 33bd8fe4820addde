// Facts as YAML or JSON. One parser reads both, since JSON.parse loses digits and keeps quiet about a repeated name.
import { type Node, type Scalar, type YAMLMap, isAlias, isMap, isNode, isScalar, parseDocument } from 'yaml';
import { messageOf } from '../basics/errors.js';
import { MiB } from '../basics/units.js';
import { type Complain, parseYaml } from '../basics/yaml.js';
import { isFalse, isTrue } from '../settings/values.js';
import { ExactNumber, type Facts, isFactMap } from './facts.js';

export const DEEPEST_FACT = 32;
const MOST_FACT_VALUES = 100_000;
/** With every alias written out. */
const MOST_CHARACTERS = 8 * MiB;
/** The parser keeps an object for each token, so they are counted first. */
const MOST_TOKENS = 6 * MOST_FACT_VALUES;
const CORE_TAG = 'tag:yaml.org,2002:';
const MAP_OF_FACTS =
  "Write a map of names to values in YAML or JSON, or lines of the form: export FACTER_name='value'.";

export function parseFactsDocument(text: string, namedJson: boolean, complain: Complain): Facts {
  const invalid = jsonError(text);
  const options = { schema: 'failsafe', mostTokens: MOST_TOKENS, tolerate: ['replacements'] } as const;
  const { contents } = parseYaml(text, options, (offset, reason, advice) => {
    if (namedJson && invalid !== undefined && reason.includes('not valid YAML'))
      refuseAsJson(text, invalid, complain);
    return reason.includes('too many values') ? tooLarge(offset, complain) : complain(offset, reason, advice);
  });
  if (namedJson && invalid !== undefined) refuseAsJson(text, invalid, complain);
  const json = invalid === undefined;
  const facts = converter(json, complain)(contents) ?? {};
  return isFactMap(facts) ? facts : complain(startOf(contents), 'this is not a map of facts', MAP_OF_FACTS);
}

function tooLarge(offset: number, complain: Complain): never {
  const reason = `the facts are too large: the limits are ${DEEPEST_FACT} levels and ${MOST_FACT_VALUES} values`;
  return complain(
    offset,
    reason,
    'Look for aliases that repeat each other, or leave out facts that no manifest reads.',
  );
}

function jsonError(text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** V8 gives no position for some errors, and quotes the text instead. */
function refuseAsJson(text: string, error: string, complain: Complain): never {
  const offset =
    /JSON at position (\d+)( \(line.*\))?$/.exec(error)?.[1] ??
    parseDocument(text, { schema: 'json', prettyErrors: false, uniqueKeys: false }).errors[0]?.pos[0] ??
    /,\s*\]|'|#/.exec(text)?.index;
  const advice =
    'JSON has double quotes around names and text, no comments, and no comma after the last item.';
  return complain(Number(offset ?? text.trimEnd().length), 'this is not valid JSON', advice);
}

function converter(json: boolean, complain: Complain): (node: unknown) => unknown {
  const anchors = new Map<string, Node>();
  // Fixed when an alias is first met, since a later anchor may take the same name.
  const targets = new Map<Node, Node>();
  const met = new Set<Node>();
  let [values, characters] = [0, 0];

  function convert(node: unknown, depth: number): unknown {
    if (!isNode(node)) return null;
    characters += isScalar(node) ? (node.source?.length ?? 0) : 0;
    if (depth > DEEPEST_FACT || ++values > MOST_FACT_VALUES || characters > MOST_CHARACTERS)
      tooLarge(startOf(node), complain);
    if (isAlias(node)) {
      const target =
        targets.get(node) ??
        anchors.get(node.source) ??
        complain(
          startOf(node),
          'this refers to an anchor that is not defined',
          'Put quotes around a value that starts with *.',
        );
      targets.set(node, target);
      return convert(target, depth);
    }
    if (node.anchor !== undefined && !met.has(node)) anchors.set(node.anchor, node);
    if (node.anchor !== undefined) met.add(node);
    if (isScalar(node)) return scalarValue(node, json, complain);
    return isMap(node) ? convertMap(node, depth) : node.items.map((item) => convert(item, depth + 1));
  }

  function convertMap(map: YAMLMap, depth: number): Facts {
    const merged = new Map<string, unknown>();
    const own = new Map<string, unknown>();
    for (const { key, value } of map.items) {
      if (!isScalar(key)) complain(startOf(key ?? map), 'a name must be plain text', MAP_OF_FACTS);
      const name = textOf(key, complain);
      characters += name.length;
      const converted = convert(value, depth + 1);
      if (name !== '<<' || key.type !== 'PLAIN') own.set(name, converted);
      else
        for (const source of [converted].flat()) {
          if (!isFactMap(source)) complain(startOf(key), 'only maps can be merged with <<', MAP_OF_FACTS);
          for (const [inner, item] of Object.entries(source)) if (!merged.has(inner)) merged.set(inner, item);
        }
    }
    return Object.fromEntries([...merged, ...own]);
  }

  return (node) => convert(node, 0);
}

function scalarValue(node: Scalar, json: boolean, complain: Complain): unknown {
  const written = textOf(node, complain);
  const tag = node.tag?.replace(CORE_TAG, '');
  if (tag === 'str' || tag === '!' || (tag === undefined && node.type !== 'PLAIN')) return written;
  const value = plainValue(written, json || tag === 'float');
  if (tag === undefined) return value;
  if (['int', 'float', 'bool', 'null'].includes(tag) && typeof value !== 'string') return value;
  return complain(
    startOf(node),
    'this YAML tag cannot be used here',
    'Put quotes around a value that starts with !.',
  );
}

/** Ruby would refuse half a character, and Facter would then drop every fact given. */
function textOf(node: Scalar, complain: Complain): string {
  const text = node.source ?? '';
  if (/\p{Surrogate}/u.test(text))
    complain(startOf(node), 'a \\u escape here is half of a character', 'Write the character itself.');
  return text;
}

/** In YAML a number is one only if Puppet would print it as it was written, so that 010 and 1.10 stay text. */
function plainValue(written: string, anyNumber: boolean): unknown {
  if (/^(|~|null|Null|NULL)$/.test(written)) return null;
  if (isTrue(written) || isFalse(written)) return isTrue(written);
  if (!/^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/.test(written)) return written;
  const number = Number(written);
  if (!Number.isFinite(number)) return written;
  if (/^-?\d+$/.test(written)) return Number.isSafeInteger(number) ? number : new ExactNumber(written);
  if (!anyNumber && !/^-?\d+\.(0|\d*[1-9])$/.test(written)) return written;
  return Number.isInteger(number) ? new ExactNumber(written) : number;
}

function startOf(node: unknown): number {
  return isNode(node) ? (node.range?.[0] ?? 0) : 0;
}
