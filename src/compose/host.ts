// One host's or role's data, from the pieces that its file lists.
import { PupistryError } from '../basics/errors.js';
import { didYouMean } from '../basics/suggest.js';
import { compareBytes, excerpt, lookalikeHint } from '../basics/text.js';
import { COMPOSE_DIRECTORY } from '../format/environment-layout.js';
import { NamedValues, type Rename } from './fill.js';
import type { Inputs } from './inputs.js';
import {
  type Pairs,
  type Text,
  type Value,
  fail,
  fieldsOf,
  isBlank,
  itemsOf,
  merge,
  pairsOf,
  textOf,
  where,
} from './value.js';

const HOST_KEYS = ['functionalities', 'output'];
/** They tell compose about a piece, and are no data. */
const CONTROL_KEYS = ['prefixes', 'dependencies', 'required_facts'];
const MOST_USES = 500;

export interface ComposedHost {
  /** The path of its data file. */
  output: Text;
  data: Value;
  /** The modules that its pieces need. */
  dependencies: Text[];
  warnings: string[];
}

interface Use {
  name: Text;
  piece: Value;
  controls: Map<string, Value>;
  prefixes: string[];
  rename: Rename;
}

export function composeHost(inputs: Inputs, host: string): ComposedHost {
  const file = inputs.read(`hosts/${host}`) as Value;
  const fields = fieldsOf(file, 'this file');
  for (const [key, { at }] of fields) {
    if (HOST_KEYS.includes(key)) continue;
    const advice = didYouMean(key, HOST_KEYS) ?? `Values go in ${host}_facts.yaml.`;
    fail(
      at,
      `a host's file has functionalities and output, and not ${excerpt(key)}${lookalikeHint(at.source)}`,
      advice,
    );
  }
  const listed = listedUses(fields.get('functionalities') ?? fail(file.at, 'functionalities is missing'));
  if (listed.length > MOST_USES) fail(file.at, `a host may use ${MOST_USES} pieces`);
  const uses = listed.map((use) => readUse(inputs, use));

  const values = new NamedValues();
  const declared = new Set<string>();
  for (const { name, rename } of uses) {
    for (const [key, value] of pairsOf(inputs.read(`defaults/${name.text}`), 'this file')) {
      values.define(rename(nameOf(key)), value, rename);
      declared.add(rename(key.text));
    }
  }
  const own = pairsOf(inputs.read(`hosts/${host}_facts`), 'this file');
  for (const [key, value] of own) values.define(nameOf(key), value, (name) => name);
  requireValues(values, uses, host);
  values.check();

  let data: Value = { kind: 'map', pairs: new Map(), at: file.at };
  for (const { piece, rename } of uses) data = merge(data, values.fill(piece, rename));
  const unused = own.filter(([{ text }]) => !values.used.has(text) && !declared.has(text));
  // A name with a piece's prefix is seldom meant for a fact of the machine.
  const prefixes = uses.flatMap((use) => use.prefixes.map(use.rename));
  const unknown = [...values.unknown].filter(([name]) => prefixes.some((prefix) => name.startsWith(prefix)));
  const output = fields.get('output');
  return {
    output: isBlank(output)
      ? { kind: 'text', text: `data/nodes/${host}.yaml`, bare: false, at: file.at }
      : textOf(output as Value, 'output'),
    data,
    dependencies: uses.flatMap(({ controls }) => namesIn(controls, 'dependencies')),
    warnings: [
      ...unused.map(
        ([{ text, at }]) => `${where(at)}: no piece uses ${excerpt(text)}, so it is in no data file.`,
      ),
      ...unknown.map(
        ([name, at]) =>
          `${where(at)}: ${excerpt(host)} has no value for ${excerpt(name)}, so Hiera will look for a fact.`,
      ),
    ],
  };
}

function nameOf({ text, at }: Text): string {
  if (/^[\w-]+$/.test(text)) return text;
  return fail(at, `a value's name may have only letters, digits, _ and -${lookalikeHint(at.source)}`);
}

/** Groups count in the order of their names. */
function listedUses(functionalities: Value): Value[] {
  if (functionalities.kind === 'list') return itemsOf(functionalities);
  return pairsOf(functionalities, 'functionalities')
    .sort(([one], [other]) => compareBytes(one.text, other.text))
    .flatMap(([, group]) => itemsOf(group));
}

function readUse(inputs: Inputs, use: Value): Use {
  const [pair, extra] = use.kind === 'map' ? pairsOf(use, 'a use') : [];
  if (extra !== undefined)
    fail(extra[0].at, 'each piece needs a list item of its own', 'Start the line with "- ".');
  const name = pair?.[0] ?? textOf(use, "a piece's name");
  const piece = inputs.read(`templates/${name.text}`);
  if (piece === undefined) {
    const advice = didYouMean(name.text, inputs.namesIn('templates'));
    const path = `${COMPOSE_DIRECTORY}/templates/${name.text}.yaml`;
    fail(name.at, `there is no ${excerpt(path)}${lookalikeHint(name.at.source)}`, advice);
  }
  const controls = fieldsOf(piece, 'this file');
  const pairs: Pairs['pairs'] = piece.kind === 'map' ? piece.pairs : new Map<string, [Text, Value]>();
  const data = new Map([...pairs].filter(([, [key]]) => !CONTROL_KEYS.includes(key.text)));
  const prefixes = namesIn(controls, 'prefixes').map(nameOf);
  return {
    ...{ name, controls, prefixes, rename: renaming(name, prefixes, pair?.[1]) },
    piece: { kind: 'map', pairs: data, at: piece.at },
  };
}

function renaming(piece: Text, prefixes: string[], given: Value | undefined): Rename {
  const replacements = new Map(prefixes.map((prefix) => [prefix, prefix]));
  const replacement = (value: Value): string => nameOf(textOf(value, 'a prefix'));
  if (given?.kind === 'map') {
    for (const [{ text, at }, value] of pairsOf(given, 'prefixes')) {
      if (!replacements.has(text))
        fail(at, `${excerpt(piece.text)} has no prefix ${excerpt(text)}`, didYouMean(text, prefixes));
      if (!isBlank(value)) replacements.set(text, replacement(value));
    }
  } else if (given !== undefined && !isBlank(given)) {
    if (prefixes.length === 0) fail(piece.at, `${excerpt(piece.text)} has no prefixes to replace`);
    for (const prefix of prefixes) replacements.set(prefix, replacement(given));
  }
  const longestFirst = [...replacements].sort(([one], [other]) => other.length - one.length);
  return (name) => {
    const [prefix = '', other = ''] = longestFirst.find(([one]) => name.startsWith(one)) ?? [];
    return other + name.slice(prefix.length);
  };
}

function namesIn(controls: Map<string, Value>, key: string): Text[] {
  return itemsOf(controls.get(key)).map((item) => textOf(item, `each of ${key}`));
}

function requireValues(values: NamedValues, uses: readonly Use[], host: string): void {
  const missing = new Map(values.blanks());
  for (const { controls, rename } of uses) {
    for (const { text, at } of namesIn(controls, 'required_facts'))
      if (!values.has(rename(text))) missing.set(rename(text), at);
  }
  if (missing.size === 0) return;
  const lines = [...missing].map(
    ([name, at]) => `${where(at)}: ${excerpt(host)} has no value for ${excerpt(name)}.`,
  );
  throw new PupistryError(lines.join('\n'), {
    advice: `Give each in ${COMPOSE_DIRECTORY}/hosts/${excerpt(host)}_facts.yaml.`,
  });
}
