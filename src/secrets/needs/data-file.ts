// What one file of Hiera data says about secrets.
import { isScalar } from 'yaml';
import { decodeLeniently } from '../../basics/decode.js';
import { PupistryError, withContext } from '../../basics/errors.js';
import { nearest } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { parseYaml } from '../../basics/yaml.js';
import { isFactMap } from '../../facts/facts.js';
import { startOf, yamlValues } from '../../facts/yaml-values.js';
import { withPlace } from '../../hiera/within.js';
import { MisreadTokenError, type Token, findSlips, findTokens, lookupName } from './tokens.js';

const GRANTS_KEY = 'pupistry::secrets';
export const OPTIONS_KEY = 'trocla_options';
const MOST_TOKENS = 1_000_000;
const MOST_VALUES = 200_000;
const MAY_MENTION = /trocla|t[rocla]{4,6}_options|pupistry::secrets|_(lookup|hierarchy)::\w+::/i;
const GRANT_ADVICE = 'An item is KEY, FORMAT::KEY, or a map with "key", "format" and any options.';

export interface Place {
  file: string;
  line: number;
  /** The key of the data under which it is written. */
  dataKey: string;
}

export type Options = Record<string, unknown>;

export interface Request extends Token, Place {
  /** Those of an item of `pupistry::secrets`, which beat all others. */
  options?: Options;
  /** It is in a key's whole value, which is text, so a higher level can override it. */
  overridable: boolean;
}

export interface DataFile {
  /** Each key at the top, and whether its value is neither a list nor a map. */
  keys: ReadonlyMap<string, boolean>;
  requests: Request[];
  /** Lookups that are faults unless the site has a key of that `name`. */
  slips: { name: string; fault: PupistryError }[];
  /** `trocla_options` and `trocla_options::KEY`, by those names. */
  options: ReadonlyMap<string, Place & { values: Options }>;
  /** The keys and patterns for which its `lookup_options` asks for a merge. */
  merged: string[];
  /** What would stop a build, if the secrets are ours to deliver. */
  faults: PupistryError[];
}

/** A value that is neither a list nor a map. */
class Leaf {
  constructor(
    readonly value: unknown,
    readonly source: string,
    readonly offset: number,
  ) {}
}

/** False for nearly every file that need not be parsed. */
export function mayMentionSecrets(content: Uint8Array): boolean {
  return MAY_MENTION.test(decodeLeniently(content).replace(/\\\n\s*/g, ''));
}

export function placeText({ file, line, dataKey }: Place): string {
  return `${file}:${line}: ${excerpt(dataKey, 100)}`;
}

export function faultAt(place: Place, message: string, advice: string): PupistryError {
  return new PupistryError(`${excerpt(placeText(place), 400)}: ${message}`, { advice });
}

/** The first token that would become empty. Any other fault is Puppet's to judge, in a file that grants nothing. */
export function misreadIn(files: readonly DataFile[]): PupistryError | undefined {
  return files.flatMap(({ faults }) => faults).find(({ cause }) => cause instanceof MisreadTokenError);
}

/** JSON is read as the YAML that it also is. */
export function readDataFile(file: string, content: Uint8Array): DataFile {
  const text = decodeLeniently(content);
  const lineOf = lineFinder(text);
  const found = {
    keys: new Map<string, boolean>(),
    requests: [] as Request[],
    slips: [] as DataFile['slips'],
    options: new Map<string, Place & { values: Options }>(),
    merged: [] as string[],
    faults: [] as PupistryError[],
  };
  function attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof PupistryError)) throw error;
      found.faults.push(error);
    }
  }

  function search(value: unknown, place: Place, overridable: boolean): void {
    if (value instanceof Leaf) {
      const own = { ...place, line: lineOf(offsetOfToken(text, value)) };
      if (typeof value.value === 'string') searchText(value.value, own, overridable);
    } else if (Array.isArray(value)) for (const item of value) search(item, place, false);
    else if (isFactMap(value)) {
      for (const [name, inner] of Object.entries(value)) {
        searchText(name, place, false);
        search(inner, place, false);
      }
    }
  }

  function searchText(written: string, place: Place, overridable: boolean): void {
    attempt(() => {
      for (const token of withPlace(placeText(place), () => findTokens(written)))
        found.requests.push({ ...token, ...place, overridable });
    });
    for (const { name, meant } of findSlips(written)) {
      const cause = new MisreadTokenError(`no data has the key ${excerpt(name)}, so it would be empty.`, {
        advice: `Did you mean "${excerpt(meant)}"?`,
      });
      found.slips.push({ name, fault: withContext(placeText(place), cause) as PupistryError });
    }
  }

  attempt(() => {
    const { top, offsets } = parse(file, text, lineOf);
    for (const [dataKey, value] of Object.entries(top)) {
      const place = { file, line: lineOf(offsets.get(dataKey) ?? 0), dataKey };
      found.keys.set(dataKey, value === null || value instanceof Leaf);
      if (dataKey === GRANTS_KEY) attempt(() => void found.requests.push(...grantsIn(value, place, lineOf)));
      else if (`${dataKey}::`.startsWith(`${OPTIONS_KEY}::`))
        attempt(() => void found.options.set(dataKey, { ...place, values: optionsIn(value, place) }));
      else if (dataKey === 'lookup_options') found.merged = mergedIn(plain(value));
      else search(value, place, true);
      if (isMap(value)) attempt(() => refuseMisspeltOptions(place));
    }
  });
  return found;
}

