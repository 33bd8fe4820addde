// One comparison of one row, with PuppetDB's answers for what is missing or of another kind.
import type { Facts } from '../facts/facts.js';
import type { Comparison } from './ast.js';
import type { Field } from './fields.js';
import { compareWhole, holds, isNumber, isPosition, keyOf, textOf, valueAt, weightOf } from './values.js';

/** Undefined is neither: the row is left out, under a negation too. */
export type Truth = boolean | undefined;

/** Undefined if the row has none. */
export function valueOf(columns: Facts, { column, kind, path }: Field, digitsArePositions = true): unknown {
  return kind === 'text'
    ? (columns[column] ?? undefined)
    : valueAt(columns[column], path, digitsArePositions);
}

/** PuppetDB first tests that the fact or parameter exists, and only then looks into it. */
function whenMissing(columns: Facts, { column, kind, path }: Field): Truth {
  return kind === 'map' && valueAt(columns[column], path.slice(0, 1)) === undefined ? false : undefined;
}

function equals(columns: Facts, field: Field, wanted: unknown): Truth {
  const byIndex = field.path.some((step) => typeof step === 'number');
  const value = valueOf(columns, field, !byIndex);
  if (field.kind === 'tags') return holds(value, [wanted]);
  if (field.kind === 'map' && !field.path.some(isPosition)) return holds(value, wanted);
  if (value === undefined) return byIndex ? whenMissing(columns, field) : undefined;
  return compareWhole(value, wanted) === 0;
}

export function compare(test: Comparison, columns: Facts, spend: (steps: number) => void): Truth {
  const { field } = test;
  const value = valueOf(
    columns,
    field,
    test.operator === '=' || test.operator === 'in' || test.operator === 'null',
  );
  spend(weightOf(value) * (test.operator === '=' ? weightOf(test.value) : 1) + field.path.length);
  switch (test.operator) {
    case '=':
      return equals(columns, field, test.value);
    case 'in':
      return value === undefined && field.kind !== 'map' ? undefined : test.keys.has(keyOf(value));
    case 'null':
      if (field.kind === 'text') return value === undefined;
      return value === undefined ? undefined : value === null;
    case '~': {
      if (value === undefined || value === null)
        return field.kind === 'text' ? false : whenMissing(columns, field);
      return (field.kind === 'tags' ? (value as string[]) : [textOf(value)]).some((text) => {
        spend(10 + (text.length * test.pattern.size) / 8);
        return test.pattern.matches(text);
      });
    }
    default: {
      if (value === undefined) return whenMissing(columns, field);
      if (field.kind === 'value' && !isNumber(value)) return false;
      const order = compareWhole(value, test.value);
      return order === 0 ? test.operator.endsWith('=') : order < 0 === test.operator.startsWith('<');
    }
  }
}
