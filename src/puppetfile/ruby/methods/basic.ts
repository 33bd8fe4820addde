import { compare, equal, order } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { type Enumerator, type Exception, RubyClass, Singleton, inherits } from '../objects.js';
import { inspect, toText } from '../to-text.js';
import { Float, Hash, Proc, Range, type Value, checkInteger, classOf, str, truthy } from '../values.js';
import { type Call, arg, asInteger, methods, wrongType, yieldTo } from './method.js';
import { covers, integersOf } from './slices.js';

function classNamed(call: Call): string {
  const named = arg(call);
  if (named instanceof RubyClass) return named.name;
  throw wrongType(call, 'a class', named);
}

/** What every value answers. */
export const OBJECT_METHODS = methods<Value>({
  '== eql? ===(1)': (self, call) => equal(self, arg(call), call.budget),
  '!=(1)': (self, call) => !equal(self, arg(call), call.budget),
  '<=>(1)': (self, call) => order(self, arg(call), call.budget),
  '!(0)': (self) => !truthy(self),
  '!~(1)': (self, call) => !truthy(call.send(self, '=~', call.args)),
  'nil?(0)': (self) => self === null,
  'is_a? kind_of?(1)': (self, call) => inherits(classOf(self), classNamed(call)),
  'instance_of?(1)': (self, call) => classOf(self) === classNamed(call),
  'class(0)': (self) => new RubyClass(classOf(self)),
  'to_s(0)': (self, { budget }) => str(toText(self, budget)),
  'inspect(0)': (self, { budget }) => str(inspect(self, budget)),
  'freeze itself(0)': (self) => self,
  'dup clone(0)': (self) => {
    if (self instanceof Singleton) throw unsupported(`copying ${self.className}`);
    return self;
  },
  'then yield_self(0) {}': (self, call) => yieldTo(call, self),
  'tap(0) {}': (self, call) => {
    yieldTo(call, self);
    return self;
  },
});

export const COMPARABLE_METHODS = methods<Value>({
  '<(1)': (self, call) => compare(self, arg(call), call.budget) < 0,
  '<=(1)': (self, call) => compare(self, arg(call), call.budget) <= 0,
  '>(1)': (self, call) => compare(self, arg(call), call.budget) > 0,
  '>=(1)': (self, call) => compare(self, arg(call), call.budget) >= 0,
  'between?(2)': (self, call) =>
    compare(self, arg(call), call.budget) >= 0 && compare(self, arg(call, 1), call.budget) <= 0,
});

export const LOGIC_METHODS = methods<boolean | null>({
  '&(1)': (self, call) => truthy(self) && truthy(arg(call)),
  '|(1)': (self, call) => truthy(self) || truthy(arg(call)),
  '^(1)': (self, call) => truthy(self) !== truthy(arg(call)),
});

export const NIL_METHODS = methods<null>({
  'to_a(0)': () => [],
  'to_h(0)': () => new Hash(),
  'to_i(0)': () => 0,
  '=~(1)': () => null,
});

function divisor(call: Call): number {
  if (asInteger(call) === 0) throw new RubyError('ZeroDivisionError', 'divided by 0');
  return asInteger(call);
}

function remainder(dividend: number, by: number): number {
  const left = dividend % by;
  return checkInteger(left !== 0 && left < 0 !== by < 0 ? left + by : left);
}

function countThrough(range: Range, self: number, call: Call): number {
  for (const number of integersOf(range)) yieldTo(call, number);
  return self;
}

export const INTEGER_METHODS = methods<number>({
  '+(1)': (self, call) => checkInteger(self + asInteger(call)),
  '-(1)': (self, call) => checkInteger(self - asInteger(call)),
  '*(1)': (self, call) => checkInteger(self * asInteger(call)),
  '/(1)': (self, call) => checkInteger(Math.floor(self / divisor(call))),
  '%(1)': (self, call) => remainder(self, divisor(call)),
  '-@(0)': (self) => checkInteger(-self),
  'to_i(0)': (self) => self,
  'abs(0)': (self) => Math.abs(self),
  'succ next(0)': (self) => checkInteger(self + 1),
  'zero?(0)': (self) => self === 0,
  'positive?(0)': (self) => self > 0,
  'negative?(0)': (self) => self < 0,
  'even?(0)': (self) => self % 2 === 0,
  'odd?(0)': (self) => self % 2 !== 0,
  'times(0) {}': (self, call) => countThrough(new Range(0, self, true), self, call),
  'upto(1) {}': (self, call) => countThrough(new Range(self, asInteger(call), false), self, call),
});

export const RANGE_METHODS = methods<Range>({
  'include? member? cover? ===(1)': (self, call) => {
    const value = arg(call);
    if (value instanceof Float || value instanceof Range) throw wrongType(call, 'an Integer', value);
    return typeof value === 'number' && covers(self, value);
  },
  'first begin(0)': ({ first }) => first,
  'last end(0)': ({ last }) => last,
  'size(0)': (self, { budget }) => {
    const { length } = integersOf(self);
    budget.spend(length);
    return length;
  },
});

export const PROC_METHODS = methods<Proc>({
  'call [] ===(0..) {?}': (self, { args, keywords, block }) => self.call(args, keywords, block),
});

export const ENUMERATOR_METHODS = methods<Enumerator>({
  'each(0) {}': (self, call) => self.run(new Proc((args) => yieldTo(call, ...args))),
  'with_index each_with_index(0..1) {}': (self, call) => {
    let index = arg(call) === null ? 0 : asInteger(call);
    return self.run(new Proc((args) => yieldTo(call, args.length === 1 ? (args[0] ?? null) : args, index++)));
  },
});

export const CLASS_METHODS = methods<RubyClass>({
  '===(1)': (self, call) => inherits(classOf(arg(call)), self.name),
  'name(0)': (self) => str(self.name),
});

export const EXCEPTION_METHODS = methods<Exception>({
  'message(0)': ({ error }) => str(error.message),
});
