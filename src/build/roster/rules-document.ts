// pupistry/sharing.yaml as maps, lists and text, each of which knows its line.
import { type Scalar, isScalar } from 'yaml';
import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { didYouMean } from '../../basics/suggest.js';
import { excerpt, lineAt, lookalikeHint } from '../../basics/text.js';
import { parseYaml, requireQuotes, requireUtf8 } from '../../basics/yaml.js';
import { isFactMap } from '../../facts/facts.js';
import { fileFact, isNull } from '../../facts/scalars.js';
import { startOf, yamlValues } from '../../facts/yaml-values.js';
import { SHARING_FILE } from '../../format/data-package.js';
import { ROSTER_LIMITS } from '../../format/roster.js';

const MOST_VALUES = 50_000;
/** Only here does a value reach Puppet, and so have a type. Elsewhere it is text, as it was written. */
const IN_SET = /^[^.]*\.set\./;

type Refuse = (key: string, problem: string, advice: string) => never;

/** One value of the file. `key` is its dotted path. */
export class Written {
  constructor(
    readonly value: unknown,
    private readonly key: string,
    private readonly refuseAt: Refuse,
  ) {}

  /** `problem` is a sentence without its subject. */
  refuse(problem: string, advice: string): never {
    return this.refuseAt(this.key, problem, advice);
  }

  text(advice: string): string {
    const { value } = this;
    if (typeof value !== 'string' || value.trim() === '') return this.refuseShape('one value', advice);
    if (value.length > ROSTER_LIMITS.text)
      this.refuse(`is longer than ${ROSTER_LIMITS.text} characters`, advice);
    if (/\p{Cc}/u.test(value)) this.refuse('has a line break or a control character', advice);
    return value;
  }

  /** One value stands for a list of one. */
  items(advice: string): Written[] {
    if (!Array.isArray(this.value)) return [this];
    if (this.value.length === 0) this.refuse('is an empty list', advice);
    return this.below(Object.entries(this.value), ROSTER_LIMITS.names).map(([, item]) => item);
  }

  entries(advice: string, most: number = ROSTER_LIMITS.names): [string, Written][] {
    if (!isFactMap(this.value)) return this.refuseShape('a map', advice);
    return this.below(Object.entries(this.value), most);
  }

  /** A map that may have only these keys. */
  fields<Key extends string>(known: readonly Key[], advice: string): Partial<Record<Key, Written>> {
    const entries = this.entries(advice);
    for (const [name, field] of entries) {
      if (!known.includes(name as Key))
        field.refuse('is not known here', didYouMean(name, known) ?? `The keys are ${known.join(', ')}.`);
    }
    return Object.fromEntries(entries) as Partial<Record<Key, Written>>;
  }

  private below(entries: [string, unknown][], most: number): [string, Written][] {
    if (entries.length > most) this.refuse(`has more than ${most} entries`, 'Leave some out.');
    const prefix = this.key === '' ? '' : `${this.key}.`;
    return entries.map(([name, value]) => [name, new Written(value, prefix + name, this.refuseAt)]);
  }

  private refuseShape(wanted: string, advice: string): never {
    const isBlank = this.value === null || (typeof this.value === 'string' && this.value.trim() === '');
    return this.refuse(isBlank ? 'has no value' : `must be ${wanted}`, advice);
  }
}

export function readRulesDocument(content: Uint8Array): Written {
  const text = decodeText(content, { file: SHARING_FILE });
  function complain(offset: number, reason: string, advice: string): never {
    const at = { line: lineAt(text, offset), reason };
    throw new PupistryError(`${SHARING_FILE}:${at.line}: ${reason}.`, { advice, at });
  }
  function refuse(offset: number, key: string, problem: string, advice: string): never {
    const hint = lookalikeHint(text, lineAt(text, offset)) || lookalikeHint(text);
    return complain(offset, `${excerpt(key) || 'the file'} ${problem}${hint}`, advice);
  }
  function scalar(node: Scalar, key: string): unknown {
    const { source = '', type, tag } = node;
    if (tag !== undefined)
      refuse(startOf(node), key, 'has a YAML tag', 'Put quotes around a value that starts with !.');
    if (/\p{Surrogate}/u.test(source))
      refuse(startOf(node), key, 'has half of a character', 'Write the character itself.');
    if (type !== 'PLAIN') return source;
    if (IN_SET.test(key)) return fileFact(source, false);
    return isNull(source) ? null : source;
  }

  const document = parseYaml(text, { schema: 'failsafe', mostTokens: 6 * MOST_VALUES }, complain);
  requireQuotes(text, document, complain);
  requireUtf8(text, document, complain);
  const offsets = new Map<string, number>();
  const top = yamlValues(document, {
    mostValues: MOST_VALUES,
    blank: null,
    lastMergeWins: false,
    name(key) {
      if (!isScalar(key))
        return complain(
          startOf(key),
          'a name must be plain text',
          "Put quotes around a value such as '%{node}'.",
        );
      return key.source === '<<' && key.type === 'PLAIN' ? undefined : (key.source ?? '');
    },
    scalar,
    meet: (key, offset) => void offsets.set(key, offset),
    tooLarge: (offset) =>
      complain(
        offset,
        `the file has more than ${MOST_VALUES} values, or nests too deeply`,
        'Look for aliases that repeat each other.',
      ),
    refuse,
  });
  return new Written(top ?? {}, '', (key, problem, advice) =>
    refuse(offsets.get(key) ?? 0, key, problem, advice),
  );
}
