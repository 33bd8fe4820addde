// Ruby's operators, apart from `and` and `or`, which need not look at both sides.
import { ConnectError, type Place, type Work } from './faults.js';
import type { Operator } from './syntax.js';
import { type Value, identityOf, inRange, isNumber, kindOf, payFor } from './values.js';

type Arithmetic = Exclude<Operator, 'and' | 'or'>;

export function isTrue(value: Value): boolean {
  return value !== null && value !== false;
}

export function operate(operator: Arithmetic, left: Value, right: Value, work: Work): Value {
  payFor([left, right], work);
  const result =
    isNumber(left) && isNumber(right)
      ? calculate(operator, left, right, work.at)
      : combine(operator, left, right, work);
  if (result !== undefined) return result;
  throw new ConnectError(work.at, `"${operator}" cannot be used on ${kindOf(left)} and ${kindOf(right)}`);
}

function calculate(
  operator: Arithmetic,
  left: bigint | number,
  right: bigint | number,
  at: Place,
): Value | undefined {
  if (operator === '/' && Number(right) === 0) throw new ConnectError(at, 'this divides by zero');
  if (typeof left === 'bigint' && typeof right === 'bigint') {
    // Ruby rounds down, and JavaScript towards zero.
    if (operator === '/') return inRange((left - (((left % right) + right) % right)) / right, at);
    return inRange(
      { '+': left + right, '-': left - right, '*': left * right, '^': left ^ right }[operator],
      at,
    );
  }
  if (operator === '^') return undefined;
  const [one, other] = [Number(left), Number(right)];
  return inRange({ '+': one + other, '-': one - other, '*': one * other, '/': one / other }[operator], at);
}

function combine(operator: Arithmetic, left: Value, right: Value, work: Work): Value | undefined {
  if (operator === '^' && (left === null || typeof left === 'boolean')) return isTrue(left) !== isTrue(right);
  if (typeof left !== 'string' && !Array.isArray(left)) return undefined;
  if (operator === '*' && typeof right === 'bigint' && right >= 0n) {
    const times = left.length === 0 ? 0 : Number(right);
    work.budget.spend(work.at, left.length * times);
    return typeof left === 'string' ? left.repeat(times) : Array<Value[]>(times).fill(left).flat();
  }
  if (typeof left === 'string')
    return operator === '+' && typeof right === 'string' ? left + right : undefined;
  if (!Array.isArray(right)) return undefined;
  if (operator === '+') return [...left, ...right];
  const unwanted = new Set(right.map(identityOf));
  return operator === '-' ? left.filter((item) => !unwanted.has(identityOf(item))) : undefined;
}
