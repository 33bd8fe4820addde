import { isScalar } from 'yaml';
import { UsageError } from '../basics/errors.js';
import { excerpt, lineAt } from '../basics/text.js';
import { type Complain, parseYaml, requireQuotes, requireUtf8 } from '../basics/yaml.js';
import { DEEPEST_FACT } from '../facts/facts.js';
import { isNull, settingsFact } from '../facts/scalars.js';
import { MOST_CHARACTERS, yamlValues } from '../facts/yaml-values.js';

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
  const options = { schema: 'failsafe', mostTokens: 4 * MOST_VALUES };
  const complain: Complain = (offset, reason, advice) => {
    const column = offset - source.slice(0, offset).lastIndexOf('\n');
    throw new UsageError(`${file}:${lineAt(source, offset)}:${column}: ${reason}.`, { advice });
  };
  const document = parseYaml(source, options, complain);
  requireUtf8(source, document, complain);
  requireQuotes(source, document, complain);
  const offsets = new Map<string, number>();
  const quoted = new Set<string>();
  let keyCharacters = 0;

  function tooLarge(): never {
    throw new UsageError(
      `${file}: more than ${DEEPEST_FACT} levels or ${MOST_VALUES} values, or too much text.`,
      {
        advice: 'Look for an alias that refers to itself.',
      },
    );
  }

  function lineOf(key: string): number {
    const enclosing = key.split('.', 2 * DEEPEST_FACT).map((_, n, names) => names.slice(0, n + 1).join('.'));
    return lineAt(
      source,
      offsets.get([...enclosing, key].findLast((known) => offsets.has(known)) ?? '') ?? 0,
    );
  }

  const values = yamlValues(document, {
    mostValues: MOST_VALUES,
    blank: undefined,
    lastMergeWins: true,
    name: (key) => (!isScalar(key) ? '?' : key.source === '<<' ? undefined : (key.source ?? '')),
    scalar(node, key) {
      const [written, isFact] = [String(node.value), key.startsWith(`${FACTS}.`)];
      if (node.type === 'PLAIN' && node.tag === undefined)
        return isNull(written) ? undefined : isFact ? settingsFact(written) : written;
      quoted.add(key);
      return isFact ? written : written.trim() || undefined;
    },
    meet(key, offset) {
      // Each dotted key repeats the names above it.
      if ((keyCharacters += key.length) > MOST_CHARACTERS) tooLarge();
      offsets.set(key, offset);
    },
    tooLarge,
    refuse(_, key, problem, advice) {
      throw new UsageError(`${file}:${lineOf(key)}: ${excerpt(key)} ${problem}.`, { advice });
    },
  });
  return { values, lineOf, isQuoted: (key) => quoted.has(key) };
}
