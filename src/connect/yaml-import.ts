// `import from yaml('file')`.
import { type Scalar, isScalar } from 'yaml';
import { lineAt } from '../basics/text.js';
import { parseYaml, requireQuotes, requireUtf8 } from '../basics/yaml.js';
import { isFactMap } from '../facts/facts.js';
import { isFalse, isTrue } from '../facts/scalars.js';
import { startOf, yamlValues } from '../facts/yaml-values.js';
import { ConnectError } from './faults.js';
import { textOfFile } from './parse.js';
import type { Hash, Value } from './values.js';

const MOST_VALUES = 100_000;
/** Aliases let a few lines stand for any number. */
const VALUES_PER_CHARACTER = 10;

export function parseImported(file: string, content: Uint8Array): Hash {
  const text = textOfFile(file, content);
  function complain(offset: number, reason: string, advice: string): never {
    throw new ConnectError({ file, line: lineAt(text, offset) }, reason, advice);
  }
  const options = { version: '1.1', intAsBigInt: true, allowRepeatedKeys: true } as const;
  const document = parseYaml(text, { ...options, mostTokens: 6 * MOST_VALUES }, complain);
  requireUtf8(text, document, complain);
  requireQuotes(text, document, complain);
  const top = yamlValues(document, {
    mostValues: Math.min(MOST_VALUES, VALUES_PER_CHARACTER * (text.length + 1)),
    blank: null,
    lastMergeWins: true,
    name(key) {
      if (!isScalar(key)) complain(startOf(key), 'a key must be plain text', 'Put quotes around it.');
      return key.source === '<<' && key.type === 'PLAIN' ? undefined : (key.source ?? '');
    },
    scalar: asRubyReads,
    tooLarge: (offset) => complain(offset, 'the file has too many values, or nests too deeply', 'Split it.'),
    refuse: (offset, _, problem, advice) => complain(offset, `this ${problem}`, advice),
  });
  if (top !== null && !isFactMap(top)) complain(0, 'this is not a map', 'Write it as KEY: VALUE.');
  return converted(top ?? {}) as Hash;
}

/** To Ruby, `y` and `1e3` are text. So is here whatever Puppet has no value for, such as a date. */
function asRubyReads({ value, source = '' }: Scalar): Value {
  if (typeof value === 'boolean') return isTrue(source) || isFalse(source) ? value : source;
  if (typeof value === 'number')
    return Number.isFinite(value) && /\.[\d_]*(e[-+]\d+)?$/i.test(source) ? value : source;
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? value : source;
  return value === null || typeof value === 'string' ? value : source;
}

function converted(value: unknown): Value {
  if (Array.isArray(value)) return value.map(converted);
  if (!isFactMap(value)) return value as Value;
  return new Map(Object.entries(value).map(([key, inner]) => [key, converted(inner)]));
}
