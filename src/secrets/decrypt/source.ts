// An encrypted data file as text with places, so that values can be replaced and Ruby still reads the rest as it was written.
import { createHash } from 'node:crypto';
import { type Document, type Scalar, isCollection, visit } from 'yaml';
import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { excerpt, lineAt } from '../../basics/text.js';
import { type YamlOptions, parseYaml } from '../../basics/yaml.js';

const MOST_TOKENS = 1_000_000;
/** What YAML forbids, or takes for the end of a line, and JSON leaves as it is. */
const NEEDS_ESCAPE = /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;

export interface Value {
  node: Scalar;
  text: string;
  start: number;
  end: number;
  isKey: boolean;
  /** Between brackets or braces. */
  inFlow: boolean;
}

export interface Edit {
  start: number;
  end: number;
  text: string;
}

export class Source {
  readonly text: string;
  readonly document: Document;

  constructor(
    content: Uint8Array,
    readonly file: string,
    options: Omit<YamlOptions, 'mostTokens'>,
  ) {
    this.text = decodeText(content, { file: excerpt(file), exact: true });
    // Ruby reads the first document alone, and a last line of dashes is a common slip.
    this.document = parseYaml(
      this.text.replace(/\n---\s*$/, '\n'),
      { ...options, mostTokens: MOST_TOKENS },
      (offset, reason, advice) => {
        throw this.fault(offset, reason, advice);
      },
    );
  }

  fault(offset: number, reason: string, advice: string): PupistryError {
    const line = lineAt(this.text, offset);
    return new PupistryError(`${excerpt(this.file)}:${line}: ${reason}.`, { advice, at: { line, reason } });
  }

  /** In the order of the text. An alias is none: it follows its anchor. */
  scalars(): Value[] {
    const found: Value[] = [];
    visit(this.document, {
      Scalar(role, node, path) {
        const [start = 0, end = 0] = node.range ?? [];
        const inFlow = path.some((above) => isCollection(above) && above.flow === true);
        found.push({ node, text: node.source ?? '', start, end, isKey: role === 'key', inFlow });
      },
    });
    return found;
  }

  /** `edits` are in the order of the text. */
  edited(edits: readonly Edit[]): Buffer {
    const kept = (position: number): string =>
      this.text.slice(edits[position - 1]?.end ?? 0, edits[position]?.start);
    return Buffer.from(
      edits.map(({ text }, position) => kept(position) + text).join('') + kept(edits.length),
    );
  }

  /** What follows it stays on its line. */
  replacing({ start, end, inFlow }: Pick<Value, 'start' | 'end' | 'inFlow'>, text: string): Edit {
    return { start, end, text: text + (inFlow ? '' : this.text.slice(start, end).replace(/[^\n]+/g, '')) };
  }
}

/** Text that YAML and JSON read alike. */
export function quoted(text: string): string {
  return JSON.stringify(text).replace(
    NEEDS_ESCAPE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** It changes with the ciphertext, so that a diff shows what a change reaches. */
export function standInText(ciphertext: string): string {
  return `STANDIN${createHash('sha256').update(ciphertext).digest('hex').slice(0, 17)}`;
}
