// JSON from Puppet, whose numbers JSON.parse would change. `factsToJson` writes it back.
import { visit } from 'jsonc-parser';
import { DEEPEST_FACT, type Facts } from './facts.js';
import { setFact } from './paths.js';
import { fileFact } from './scalars.js';

/** Leaves room for what wraps a value. */
const DEEPEST = DEEPEST_FACT + 8;

/** As JSON.parse, but with an ExactNumber where one is needed. Throws a SyntaxError, also for deep nesting. */
export function parseExactJson(text: string): unknown {
  const top: unknown[] = [];
  const open: (unknown[] | Facts)[] = [top];
  let name = '';
  function add(value: unknown): void {
    const holder = open.at(-1) ?? top;
    if (Array.isArray(holder)) holder.push(value);
    else setFact(holder, [name], value);
  }
  function begin(holder: unknown[] | Facts): void {
    add(holder);
    if (open.push(holder) > DEEPEST) throw new SyntaxError('It is nested too deeply.');
  }
  const visitor: Parameters<typeof visit>[1] = {
    onObjectBegin: () => begin({}),
    onArrayBegin: () => begin([]),
    onObjectEnd: () => void open.pop(),
    onArrayEnd: () => void open.pop(),
    onObjectProperty: (property) => void (name = property),
    onLiteralValue: (value: unknown, offset, length) =>
      add(typeof value === 'number' ? fileFact(text.slice(offset, offset + length), true) : value),
    onError(): never {
      throw new SyntaxError('It is not whole, valid JSON.');
    },
  };
  visit(text, visitor, { disallowComments: true });
  return top[0];
}
