import { isAscii } from '../../../basics/text.js';
import { PUPPETFILE_LIMITS } from '../../limits.js';
import { type RubyProblem, pastLimit, unsupported } from '../errors.js';
import {
  BRACKET_CLASSES,
  CONTROL_ESCAPES,
  type CharacterTest,
  SHORTHANDS,
  ignoringCase,
} from './characters.js';

export type Anchor = '^' | '$' | 'A' | 'z' | 'Z' | 'b' | 'B';

export type Pattern =
  | { kind: 'character'; test: CharacterTest; cost: number }
  | { kind: 'anchor'; anchor: Anchor }
  | { kind: 'sequence' | 'choice'; parts: Pattern[] }
  | { kind: 'group'; index: number | null; body: Pattern }
  | { kind: 'repeat'; min: number; max: number; lazy: boolean; body: Pattern }
  | { kind: 'look'; behind: boolean; negated: boolean; body: Pattern }
  | { kind: 'atomic'; body: Pattern }
  | { kind: 'backreference'; index: number };

const QUANTIFIER = /[*+?]|\{(?:(\d+)|(\d+),(\d*)|,(\d+))\}/y;

function refusal(what: string): RubyProblem {
  return unsupported(`${what} in a regular expression`);
}

/** Reads the common part of Ruby's regular expressions, and refuses the rest. Flags are letters of `imx`. */
export class PatternReader {
  /** The name of each capture, from the first. */
  readonly names: (string | null)[] = [];
  ignoresCase = false;
  private readonly unnamed: { index: number | null }[] = [];
  private hasNumberedReference = false;
  private position = 0;
  private depth = 0;

  constructor(private readonly source: string) {}

  read(flags: string): Pattern {
    const pattern = this.choice(flags);
    if (this.position < this.source.length) throw refusal('an unmatched ")"');
    if (this.names.some((name) => name !== null)) {
      if (this.hasNumberedReference) throw refusal('a numbered reference beside named groups');
      // Once any group has a name, the others do not capture.
      for (const group of this.unnamed) group.index = null;
    }
    return pattern;
  }

