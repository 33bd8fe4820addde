// One comparison of one row, with PuppetDB's answers for what is missing or of another kind.
import type { Facts } from '../facts/facts.js';
import type { Comparison, Condition } from './ast.js';
import type { Field } from './fields.js';
import { compareWhole, holds, isNumber, isPosition, keyOf, textOf, valueAt, weightOf } from './values.js';

/** Undefined is neither: the row is left out, under a negation too. */
export type Truth = boolean | undefined;

/** Undefined if the row has none. */
export function valueOf(columns: Facts, { column, kind, path }: Field, digitsArePositions = false): unknown {
  return kind === 'text'
    ? (columns[column] ?? undefined)
    : valueAt(columns[column], path, digitsArePositions);
}

function hasIndex({ path }: Field): boolean {
  return path.some((step) => typeof step === 'number');
}

/**
 * For some tests, PuppetDB also demands that the fact or parameter exists, and a `!` right before them does not turn
 * that round. A fact that is shared in parts is taken to exist.
 */
export function lacksSubject(condition: Condition, columns: Facts): boolean {
  if (condition.operator === 'not') return lacksSubject(condition.part, columns);
  if (!('field' in condition) || condition.field.kind !== 'map') return false;
  const { operator, field } = condition;
  if (operator === 'in' || operator === 'null' || (operator === '=' && !hasIndex(field))) return false;
  if (field.column === 'facts' && !field.path.slice(1).every(isPosition)) return false;
  return valueAt(columns[field.column], field.path.slice(0, 1)) === undefined;
}

function equals(value: unknown, field: Field, wanted: unknown): Truth {
  if (field.kind === 'tags') return holds(value, [wanted]);
  if (field.kind === 'map' && !field.path.some(isPosition)) return holds(value, wanted);
  return value === undefined ? undefined : compareWhole(value, wanted) === 0;
}

export function compare(test: Comparison, columns: Facts, spend: (steps: number) => void): Truth {
  const { field, operator } = test;
  const value = valueOf(columns, field, (operator === '=' || operator === 'in') && !hasIndex(field));
  spend(weightOf(value) * (operator === '=' ? weightOf(test.value) : 1) + field.path.length);
  if (lacksSubject(test, columns)) return false;
  switch (operator) {
    case '=':
      return equals(value, field, test.value);
    case 'in':
      return value === undefined && field.kind !== 'map' ? undefined : test.keys.has(keyOf(value));
    case 'null':
      if (field.kind === 'text') return value === undefined;
      return value === undefined ? undefined : value === null;
    case '~':
      if (value === undefined || value === null) return field.kind === 'text' ? false : undefined;
      return (field.kind === 'tags' ? (value as string[]) : [textOf(value)]).some((text) =>
        test.pattern.matches(text, spend),
      );
    default: {
      if (value === undefined) return undefined;
      if (field.kind === 'value' && !isNumber(value)) return false;
      const order = compareWhole(value, test.value);
      return order === 0 ? operator.endsWith('=') : order < 0 === operator.startsWith('<');
    }
  }
}
