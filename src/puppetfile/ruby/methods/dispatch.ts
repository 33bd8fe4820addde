import { didYouMean } from '../../../basics/suggest.js';
import type { Budget } from '../budget.js';
import { pairsOf } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { Enumerator, Exception, RubyClass, Singleton } from '../objects.js';
import { MatchData, Regexp } from '../regexp/regexp.js';
import { Hash, Proc, Range, Str, Sym, type Value, checkSize, classOf } from '../values.js';
import { ARRAY_METHODS } from './array.js';
import * as basic from './basic.js';
import { ENUMERABLE_METHODS, type Items } from './enumerable.js';
import { HASH_METHODS } from './hash.js';
import type { Call, Method, MethodTable } from './method.js';
import { integersOf } from './slices.js';
import { MATCH_METHODS, REGEXP_METHODS } from './string-search.js';
import { STRING_METHODS, SYMBOL_METHODS } from './string.js';

/** Each table takes the receivers that `tablesOf` pairs it with. */
type AnyTable = MethodTable<never>;

/** On an array or hash, these take no longer when it is large. */
const CONSTANT_TIME = new Set(
  '<< push append pop [] []= store fetch first last size length empty? key? has_key? nil? ! is_a?'.split(' '),
);

const SEARCHES = new Set(['include?', 'index', 'rindex', 'rpartition', '[]', 'slice']);

function tablesOf(receiver: Value): AnyTable[] {
  if (receiver === null) return [basic.NIL_METHODS, basic.LOGIC_METHODS];
  if (typeof receiver === 'boolean') return [basic.LOGIC_METHODS];
  if (typeof receiver === 'number') return [basic.INTEGER_METHODS, basic.COMPARABLE_METHODS];
  if (receiver instanceof Str) return [STRING_METHODS, basic.COMPARABLE_METHODS];
  if (receiver instanceof Sym) return [SYMBOL_METHODS, basic.COMPARABLE_METHODS];
  if (Array.isArray(receiver)) return [ARRAY_METHODS, ENUMERABLE_METHODS];
  if (receiver instanceof Hash) return [HASH_METHODS, ENUMERABLE_METHODS];
  if (receiver instanceof Range) return [basic.RANGE_METHODS, ENUMERABLE_METHODS];
  if (receiver instanceof Enumerator) return [basic.ENUMERATOR_METHODS, ENUMERABLE_METHODS];
  if (receiver instanceof Proc) return [basic.PROC_METHODS];
  if (receiver instanceof Regexp) return [REGEXP_METHODS];
  if (receiver instanceof MatchData) return [MATCH_METHODS];
  if (receiver instanceof Exception) return [basic.EXCEPTION_METHODS];
  if (receiver instanceof RubyClass) return [receiver.methods, basic.CLASS_METHODS];
  return receiver instanceof Singleton ? [receiver.methods] : [];
}

function tableWith(receiver: Value, name: string): AnyTable | undefined {
  return [...tablesOf(receiver), basic.OBJECT_METHODS].find((table) => table.has(name));
}

export function hasMethod(receiver: Value, name: string): boolean {
  return tableWith(receiver, name) !== undefined;
}

export function callMethod(receiver: Value, call: Call): Value {
  if (call.name === 'respond_to?') return respondsTo(receiver, call);
  const table = tableWith(receiver, call.name);
  const method = table?.get(call.name);
  if (method === undefined) throw noSuchMethod(receiver, call.name);
  checkForm(method, call, labelOf(receiver, call.name));
  if (method.block === 'required' && call.block === null) {
    return new Enumerator((block) => call.send(receiver, call.name, call.args, block));
  }
  const self = table === ENUMERABLE_METHODS ? itemsOf(receiver, call.budget) : receiver;
  payForInput(receiver, call);
  const result = method.run(self as never, call);
  if (Array.isArray(result)) checkSize(result.length);
  if (result !== receiver) call.budget.spend(weightOf(result));
  return result;
}

export function checkForm({ min, max, block }: Method<never>, call: Call, label: string): void {
  const count = call.args.length;
  if (count < min || count > max)
    throw unsupported(`${label} with ${count} argument${count === 1 ? '' : 's'}`);
  if (block === 'none' && call.block !== null) throw unsupported(`${label} with a block`);
}

function labelOf(receiver: Value, name: string): string {
  if (receiver instanceof Singleton)
    return `${receiver instanceof RubyClass ? receiver.name : receiver.className}.${name}`;
  return `${classOf(receiver)}#${name}`;
}

/** Whether Ruby is sure to lack the method too: nil has nothing of a string's or a collection's beyond what we give it. */
function surelyLacks(receiver: Value, name: string): boolean {
  const tables = [
    STRING_METHODS,
    ARRAY_METHODS,
    HASH_METHODS,
    ENUMERABLE_METHODS,
    MATCH_METHODS,
    basic.COMPARABLE_METHODS,
  ];
  return receiver === null && tables.some((table) => table.has(name));
}

function respondsTo(receiver: Value, { args: [named] }: Call): boolean {
  const name = named instanceof Sym ? named.name : named instanceof Str ? named.text : '';
  if (hasMethod(receiver, name)) return true;
  if (surelyLacks(receiver, name)) return false;
  throw unsupported(`asking about ${labelOf(receiver, name)}`);
}

function noSuchMethod(receiver: Value, name: string): Error {
  if (surelyLacks(receiver, name)) {
    return new RubyError(
      'NoMethodError',
      `nil has no method ${name}`,
      'Look for an unset variable, a missing key or a failed match.',
    );
  }
  if (receiver instanceof RubyClass && receiver.name === 'File') {
    return unsupported(
      `File.${name}`,
      'A Puppetfile can only test for a file with File.exist?, and evaluate one with instance_eval(File.read(PATH)).',
    );
  }
  const known = tablesOf(receiver).flatMap((table) => [...table.keys()]);
  return unsupported(labelOf(receiver, name), name.length < 5 ? undefined : didYouMean(name, known));
}

function itemsOf(source: Value, budget: Budget): Items {
  if (Array.isArray(source)) return { source, list: source, spreads: false };
  const items: Items = { source, list: [], spreads: false };
  if (source instanceof Hash) items.list = pairsOf(source);
  if (source instanceof Range) items.list = integersOf(source);
  if (source instanceof Enumerator) {
    const keep = (args: Value[]): Value => {
      items.spreads = args.length > 1;
      checkSize(items.list.push(items.spreads ? args : (args[0] ?? null)));
      return null;
    };
    source.run(new Proc(keep));
  }
  budget.spend(items.list.length);
  return items;
}

function weightOf(value: Value): number {
  if (value instanceof Str) return value.text.length / 8;
  if (value instanceof Sym) return value.name.length / 8;
  if (value instanceof Hash) return value.entries.size / 4;
  return Array.isArray(value) ? value.length / 4 : 0;
}

export function payForInput(receiver: Value, { name, args, budget }: Call): void {
  const isText = receiver instanceof Str;
  const weight = !isText && CONSTANT_TIME.has(name) ? 0 : weightOf(receiver);
  budget.spend(1 + weight);
  for (const given of args) {
    // Looking for one string in another can take the product of their lengths.
    budget.spend(weightOf(given) * (isText && SEARCHES.has(name) ? 1 + weight / 32 : 1));
  }
}
