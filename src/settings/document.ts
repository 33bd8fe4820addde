import {
  type Document,
  LineCounter,
  type YAMLError,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  parseDocument,
} from 'yaml';
import { UsageError } from '../basics/errors.js';
import { isFalse, isTrue } from './values.js';

const DEEPEST = 32;
const MOST_VALUES = 50_000;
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
  const lineCounter = new LineCounter();
  const lineAt = (offset = 0): number => lineCounter.linePos(offset).line || 1;
  const document = parse(source, file, lineCounter);
  const lines = new Map<string, number>();
  const quoted = new Set<string>();
  let count = 0;

  function convert(node: unknown, key: string, depth: number): unknown {
    count += 1;
    if (depth > DEEPEST || count > MOST_VALUES) {
      throw new UsageError(`${file}: more than ${DEEPEST} levels or ${MOST_VALUES} values.`, {
        advice: 'Look for an alias that refers to itself.',
      });
    }
    const inFacts = key.startsWith(`${FACTS}.`);
    const below = (name: string | number): string => (key === '' ? `${name}` : `${key}.${name}`);
    if (isAlias(node)) return convert(node.resolve(document) ?? unknownAlias(key), key, depth + 1);
    if (isSeq(node)) {
      const items = node.items.map((item, position) => {
        if (isScalar(item) || isMap(item)) lines.set(below(position), lineAt(item.range?.[0]));
        return convert(item, below(position), depth + 1);
      });
      return items.filter((item) => item !== undefined);
    }
    if (isMap(node)) {
      const merged: [string, unknown][] = [];
      const own: [string, unknown][] = [];
      for (const pair of node.items) {
        const name = isScalar(pair.key) ? (pair.key.source ?? '') : '?';
        if (isScalar(pair.key)) lines.set(below(name), lineAt(pair.key.range?.[0]));
        if (name !== '<<') own.push([name, convert(pair.value, below(name), depth + 1)]);
        else
          for (const map of [convert(pair.value, key, depth + 1)].flat().reverse())
            merged.push(...Object.entries(map ?? {}));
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

  function unknownAlias(key: string): never {
    throw new UsageError(`${file}:${lineOf(key)}: ${key} refers to an anchor that is not defined.`, {
      advice: 'Put quotes around a value that starts with *.',
    });
  }

  function lineOf(key: string): number {
    return lines.get(key) ?? (key.includes('.') ? lineOf(key.slice(0, key.lastIndexOf('.'))) : 1);
  }

  return { values: convert(document.contents, '', 0), lineOf, isQuoted: (key) => quoted.has(key) };
}

function parse(source: string, file: string, lineCounter: LineCounter): Document {
  // The parser's pretty errors quote the line, which may hold a secret.
  const document = parseDocument(source, { schema: 'failsafe', lineCounter, prettyErrors: false });
  const [error] = document.errors;
  if (error === undefined) return document;
  const { line, col } = lineCounter.linePos(error.pos[0]);
  throw new UsageError(`${file}:${line}:${col}: this is not valid YAML: ${describe(error, source)}.`, {
    advice: 'Indent with spaces, and put quotes around values that hold ": " or start with a symbol.',
  });
}

function describe(error: YAMLError, source: string): string {
  if (error.code !== 'DUPLICATE_KEY') return error.message.replace(/: .*/s, '');
  return `${/^[\w.-]*/.exec(source.slice(error.pos[0]))?.[0] ?? ''} is given twice`;
}

/** A number only if it prints as it was written, so that 007 and 1.10 stay text. */
function typedFact(written: string): string | number | boolean {
  if (isTrue(written) || isFalse(written)) return isTrue(written);
  return /^-?[\d.]+$/.test(written) && String(Number(written)) === written ? Number(written) : written;
}
