import type { Budget } from './budget.js';
import { pairsOf } from './comparison.js';
import { unsupported } from './errors.js';
import { Exception, RubyClass } from './objects.js';
import { MatchData, Regexp } from './regexp/regexp.js';
import { Float, Hash, Range, Str, Sym, type Value, checkLength, kindOf } from './values.js';

/** Joins the text of each item, and stops as soon as the whole is too long. */
export function joinTexts<T>(items: Iterable<T>, textOf: (item: T) => string, separator = ''): string {
  let joined: string | undefined;
  for (const item of items) {
    joined = (joined === undefined ? '' : joined + separator) + textOf(item);
    checkLength(joined.length);
  }
  return joined ?? '';
}

/** Ruby's `to_s`. */
export function toText(value: Value, budget: Budget): string {
  if (value === null) return '';
  if (typeof value !== 'object') return String(value);
  if (value instanceof Str || value instanceof Float) return value.text;
  if (value instanceof Sym || value instanceof RubyClass) return value.name;
  if (value instanceof Exception) return value.error.message;
  if (value instanceof MatchData) return value.slice(value.start, value.end);
  if (value instanceof Regexp) {
    const off = [...'mix'].filter((flag) => !value.flags.includes(flag)).join('');
    return `(?${value.flags}${off === '' ? '' : '-'}${off}:${value.source})`;
  }
  return inspect(value, budget);
}

/** Ruby's `inspect`, with hashes as Ruby wrote them before 3.4. */
export function inspect(value: Value, budget: Budget, depth = 0): string {
  budget.descend(depth);
  const inner = (item: Value): string => inspect(item, budget, depth + 1);
  if (value === null || typeof value !== 'object') return String(value ?? 'nil');
  if (value instanceof Str) return quoted(value.text);
  if (value instanceof Sym) return inspectSymbol(value.name);
  if (value instanceof Float || value instanceof RubyClass) return toText(value, budget);
  if (value instanceof Range)
    return `${value.first ?? ''}${value.exclusive ? '...' : '..'}${value.last ?? ''}`;
  if (Array.isArray(value)) return `[${joinTexts(value, inner, ', ')}]`;
  if (value instanceof Hash)
    return `{${joinTexts(pairsOf(value), (pair) => pair.map(inner).join('=>'), ', ')}}`;
  throw unsupported(`making text of ${kindOf(value)}`);
}

function quoted(text: string): string {
  const escaped = text.replace(/["\\]|#(?=[{$@])/g, '\\$&').replace(/\p{Cc}/gu, (control) => {
    const letter = 'ntrfvabe'['\n\t\r\f\v\x07\b\x1b'.indexOf(control)];
    if (letter === undefined) throw unsupported('inspecting a control character');
    return `\\${letter}`;
  });
  return `"${escaped}"`;
}

function inspectSymbol(name: string): string {
  if (/^[\p{L}_][\p{L}\w]*[?!=]?$/u.test(name)) return `:${name}`;
  if (!/^(?:[\p{L}\w]|$)/u.test(name)) throw unsupported('inspecting a symbol that starts with a sign');
  return `:${quoted(name)}`;
}
