import { posix } from 'node:path';
import { hashOf } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { Exception, PARENTS, RubyClass, inherits } from '../objects.js';
import { Regexp } from '../regexp/regexp.js';
import { joinTexts, toText } from '../to-text.js';
import { Hash, type Value, str } from '../values.js';
import { flatten } from './array.js';
import { asPair } from './enumerable.js';
import { type Call, type MethodTable, arg, asArray, asText, methods } from './method.js';

/** Where parts meet there is one slash, or as many as the right part starts with. */
function joinPaths(left: string, right: string): string {
  if (!right.startsWith('/')) return left.endsWith('/') ? left + right : `${left}/${right}`;
  return withoutEndSlashes(left) + right;
}

function withoutEndSlashes(path: string): string {
  let end = path.length;
  while (path.charAt(end - 1) === '/') end--;
  return path.slice(0, end);
}

function basename(path: string, suffix: string): string {
  const name = posix.basename(path) || path.slice(0, 1);
  const ending = suffix === '.*' ? extname(name) : suffix;
  return name !== ending && name.endsWith(ending) ? name.slice(0, name.length - ending.length) : name;
}

function dirname(path: string): string {
  const directory = posix.dirname(path.replace(/^\/+/, '/'));
  return withoutEndSlashes(directory) || '/';
}

function extname(path: string): string {
  return posix.extname(posix.basename(path).replace(/^\.+/, ''));
}

function expandPath(call: Call): string {
  const [path, base] = [asText(call), arg(call, 1) === null ? '' : asText(call, arg(call, 1))];
  if (path.startsWith('~') || !(posix.isAbsolute(path) || posix.isAbsolute(base))) {
    throw unsupported(
      'a path from the working or home directory',
      'Give a base, as in File.expand_path(path, __dir__).',
    );
  }
  if (path.startsWith('//')) throw unsupported('a path that starts with two slashes');
  return posix.resolve(base, path);
}

export const FILE_METHODS = methods<unknown>({
  'join(0..)': (_self, call) => {
    const [first = '', ...rest] = flatten(call.args, call.budget).map((part) => asText(call, part));
    return rest.reduce((path, part) => {
      call.budget.spendOnText(path.text.length);
      return str(joinPaths(path.text, part));
    }, str(first));
  },
  'dirname(1)': (_self, call) => str(dirname(asText(call))),
  'basename(1..2)': (_self, call) =>
    str(basename(asText(call), call.args.length > 1 ? asText(call, arg(call, 1)) : '')),
  'extname(1)': (_self, call) => str(extname(asText(call))),
  'expand_path absolute_path(1..2)': (_self, call) => str(expandPath(call)),
});

const REGEXP = methods<unknown>({
  'new(1)': (_self, call) =>
    arg(call) instanceof Regexp ? arg(call) : new Regexp(asText(call), '', call.budget),
  'escape quote(1)': (_self, call) => str(Regexp.escape(asText(call))),
  'union(1..)': (_self, call) => {
    const sourceOf = (part: Value): string =>
      part instanceof Regexp ? toText(part, call.budget) : Regexp.escape(asText(call, part));
    const parts = flatten(call.args, call.budget);
    return new Regexp(parts.length === 0 ? '(?!)' : joinTexts(parts, sourceOf, '|'), '', call.budget);
  },
  'last_match(0..1)': (_self, { frame, args, send }) =>
    args.length === 0 || frame.lastMatch === null ? frame.lastMatch : send(frame.lastMatch, '[]', args),
});

const HASH = methods<unknown>({
  'new(0..1) {?}': (_self, call) => {
    const hash = new Hash();
    hash.fallback = (self, key) => (call.block === null ? arg(call) : call.block.call([self, key]));
    return hash;
  },
  '[](1)': (_self, call) =>
    hashOf(
      asArray(call).map((pair) => asPair(call, pair)),
      call.budget,
    ),
});

function exceptionClass(name: string): MethodTable<unknown> {
  return methods({
    'new(0..1)': (_self, call) =>
      new Exception(new RubyError(name, arg(call) === null ? name : toText(arg(call), call.budget))),
  });
}

const OWN_METHODS = new Map([
  ['Regexp', REGEXP],
  ['Hash', HASH],
  ['Array', methods<unknown>({ 'new(0)': () => [] })],
]);

export function builtinClass(name: string): RubyClass | undefined {
  if (!PARENTS.has(name)) return undefined;
  return new RubyClass(name, inherits(name, 'Exception') ? exceptionClass(name) : OWN_METHODS.get(name));
}
