// Regular expressions, as RE2 reads them. It never backtracks, so a match has a known cost.
import { RE2JS } from 're2js';
import { ConnectError, LimitError, type Work } from './faults.js';
import { CONNECT_LIMITS } from './limits.js';

const LARGEST_PROGRAM = 5000;
/** A Unicode class, or a range that may be wide. Each takes long to compile, yet adds nothing to the program's size. */
const WIDE_CLASS = /\\p|-(?:\\x|[^ -~])/gi;

/** A test of whether the pattern matches all of a text, or any part. */
export function matcherOf(source: string, extent: 'whole' | 'part', work: Work): (text: string) => boolean {
  const { at, budget } = work;
  if (source.length > CONNECT_LIMITS.patternLength)
    throw new LimitError(at, `this pattern is longer than ${CONNECT_LIMITS.patternLength} characters`);
  budget.spend(at, 10 * source.length + 4500 * (source.match(WIDE_CLASS)?.length ?? 0));
  let compiled: RE2JS;
  try {
    compiled = RE2JS.compile(source);
  } catch {
    const advice =
      'Check its brackets and repeats. It cannot look ahead or behind, or refer back to a group.';
    throw new ConnectError(at, 'this pattern is not valid', advice);
  }
  const size = compiled.programSize();
  if (size > LARGEST_PROGRAM) throw new LimitError(at, 'this pattern repeats too much');
  budget.spend(at, 10 * size);
  return (text) => {
    budget.spendOnText(at, (text.length * size) / 8);
    const matcher = compiled.matcher(text);
    return extent === 'whole' ? matcher.matches() : matcher.find();
  };
}
