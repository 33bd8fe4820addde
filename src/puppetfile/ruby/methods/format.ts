import { lookUp } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { inspect, joinTexts, toText } from '../to-text.js';
import { Sym, type Value, checkLength } from '../values.js';
import { type Call, asHash, asInteger } from './method.js';

const PIECE = /[^%]+|%%|%\{(\w+)\}|%(?:<(\w+)>)?([-0]?)([1-9]\d*)?([sdip])|%/g;

/** Ruby's `format`, for %s, %d, %p and named references, with a width. */
export function format(template: string, values: readonly Value[], call: Call): string {
  let used = 0;
  const positional = (): Value => {
    if (used >= values.length) throw new RubyError('ArgumentError', 'too few arguments for the format');
    return values[used++] ?? null;
  };
  const named = (name: string): Value => {
    const value = lookUp(asHash(call, values[0] ?? null), new Sym(name), call.budget);
    if (value === undefined) throw new RubyError('KeyError', `key{${name}} not found`);
    return value;
  };
  return joinTexts(template.matchAll(PIECE), ([piece, plainName, name, flag = '', width = '0', letter]) => {
    call.budget.spend();
    if (piece === '%') throw unsupported('this format', 'Use %s, %d, %p or %{name}.');
    if (plainName !== undefined) return toText(named(plainName), call.budget);
    if (letter === undefined) return piece === '%%' ? '%' : piece;
    return field(name === undefined ? positional() : named(name), flag + letter, Number(width), call);
  });
}

function field(value: Value, style: string, width: number, call: Call): string {
  checkLength(width);
  const isNumber = /[di]/.test(style);
  const text = (style.endsWith('p') ? inspect : toText)(
    isNumber ? asInteger(call, value) : value,
    call.budget,
  );
  const missing = Math.max(0, width - [...text].length);
  if (isNumber && style.startsWith('0')) return text.replace(/^-?/, `$&${'0'.repeat(missing)}`);
  return style.startsWith('-') ? text + ' '.repeat(missing) : ' '.repeat(missing) + text;
}
