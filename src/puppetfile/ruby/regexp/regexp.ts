import { isAscii } from '../../../basics/text.js';
import type { Budget } from '../budget.js';
import { RubyError, unsupported } from '../errors.js';
import { Builtin, type Str, str } from '../values.js';
import { Matcher, type Span } from './matcher.js';
import { type Instruction, PatternCompiler } from './program.js';
import { PatternReader } from './syntax.js';

export class Regexp extends Builtin {
  readonly className = 'Regexp';
  /** The name of each capture, from the first. */
  readonly names: (string | null)[];
  private readonly groups: number[];
  private readonly program: Instruction[];
  private readonly ignoresCase: boolean;

  /** `flags` are letters of `mix`, in that order. */
  constructor(
    readonly source: string,
    readonly flags: string,
    private readonly budget: Budget,
  ) {
    super();
    budget.spend(source.length);
    const reader = new PatternReader(source);
    this.program = new PatternCompiler(budget).compile(reader.read(flags));
    this.ignoresCase = reader.ignoresCase;
    const anyNamed = reader.names.some((name) => name !== null);
    this.groups = reader.names.flatMap((name, index) => (anyNamed && name === null ? [] : [index + 1]));
    this.names = this.groups.map((index) => reader.names[index - 1] ?? null);
  }

  static escape(text: string): string {
    return text
      .replace(/[.*?+^$|\\(){}[\]\- #]/g, '\\$&')
      .replace(/[\n\r\t\f\v]/g, (control) => `\\${'nrtfv'.charAt('\n\r\t\f\v'.indexOf(control))}`);
  }

  match(text: string): MatchData | null {
    const [first = null] = this.matches(text);
    return first;
  }

  /** Every match, as `gsub` and `scan` find them. */
  *matches(text: string): Generator<MatchData> {
    this.budget.spendOnText(text.length);
    if (this.ignoresCase) this.refuseUnicodeFolding(text);
    const characters = [...text];
    const matcher = new Matcher(characters, this.budget);
    for (let from = 0; ;) {
      const spans = matcher.search(this.program, from, this.groups);
      if (spans === null) return;
      this.budget.spend(spans.length);
      yield new MatchData(this.names, characters, spans, this.budget);
      const [[start, end]] = spans;
      from = end === start ? end + 1 : end;
    }
  }

  /** Ruby lets /ss/i match "ß". We fold only ASCII, so we stop where that could matter. */
  private refuseUnicodeFolding(text: string): void {
    for (const character of new Set(text.match(/\P{ASCII}/gu))) {
      const folded = character.toLowerCase().toUpperCase().toLowerCase();
      const [first = ''] = folded;
      const couldMatch =
        isAscii(first) &&
        (this.source.toLowerCase().includes(folded) || (folded.length === 1 && this.source.includes('[')));
      if (couldMatch || /\[:(?:upper|lower):/.test(this.source))
        throw unsupported(`ignoring the case of "${character}"`);
    }
  }
}

export class MatchData extends Builtin {
  readonly className = 'MatchData';
  readonly start: number;
  readonly end: number;

  constructor(
    readonly names: readonly (string | null)[],
    private readonly characters: readonly string[],
    private readonly spans: readonly [Span, ...(Span | null)[]],
    private readonly budget: Budget,
  ) {
    super();
    [this.start, this.end] = spans[0];
  }

  /** Part of the text that was searched, by characters. */
  slice(start: number, end?: number): string {
    const part = this.characters.slice(start, end);
    this.budget.spendOnText(part.length);
    return part.join('');
  }

  group(which: number | string): Str | null {
    const index = typeof which === 'number' ? which : this.names.indexOf(which) + 1;
    if (index === 0 && which !== 0) throw new RubyError('IndexError', `no group is named ${which}`);
    const span = this.spans.at(index);
    return span ? str(this.slice(...span)) : null;
  }

  get captures(): (Str | null)[] {
    return this.names.map((_name, index) => this.group(index + 1));
  }
}
