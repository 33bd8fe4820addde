import { isAscii } from '../../../basics/text.js';

export type CharacterTest = (character: string) => boolean;

const matching =
  (pattern: RegExp): CharacterTest =>
  (character) =>
    pattern.test(character);

export const isWordCharacter = matching(/[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}]/u);

/** In Ruby these are ASCII only, unlike `\b` and the bracket classes. */
export const SHORTHANDS: ReadonlyMap<string, CharacterTest> = new Map(
  Object.entries({ d: /[0-9]/, w: /\w/, s: /[ \t\r\n\f\v]/, h: /[0-9a-fA-F]/ }).flatMap(
    ([letter, pattern]): [string, CharacterTest][] => [
      [letter, matching(pattern)],
      [letter.toUpperCase(), (character) => !pattern.test(character)],
    ],
  ),
);

export const BRACKET_CLASSES: ReadonlyMap<string, CharacterTest> = new Map(
  Object.entries({
    alpha: matching(/\p{Alphabetic}/u),
    alnum: matching(/[\p{Alphabetic}\p{Nd}]/u),
    digit: matching(/\p{Nd}/u),
    xdigit: matching(/[0-9a-fA-F]/),
    upper: matching(/\p{Uppercase}/u),
    lower: matching(/\p{Lowercase}/u),
    space: matching(/\p{White_Space}/u),
    blank: matching(/[\t\p{Zs}]/u),
    word: isWordCharacter,
  }),
);

export const CONTROL_ESCAPES: ReadonlyMap<string, string> = new Map(
  Object.entries({ n: '\n', t: '\t', r: '\r', f: '\f', v: '\v', a: '\x07', e: '\x1b' }),
);

export function ignoringCase(test: CharacterTest): CharacterTest {
  return (character) =>
    isAscii(character) ? test(character.toLowerCase()) || test(character.toUpperCase()) : test(character);
}
