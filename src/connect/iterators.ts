// The values of `iterate n from A to B step C`.
import { ConnectError, LimitError, type Place, type Work } from './faults.js';
import { CONNECT_LIMITS } from './limits.js';
import type { Value } from './values.js';

const LONGEST_BOUND = 200;
const AFTER_LAST: Readonly<Record<string, [same: string, added: string]>> = {
  9: ['0', '1'],
  z: ['a', 'a'],
  Z: ['A', 'A'],
};

export function iterate(from: Value, to: Value, step: Value, work: Work): string[] {
  const { at } = work;
  if (typeof step !== 'bigint' || step < 1n)
    throw new ConnectError(at, 'a step must be a whole number above 0');
  const values: string[] = [];
  for (const value of sequence(from, to, step, work)) {
    work.budget.spendOnText(at, value.length);
    if (values.push(value) > CONNECT_LIMITS.iterations) throw tooMany(at);
  }
  return values;
}

function tooMany(at: Place): LimitError {
  return new LimitError(
    at,
    `this iterator does not reach its end within ${CONNECT_LIMITS.iterations} values`,
  );
}

function* sequence(from: Value, to: Value, step: bigint, work: Work): Generator<string> {
  const { at, budget } = work;
  if (typeof from === 'bigint' && typeof to === 'bigint') {
    for (let number = from; number <= to; number += step) yield String(number);
    return;
  }
  if (!isBound(from) || !isBound(to))
    throw new ConnectError(
      at,
      'an iterator goes between two whole numbers, or two short texts with a letter or digit',
    );
  // Ruby would go from 10.0.0.9 to 10.0.1.0.
  const [[stem, first], [otherStem, last]] = [withNumber(from), withNumber(to)];
  if (stem === otherStem && first !== '' && last !== '') {
    for (const number of sequence(BigInt(first), BigInt(last), step, work))
      yield stem + number.padStart(first.length, '0');
    return;
  }
  for (let [text, count] = [from, 0n]; count < 100n * BigInt(CONNECT_LIMITS.iterations); count += 1n) {
    if (count % step === 0n) yield text;
    if (text === to) return;
    budget.spend(at, text.length);
    text = successor(text);
  }
  throw tooMany(at);
}

function isBound(value: Value): value is string {
  return typeof value === 'string' && value.length <= LONGEST_BOUND && /[a-z\d]/i.test(value);
}

function withNumber(text: string): [stem: string, digits: string] {
  const cut = text.search(/\d*$/);
  return [text.slice(0, cut), text.slice(cut)];
}

/** Ruby's `succ`. A carry passes other signs, but not on its way from a digit to a letter, or back. */
function successor(text: string): string {
  const characters = [...text];
  let [carried, added] = [-1, ''];
  for (let position = characters.length - 1; position >= 0; position -= 1) {
    const character = characters[position] ?? '';
    if (!/[a-z\d]/i.test(character)) continue;
    if (carried > position + 1 && /\d/.test(character) !== (added === '1')) break;
    const wrapped = AFTER_LAST[character];
    characters[position] = wrapped?.[0] ?? String.fromCharCode(character.charCodeAt(0) + 1);
    if (wrapped === undefined) return characters.join('');
    [carried, added] = [position, wrapped[1]];
  }
  return characters.toSpliced(carried, 0, added).join('');
}
