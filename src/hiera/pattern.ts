// Ruby's globs, which differ from those of the JavaScript libraries. Matching never backtracks.
import { PupistryError } from '../basics/errors.js';

const MOST_ALTERNATIVES = 1000;

/** Takes one character, at most one, or any number. */
export interface Token {
  accepts(character: string): boolean;
  count: 'one' | 'optional' | 'any';
}

export const ANY_NAME: Token = { accepts: (character) => character !== '/', count: 'any' };
export const ANY_PATH: Token = { accepts: () => true, count: 'any' };

export function literal(wanted: string): Token {
  return { accepts: (character) => character === wanted, count: 'one' };
}

export function escapeGlob(path: string): string {
  return path.replace(/[*?[\]{}\\]/g, '\\$&');
}

/** `{a,b}c` gives `ac` and `bc`, in that order. */
export function expandBraces(glob: string): string[] {
  const done: string[] = [];
  const waiting = [glob];
  for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
    const alternatives = expandFirstBraces(next);
    if (alternatives === undefined) done.push(next);
    else waiting.push(...alternatives.reverse());
    if (done.length + waiting.length > MOST_ALTERNATIVES)
      throw new PupistryError(`its braces stand for more than ${MOST_ALTERNATIVES} patterns.`);
  }
  return done;
}

function expandFirstBraces(glob: string): string[] | undefined {
  const cuts: number[] = [];
  for (let position = 0, depth = 0; position < glob.length; position += 1) {
    const character = glob[position];
    if (character === '\\') position += 1;
    else if (character === '{' && (depth += 1) === 1) cuts.push(position);
    else if (character === ',' && depth === 1) cuts.push(position);
    else if (character === '}' && depth > 0 && (depth -= 1) === 0) {
      const [before, after] = [glob.slice(0, cuts[0]), glob.slice(position + 1)];
      return cuts.map((cut, n) => before + glob.slice(cut + 1, cuts[n + 1] ?? position) + after);
    }
  }
  return undefined;
}

/** To Ruby an escaped dot is a dot, so `\.\.` climbs as `..` does. */
export function withPlainDots(glob: string): string {
  return glob.replace(/\\./gs, (pair) => (pair === '\\.' ? '.' : pair));
}

/** The tokens of one name in a glob whose braces are expanded. */
export function globTokens(name: string): Token[] {
  return [...name.matchAll(/\\(.)|\[([!^]?)((?:\\.|[^\]\\])*)\]|./gsu)].map(([whole, escaped, not, set]) => {
    if (set !== undefined) return characterClass(set, not !== '');
    if (whole === '?') return { ...ANY_NAME, count: 'one' };
    return whole === '*' ? ANY_NAME : literal(escaped ?? whole);
  });
}

function characterClass(set: string, negated: boolean): Token {
  const ranges = [...set.matchAll(/\\?(.)(?:-\\?(.))?/gsu)].map(([, low = '', high = low]) => ({
    low,
    high,
  }));
  const holds = (character: string): boolean =>
    ranges.some(({ low, high }) => [low, high].includes(character) || (low < character && character < high));
  return { accepts: (character) => character !== '/' && holds(character) !== negated, count: 'one' };
}

export function matches(tokens: readonly Token[], text: string): boolean {
  return positionsAfter(tokens, text).includes(tokens.length);
}

/** True if something that starts with the text could match. */
export function mayLeadToMatch(tokens: readonly Token[], text: string): boolean {
  return positionsAfter(tokens, text).length > 0;
}

function positionsAfter(tokens: readonly Token[], text: string): number[] {
  function reach(positions: number[], start: number): number[] {
    // Positions are added in order, so an earlier one has already brought in all that it leads to.
    if (start <= (positions.at(-1) ?? -1)) return positions;
    let position = start;
    while ((tokens[position]?.count ?? 'one') !== 'one') positions.push(position++);
    positions.push(position);
    return positions;
  }
  let positions = reach([], 0);
  for (const character of text) {
    const next: number[] = [];
    for (const position of positions) {
      const token = tokens[position];
      if (token?.accepts(character) === true) reach(next, token.count === 'any' ? position : position + 1);
    }
    if (next.length === 0) return next;
    positions = next;
  }
  return positions;
}
