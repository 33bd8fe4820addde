// Facts as YAML or JSON. One parser reads both, since JSON.parse loses digits and keeps quiet about a repeated name.
import { type Scalar, isScalar } from 'yaml';
import { JSON_ADVICE, jsonErrorOffset } from '../basics/json.js';
import { lineAt, lookalikeHint } from '../basics/text.js';
import { type Complain, parseYaml, requireQuotes } from '../basics/yaml.js';
import { DEEPEST_FACT, type Facts, isFactMap } from './facts.js';
import { fileFact } from './scalars.js';
import { startOf, yamlValues } from './yaml-values.js';

const MOST_FACT_VALUES = 100_000;
/** The parser keeps an object for each token, so they are counted first. */
const MOST_TOKENS = 6 * MOST_FACT_VALUES;
const CORE_TAG = 'tag:yaml.org,2002:';
const MAP_OF_FACTS =
  "Write a map of names to values in YAML or JSON, or lines of the form: export FACTER_name='value'.";

export interface DocumentKind {
  /** Whether it must be JSON. */
  json: boolean;
  /** For messages, as "the inventory" and "an inventory". */
  name: string;
  holds: string;
  /** Finds the map in a document of another shape. */
  unwrap?: (document: unknown) => Facts | undefined;
}

export function parseFactsDocument(text: string, kind: DocumentKind, complain: Complain): Facts {
  function tooLarge(offset: number): never {
    const reason = `${kind.name} is too large: the limits are ${DEEPEST_FACT} levels and ${MOST_FACT_VALUES} values`;
    const advice = 'Look for aliases that repeat each other, or leave out facts that no manifest reads.';
    return complain(offset, reason, advice, 'tooLarge');
  }

  const json = isJson(text);
  if (kind.json && !json) {
    const offset = jsonErrorOffset(text);
    complain(
      offset,
      `this is not valid JSON${lookalikeHint(text, lineAt(text, offset))}`,
      JSON_ADVICE,
      'syntax',
    );
  }
  const document = parseYaml(
    text,
    { schema: 'failsafe', mostTokens: MOST_TOKENS },
    (offset, reason, advice, code) =>
      code === 'tooLarge' ? tooLarge(offset) : complain(offset, reason, advice, code),
  );
  requireQuotes(text, document, complain);
  const values =
    yamlValues(document, {
      mostValues: MOST_FACT_VALUES,
      blank: null,
      lastMergeWins: false,
      name(key) {
        if (!isScalar(key)) complain(startOf(key), 'a name must be plain text', MAP_OF_FACTS, 'shape');
        return key.source === '<<' && key.type === 'PLAIN' ? undefined : textOf(key, complain);
      },
      scalar: (node) => scalarValue(node, json, complain),
      tooLarge,
      refuse: (offset, _, problem, advice) => complain(offset, `this ${problem}`, advice, 'value'),
    }) ?? {};
  const facts = kind.unwrap ? kind.unwrap(values) : values;
  if (isFactMap(facts)) return facts;
  return complain(
    startOf(document.contents),
    `this is not ${kind.holds}${lookalikeHint(text)}`,
    MAP_OF_FACTS,
    'shape',
  );
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function scalarValue(node: Scalar, json: boolean, complain: Complain): unknown {
  const written = textOf(node, complain);
  const tag = node.tag?.replace(CORE_TAG, '');
  if (tag === 'str' || tag === '!' || (tag === undefined && node.type !== 'PLAIN')) return written;
  const value = fileFact(written, json || tag === 'float');
  if (tag === undefined) return value;
  if (['int', 'float', 'bool', 'null'].includes(tag) && typeof value !== 'string') return value;
  const advice = 'Put quotes around a value that starts with !.';
  return complain(startOf(node), 'this YAML tag cannot be used here', advice, 'value');
}

/** Ruby would refuse half a character, and Facter would then drop every fact given. */
function textOf(node: Scalar, complain: Complain): string {
  const text = node.source ?? '';
  if (/\p{Surrogate}/u.test(text))
    complain(
      startOf(node),
      'a \\u escape here is half of a character',
      'Write the character itself.',
      'value',
    );
  return text;
}
