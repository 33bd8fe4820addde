// How large a query may be, and how much work it may cause. docs/queries.md states these.
import { PupistryError } from '../basics/errors.js';

export const QUERY_LIMITS = {
  /** Of PQL. In the AST form, of its texts together, and each item counts as one more. */
  characters: 500_000,
  /** Parentheses, negations and subqueries within each other. */
  depth: 32,
  /** Comparisons and selected fields, in all. A list after `in` is one. */
  terms: 1000,
  /** Characters in a field's name or a regular expression. */
  name: 1000,
  /** One is about one comparison of one row. */
  steps: 50_000_000,
} as const;

/** Counts what is used, and throws once it is more than `most`. */
export function allowance(most: number, problem: string, advice: string): (used: number) => void {
  let left = most;
  return (used) => {
    left -= used;
    if (left < 0) throw new PupistryError(`The query ${problem}.`, { advice });
  };
}

export function tooDeep(): PupistryError {
  return new PupistryError(`The query is nested more than ${QUERY_LIMITS.depth} deep.`, {
    advice: 'Write many alternatives as one list, such as: certname in ["a", "b"]',
  });
}
