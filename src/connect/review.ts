// What is wrong with a file that parses, whichever node reads it.
import { excerpt } from '../basics/text.js';
import { Budget, ConnectError } from './faults.js';
import { iterate } from './iterators.js';
import { pathOf } from './paths.js';
import { matcherOf } from './pattern.js';
import { hostAttributes } from './resolve.js';
import { refuseSecretToken } from './secret-tokens.js';
import { checkSelector } from './selectors.js';
import { type Import, type ObjectExpression, type Statement, expressionsIn, flattened } from './syntax.js';

export function unsupportedSource({ at, source }: Import): ConnectError {
  const advice = "Write import from yaml('FILE').";
  if (source === 'yaml') return new ConnectError(at, 'yaml takes one argument', advice);
  return new ConnectError(at, `importing from ${excerpt(source)} is not supported`, advice);
}

/** Throws for the first fault. */
export function review(statements: readonly Statement[]): void {
  const budget = new Budget();
  for (const one of flattened(statements))
    if (one.kind === 'import' && pathOf(one) === undefined) throw unsupportedSource(one);
  for (const one of expressionsIn(statements)) {
    if (one.kind === 'scalar') refuseSecretToken(one.value, one.at);
    if (one.kind === 'text')
      refuseSecretToken(
        one.pieces.filter((piece) => typeof piece === 'string'),
        one.at,
      );
    if (one.kind === 'selected') one.selectors.forEach(checkSelector);
    if (one.kind === 'matching') matcherOf(one.pattern, 'whole', { at: one.at, budget });
    if (one.kind === 'object') reviewObject(one, budget);
  }
}

function reviewObject({ at, type, title, iterators }: ObjectExpression, budget: Budget): void {
  const isFixed = (bound: { kind: string; value?: unknown }): boolean =>
    bound.kind === 'scalar' && !String(bound.value).includes('%{');
  if (type === 'host' && title.kind === 'scalar' && isFixed(title)) hostAttributes(String(title.value), at);
  for (const { at, from, to, step = { kind: 'scalar', value: 1n } as const } of iterators) {
    if (from.kind === 'scalar' && to.kind === 'scalar' && step.kind === 'scalar' && [from, to].every(isFixed))
      iterate(from.value, to.value, step.value, { at, budget });
  }
}