function parse(
  file: string,
  text: string,
  lineOf: (offset: number) => number,
): { top: Record<string, unknown>; offsets: Map<string, number> } {
  const refuse = (offset: number, reason: string, advice: string): never => {
    throw new PupistryError(`${excerpt(file)}:${lineOf(offset)}: ${reason}.`, { advice });
  };
  if (file.endsWith('.conf'))
    refuse(0, 'secrets cannot be named in HOCON', 'Move those keys to a YAML or JSON file.');
  const options = { version: '1.1', merge: true, allowRepeatedKeys: true, mostTokens: MOST_TOKENS } as const;
  // Ruby reads the first document alone, and a last line of dashes is a common slip.
  const document = parseYaml(text.replace(/(?<=\S\n+)---\s*$/, ''), options, refuse);
  const offsets = new Map<string, number>();
  const top = yamlValues(document, {
    mostValues: MOST_VALUES,
    blank: null,
    lastMergeWins: true,
    name(node) {
      const name = isScalar(node) ? (node.source ?? '') : '';
      return name === '<<' ? undefined : name.replace(/^:(?=\w)/, '');
    },
    scalar: (node) => (node.value === null ? null : new Leaf(node.value, node.source ?? '', startOf(node))),
    meet: (key, offset) => void offsets.set(key, offset),
    tooLarge: (offset) => refuse(offset, 'the file has too many values, or nests too deeply', 'Divide it.'),
    refuse: (offset, key, problem, advice) => refuse(offset, `${excerpt(key, 100)} ${problem}`, advice),
  });
  return { top: isMap(top) ? top : {}, offsets };
}

function grantsIn(list: unknown, place: Place, lineOf: (offset: number) => number): Request[] {
  if (list === null) return [];
  if (!Array.isArray(list)) throw faultAt(place, 'it must be a list.', GRANT_ADVICE);
  return list.map((item: unknown) => {
    const { key: leaf, format: named = null, ...rest } = isMap(item) ? item : { key: item };
    if (!(leaf instanceof Leaf) || leaf.source === '' || !(named === null || named instanceof Leaf))
      throw faultAt(place, 'one of its items names no secret.', GRANT_ADVICE);
    const own = { ...place, line: lineOf(leaf.offset) };
    const [, prefix, after] = isMap(item) ? [] : (/^(.+?)::(.+)$/s.exec(leaf.source) ?? []);
    const [format, key] = [prefix ?? named?.source ?? 'plain', after ?? leaf.source];
    const { options: nested, ...direct } = plain(rest) as Options;
    return {
      ...own,
      ...{ name: lookupName(format, key), byLevel: false, format, key },
      ...{ interpolated: false, overridable: false },
      options: { ...(isFactMap(nested) && nested), ...direct },
    };
  });
}

/** Without its render, a node would get the private key. */
function refuseMisspeltOptions(place: Place): void {
  const [, start = '', key = ''] = /^(trocla[^:]*|t[rocla]{4,6}_options):*(.*)$/is.exec(place.dataKey) ?? [];
  const meant = key === '' ? OPTIONS_KEY : `${OPTIONS_KEY}::${key}`;
  if (meant !== place.dataKey && nearest(start, [OPTIONS_KEY]) !== undefined)
    throw faultAt(place, 'no secret would get these options.', `Did you mean "${excerpt(meant)}"?`);
}

function optionsIn(value: unknown, place: Place): Options {
  if (value === null) return {};
  if (isMap(value)) return plain(value) as Options;
  throw faultAt(place, 'it must be a map.', 'Give it options such as "length: 32", each on a line below.');
}

function mergedIn(options: unknown): string[] {
  return Object.entries(isFactMap(options) ? options : {})
    .filter(([, own]) => isFactMap(own) && (own.merge ?? 'first') !== 'first')
    .map(([name]) => name);
}

function isMap(value: unknown): value is Record<string, unknown> {
  return isFactMap(value) && !(value instanceof Leaf);
}

function plain(value: unknown): unknown {
  if (value instanceof Leaf) return typeof value.value === 'object' ? value.source : value.value;
  if (Array.isArray(value)) return value.map(plain);
  if (!isFactMap(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, plain(inner)]));
}

/** In a value of many lines, the first that has a token. */
function offsetOfToken(text: string, { source, offset }: Leaf): number {
  return source.includes('trocla_') ? Math.max(offset, text.indexOf('trocla_', offset)) : offset;
}

/** `lineAt` reads all that comes before, which is too slow for each value of a long file. */
function lineFinder(text: string): (offset: number) => number {
  const ends = [...text.matchAll(/\n/g)].map(({ index }) => index);
  return (offset) => {
    let [low, high] = [0, ends.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((ends[middle] as number) < offset) low = middle + 1;
      else high = middle;
    }
    return low + 1;
  };
}
