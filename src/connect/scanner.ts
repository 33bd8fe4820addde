// Takes Connect's words and signs from a text, as the parser asks for them.
import { lookalikeHint } from '../basics/text.js';
import { ConnectError, type Place } from './faults.js';

const BLANK = /[ \t\n\f\v]+|#[^\n]*/y;

export class Scanner {
  /** Where the next word or sign is. */
  at: Place;
  #offset = 0;
  #previous: Place;

  constructor(
    private readonly text: string,
    private readonly start: Place,
  ) {
    this.at = this.#previous = start;
    this.#moveTo(0);
  }

  get ended(): boolean {
    return this.#offset === this.text.length;
  }

  /** Every pattern is sticky. */
  sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.#offset;
    return pattern.test(this.text);
  }

  take(pattern: RegExp): string | undefined {
    if (!this.sees(pattern)) return undefined;
    const taken = this.text.slice(this.#offset, pattern.lastIndex);
    this.#moveTo(pattern.lastIndex);
    return taken;
  }

  need(pattern: RegExp, what: string, advice?: string): string {
    return this.take(pattern) ?? this.expected(what, advice);
  }

  /** What lies between two of the next character. A backslash lets one through, and stays. */
  takeQuoted(): string {
    const { text } = this;
    const quote = text.charAt(this.#offset);
    let end = this.#offset + 1;
    while (end < text.length && text[end] !== quote) end += text[end] === '\\' ? 2 : 1;
    if (end >= text.length) {
      const advice = `Add the ${quote} that ends it. One after a backslash does not count.`;
      throw new ConnectError(this.at, `the ${quote} here is never closed${this.#hint()}`, advice);
    }
    const inner = text.slice(this.#offset + 1, end);
    this.#moveTo(end + 1);
    return inner;
  }

  expected(what: string, advice?: string): never {
    const place = this.ended ? this.#previous : this.at;
    throw new ConnectError(place, `expected ${what}${this.#hint() || this.#found()}`, advice);
  }

  /** A word or a number may be a password, and is not named. */
  #found(): string {
    const next = this.text.charAt(this.#offset);
    if (next === '') return ' before the end';
    if (/[\w'"]/.test(next)) return '';
    return /[!-~]/.test(next) ? `, and not "${next}"` : ', and not a character that needs quotes around it';
  }

  /** The lines of what stands in `${...}` are not the file's. */
  #hint(): string {
    return this.start.line === 1 ? lookalikeHint(this.text, this.#previous.line, this.at.line) : '';
  }

  #moveTo(offset: number): void {
    const from = this.#offset;
    this.#offset = offset;
    while (this.sees(BLANK)) this.#offset = BLANK.lastIndex;
    let { line } = this.at;
    for (let position = from; position < this.#offset; position += 1)
      if (this.text[position] === '\n') line += 1;
    this.#previous = this.at;
    if (line !== this.at.line) this.at = { file: this.at.file, line };
  }
}
