import { RubyError, unsupported } from '../errors.js';
import { Exception, RubyClass } from '../objects.js';
import { toText } from '../to-text.js';
import { Str, type Value, checkInteger, str } from '../values.js';
import { hasMethod } from './dispatch.js';
import { format } from './format.js';
import { type Call, arg, asText, methods, wrongType, yieldTo } from './method.js';

/** Loading these changes nothing by itself. Using what they define is refused where it happens. */
const STANDARD_LIBRARIES =
  'erb fileutils json net/http open-uri open3 pathname pp rubygems set socket uri yaml'.split(' ');

/** What `Array(value)` and `*value` give. */
export function toArray(value: Value, send: Call['send']): Value[] {
  const list = hasMethod(value, 'to_a') ? send(value, 'to_a') : [value];
  return Array.isArray(list) ? list : [list];
}

function raise(call: Call): never {
  const [first, ...rest] = call.args;
  if (first instanceof Str) throw new RubyError('RuntimeError', first.text);
  const exception = first instanceof RubyClass ? call.send(first, 'new', rest) : (first ?? null);
  if (exception instanceof Exception) throw exception.error;
  throw wrongType(call, 'a message or an exception', exception);
}

/** Ruby's own functions: those that need no receiver. */
export const KERNEL_FUNCTIONS = methods<unknown>({
  'raise fail(1..2)': (_self, call) => raise(call),
  'abort exit(0..1)': (_self, call) => {
    const said = arg(call);
    throw new RubyError(
      'SystemExit',
      `the Puppetfile called ${call.name}${said instanceof Str ? `: ${said.text}` : ''}`,
    );
  },
  'require(1)': (_self, call) => {
    if (STANDARD_LIBRARIES.includes(asText(call))) return true;
    throw unsupported(
      `loading '${asText(call)}'`,
      'Pupistry never runs Ruby code. Put what it declares in the Puppetfile itself.',
    );
  },
  'format sprintf(1..)': (_self, call) => str(format(asText(call), call.args.slice(1), call)),
  'block_given?(0)': (_self, { frame }) => frame.block !== null,
  'lambda proc(0) {}': (_self, { block }) => block,
  'loop(0) {}': (_self, call) => {
    for (;;) yieldTo(call);
  },
  'Array(1)': (_self, call) => toArray(arg(call), call.send),
  'String(1)': (_self, call) => str(toText(arg(call), call.budget)),
  'Integer(1)': (_self, call) => {
    if (typeof arg(call) === 'number') return arg(call);
    const text = asText(call).trim();
    if (/^[-+]?(?:0|[1-9]\d*)$/.test(text)) return checkInteger(Number(text));
    if (/^[-+]?(?:0\w+|[\d_]+)$/.test(text)) throw unsupported('Integer with a prefix or an underscore');
    throw new RubyError('ArgumentError', 'Integer was given text that is no number');
  },
});
