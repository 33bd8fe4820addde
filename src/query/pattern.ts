// Regular expressions: the part that PostgreSQL, and so PuppetDB, reads as RE2 does. RE2 never backtracks.
import { RE2JS } from 're2js';
import { PupistryError, messageOf } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { QUERY_LIMITS } from './limits.js';

export interface Pattern {
  /** `spend` is told the cost first. */
  matches(text: string, spend: (steps: number) => void): boolean;
  /** What every text that it matches begins with, case aside. */
  prefix: string;
}

const LARGEST_PROGRAM = 2000;
const FEATURES = /\\.|\(\?.?|\[[.=]|\[:(?:\^|word|ascii)/gs;
/** Others differ: `\b` is a backspace to PostgreSQL. */
const SAME_IN_BOTH = /^(?:\\[dDsSwWnrtfA\W_]|\(\?:)$/;

function refused(source: string, reason: string): PupistryError {
  return new PupistryError(`The regular expression "${excerpt(source)}" ${reason}.`, {
    advice: 'Use classes, groups, |, repeats, ^, $, \\d, \\s, \\w, and (?i) at the start.',
  });
}

function compile(source: string): RE2JS {
  try {
    return RE2JS.compile(source, RE2JS.DOTALL);
  } catch (error) {
    throw refused(
      source,
      `is not valid (${excerpt(messageOf(error).replace(/^error parsing regexp: /, ''))})`,
    );
  }
}

function prefixOf(body: string): string {
  let depth = 0;
  for (const [mark] of body.matchAll(/\\.|[()|[]/gs)) {
    // A class may hold any of these marks, so after one, any bar may be a choice at the top.
    if (mark === '[') depth = -Infinity;
    if (mark === '(' || mark === ')') depth += mark === '(' ? 1 : -1;
    if (mark === '|' && depth <= 0) return '';
  }
  const [, letters = '', repeat] = /^(?:\^|\\A)([\w:]*)([*?{])?/.exec(body) ?? [];
  return repeat === undefined ? letters : letters.slice(0, -1);
}

export function readPattern(source: string): Pattern {
  if (source.length > QUERY_LIMITS.name)
    throw refused(source, `is over ${QUERY_LIMITS.name} characters long`);
  const body = source.replace(/^\(\?i\)/, '');
  // `[.]` is only a dot: PostgreSQL's `[.x.]` and `[=x=]` need a class around them.
  const features = [...body.matchAll(FEATURES)].filter(
    ({ 0: found, index }) => !/^\[[.=]$/.test(found) || /\[\^?\]?[^\]]*$/.test(body.slice(0, index)),
  );
  const other = features.find(([found]) => !SAME_IN_BOTH.test(found));
  if (other !== undefined) throw refused(source, `uses ${excerpt(other[0])}, which is not supported`);
  const compiled = compile(source);
  const size = compiled.programSize();
  if (size > LARGEST_PROGRAM) throw refused(source, 'repeats too much');
  // Many nodes have the same titles and values.
  const known = new Map<string, boolean>();
  function matches(text: string, spend: (steps: number) => void): boolean {
    if (!known.has(text)) {
      spend(100 + (text.length * size) / 2);
      // `test` would keep tens of megabytes of states for each pattern.
      known.set(text, compiled.matcher(text).find());
    }
    return known.get(text) === true;
  }
  return { matches, prefix: prefixOf(body) };
}