  private take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.position;
    const found = token.exec(this.source);
    if (found !== null) this.position = token.lastIndex;
    return found;
  }

  private next(): string {
    const character = this.take(/./suy)?.[0];
    if (character === undefined) throw refusal('an unclosed "[" or a final "\\"');
    return character;
  }

  private choice(flags: string): Pattern {
    if (++this.depth > PUPPETFILE_LIMITS.patternDepth) {
      throw pastLimit(`a regular expression nests more than ${PUPPETFILE_LIMITS.patternDepth} deep`);
    }
    this.ignoresCase ||= flags.includes('i');
    const parts = [this.sequence(flags)];
    while (this.take(/\|/y)) parts.push(this.sequence(flags));
    this.depth--;
    return { kind: 'choice', parts };
  }

  private sequence(flags: string): Pattern {
    const parts: Pattern[] = [];
    for (
      this.skipComments(flags);
      !/^[|)]?$/.test(this.source.charAt(this.position));
      this.skipComments(flags)
    ) {
      // A bare (?i) holds to the end of its group, across any "|".
      const switched = this.take(/\(\?([imx]*)(?:-([imx]+))?\)/y);
      parts.push(switched ? this.choice(withFlags(flags, switched)) : this.repeated(this.atom(flags), flags));
    }
    return { kind: 'sequence', parts };
  }

  private skipComments(flags: string): void {
    const comment = flags.includes('x') ? /\(\?#[^)\\]*\)|[ \t\n\r\f]+|#[^\n]*/y : /\(\?#[^)\\]*\)/y;
    while (this.take(comment));
  }

  private repeated(body: Pattern, flags: string): Pattern {
    this.skipComments(flags);
    const quantifier = this.take(QUANTIFIER);
    if (quantifier === null) return body;
    const [text, exact, from, to, upTo] = quantifier;
    const min = Number(exact ?? from ?? (text === '+' ? 1 : 0));
    const max = text === '?' ? 1 : Number(exact ?? upTo ?? (to || Infinity));
    if (min > max) throw refusal(`the count ${text}`);
    // After {n}, "?" is not lazy, and after any count "+" is not possessive. Both are left to be refused.
    const lazy = exact === undefined && this.take(/\?/y) !== null;
    const repeat: Pattern = { kind: 'repeat', min, max, lazy, body };
    return !lazy && text.length === 1 && this.take(/\+/y) ? { kind: 'atomic', body: repeat } : repeat;
  }

  private atom(flags: string): Pattern {
    if (this.take(QUANTIFIER)) throw refusal('a repeat of nothing, or of a repeat,');
    if (this.take(/\(/y)) return this.group(flags);
    if (this.take(/\[/y)) return this.characterClass(flags);
    if (this.take(/\./y))
      return {
        kind: 'character',
        test: flags.includes('m') ? () => true : (found) => found !== '\n',
        cost: 0,
      };
    const anchor = this.take(/([$^])|\\([AzZbB])/y);
    if (anchor) return { kind: 'anchor', anchor: (anchor[1] ?? anchor[2]) as Anchor };
    const reference = this.take(/\\(?:([1-9])(?!\d)|k<(\w+)>)/y);
    if (reference) return this.backreference(reference, flags);
    const item = this.item(flags);
    const test: CharacterTest = typeof item === 'string' ? (found) => found === item : item;
    return { kind: 'character', test: flags.includes('i') ? ignoringCase(test) : test, cost: 0 };
  }

  private backreference([text, number, name = '']: RegExpExecArray, flags: string): Pattern {
    this.hasNumberedReference ||= number !== undefined;
    const index = number === undefined ? this.names.indexOf(name) + 1 : Number(number);
    if (index === 0 || index > this.names.length || flags.includes('i')) throw refusal(`this ${text}`);
    return { kind: 'backreference', index };
  }

  private group(flags: string): Pattern {
    const switched = this.take(/\?([imx]*)(?:-([imx]+))?:/y);
    if (switched) return this.closed(withFlags(flags, switched));
    const look = this.take(/\?(<?)([=!])/y);
    if (look)
      return { kind: 'look', behind: look[1] === '<', negated: look[2] === '!', body: this.closed(flags) };
    if (this.take(/\?>/y)) return { kind: 'atomic', body: this.closed(flags) };
    const name = this.take(/\?<([A-Za-z_]\w*)>/y)?.[1] ?? null;
    if (name === null && this.take(/\?/y)) throw refusal('this kind of group');
    if (name !== null && this.names.includes(name)) throw refusal(`a second group named ${name}`);
    const index = this.names.push(name);
    const group: Pattern = { kind: 'group', index, body: this.closed(flags) };
    if (name === null) this.unnamed.push(group);
    return group;
  }

  private closed(flags: string): Pattern {
    const body = this.choice(flags);
    if (!this.take(/\)/y)) throw refusal('an unclosed "("');
    return body;
  }

  private characterClass(flags: string): Pattern {
    const negated = this.take(/\^/y) !== null;
    const tests: CharacterTest[] = [];
    do tests.push(this.classMember(flags));
    while (!this.take(/\]/y));
    const anyOf: CharacterTest = (found) => tests.some((test) => test(found));
    const test = flags.includes('i') ? ignoringCase(anyOf) : anyOf;
    return { kind: 'character', test: (found) => test(found) !== negated, cost: tests.length / 8 };
  }

  private classMember(flags: string): CharacterTest {
    const bracket = this.take(/\[:(\w+):\]/y);
    const named = BRACKET_CLASSES.get(bracket?.[1] ?? '');
    if (bracket && !named) throw refusal(bracket[0]);
    if (!named && this.take(/\[|&&/y)) throw refusal('a class inside a class');
    const from = named ?? this.item(flags);
    if (!this.take(/-(?!\])/y)) return typeof from === 'string' ? (found) => found === from : from;
    const to = this.take(/\[/y) ?? this.item(flags);
    if (typeof from !== 'string' || typeof to !== 'string') throw refusal('a range to or from a class');
    const [low, high] = [codeOf(from), codeOf(to)];
    if (low > high) throw refusal('a backward range');
    return (found) => codeOf(found) >= low && codeOf(found) <= high;
  }

  /** One character, or a shorthand such as \d. */
  private item(flags: string): string | CharacterTest {
    const item = this.take(/\\/y) ? this.escape() : this.next();
    if (typeof item === 'string' && flags.includes('i') && !isAscii(item)) {
      throw refusal('ignoring the case of a letter outside ASCII');
    }
    return item;
  }

  private escape(): string | CharacterTest {
    const code = this.take(/x([0-7][\da-fA-F])|u([\da-fA-F]{4})/y);
    if (code) return String.fromCodePoint(parseInt(code[1] ?? code[2] ?? '', 16));
    const letter = this.next();
    const known = SHORTHANDS.get(letter) ?? CONTROL_ESCAPES.get(letter);
    if (known === undefined && /[A-Za-z\d]/.test(letter)) throw refusal(`\\${letter}`);
    return known ?? letter;
  }
}

function codeOf(character: string): number {
  return character.codePointAt(0) ?? 0;
}

function withFlags(flags: string, [, on = '', off = '']: RegExpExecArray): string {
  return [...'imx'].filter((flag) => (flags + on).includes(flag) && !off.includes(flag)).join('');
}
