import { RubyError, unsupported } from '../errors.js';
import { Str, Sym, type Value, checkInteger, checkLength, str, strings } from '../values.js';
import { format } from './format.js';
import {
  type Call,
  type Method,
  type MethodTable,
  arg,
  asCount,
  asInteger,
  asText,
  methods,
  yieldTo,
} from './method.js';
import { SEARCH_METHODS } from './string-search.js';

const STRIPPED = '\0\t\n\v\f\r ';

function stripStart(text: string): string {
  let start = 0;
  while (start < text.length && STRIPPED.includes(text.charAt(start))) start++;
  return text.slice(start);
}

function stripEnd(text: string): string {
  let end = text.length;
  while (end > 0 && STRIPPED.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

function withoutSuffix(text: string, suffix: string): string {
  return text.endsWith(suffix) ? text.slice(0, text.length - suffix.length) : text;
}

function chomp(text: string, ending: string): string {
  if (ending === '') throw unsupported('chomp with an empty string');
  return ending === '\n' ? text.replace(/(?:\r\n|\r|\n)$/, '') : withoutSuffix(text, ending);
}

// One character at a time, because JavaScript has a rule for a final sigma that Ruby lacks.
const downcase = (text: string): string => [...text].map((character) => character.toLowerCase()).join('');

function capitalize(text: string): string {
  const [first = ''] = text;
  const upper = first.toUpperCase();
  return upper.slice(0, first.length) + downcase(upper.slice(first.length) + text.slice(first.length));
}

/** The characters that an argument of `tr`, `delete` or `count` lists. */
function listed(list: string, call: Call): string[] {
  if (list.includes('\\')) throw unsupported(`a backslash in the list of ${call.name}`);
  return [...list.matchAll(/(.)(?:-(.))?/gsu)].flatMap(([whole, from = '', to = from]) => {
    const [low, high] = [from.codePointAt(0) ?? 0, to.codePointAt(0) ?? 0];
    // Ruby counts a range of one twice, and notices one that runs backwards only if it gets that far.
    if (low >= high && whole !== from) throw unsupported(`the range ${whole} in ${call.name}`);
    call.budget.spend(high - low + 1);
    return Array.from({ length: high - low + 1 }, (_item, offset) => String.fromCodePoint(low + offset));
  });
}

function translate(text: string, from: string, to: string, call: Call): string {
  const negated = from.length > 1 && from.startsWith('^');
  const targets = listed(to, call);
  const last = targets.at(-1) ?? '';
  const table = new Map(
    listed(from.slice(Number(negated)), call).map((source, index) => [source, targets[index] ?? last]),
  );
  return [...text]
    .map((found) => (negated ? (table.has(found) ? found : last) : (table.get(found) ?? found)))
    .join('');
}

function padding({ text }: Str, call: Call): string {
  const filler = [...(call.args.length > 1 ? asText(call, arg(call, 1)) : ' ')];
  if (filler.length === 0) throw new RubyError('ArgumentError', 'the padding is empty');
  const length = Math.max(0, asInteger(call) - [...text].length);
  checkLength(length);
  return Array.from({ length }, (_item, index) => filler[index % filler.length]).join('');
}

function linesOf(text: string): Str[] {
  return strings(text.match(/[^\n]*\n|[^\n]+/g) ?? []);
}

function changeTo(self: Str, text: string): Str {
  self.text = text;
  return self;
}

const PLAIN_METHODS = methods<Str>({
  'to_s to_str(0)': (self) => self,
  'dup clone(0)': ({ text }) => str(text),
  '+@(0)': (self) => self,
  'to_sym intern(0)': ({ text }) => new Sym(text),
  'to_i(0)': ({ text }) => {
    const digits = /^[\t-\r ]*([-+]?\d+(?:_\d+)*)/.exec(text)?.[1] ?? '0';
    return checkInteger(Number(digits.replaceAll('_', '')));
  },
  'size length(0)': ({ text }) => [...text].length,
  'empty?(0)': ({ text }) => text === '',
  '+(1)': ({ text }, call) => str(text + asText(call)),
  '*(1)': ({ text }, call) => {
    checkLength(text.length * asCount(call));
    return str(text === '' ? '' : text.repeat(asCount(call)));
  },
  '%(1)': ({ text }, call) => {
    const values = arg(call);
    return str(format(text, Array.isArray(values) ? values : [values], call));
  },
  '<< concat(1)': (self, call) => {
    if (typeof arg(call) === 'number') throw unsupported('appending a character by its number');
    return changeTo(self, self.text + asText(call));
  },
  'prepend(1)': (self, call) => changeTo(self, asText(call) + self.text),
  'replace(1)': (self, call) => changeTo(self, asText(call)),
  'upcase(0)': ({ text }) => str(text.toUpperCase()),
  'downcase(0)': ({ text }) => str(downcase(text)),
  'capitalize(0)': ({ text }) => str(capitalize(text)),
  'casecmp?(1)': ({ text }, call) =>
    arg(call) instanceof Str ? downcase(text.toUpperCase()) === downcase(asText(call).toUpperCase()) : null,
  'strip(0)': ({ text }) => str(stripEnd(stripStart(text))),
  'lstrip(0)': ({ text }) => str(stripStart(text)),
  'rstrip(0)': ({ text }) => str(stripEnd(text)),
  'chomp(0..1)': ({ text }, call) =>
    str(call.args[0] === null ? text : chomp(text, call.args.length === 0 ? '\n' : asText(call))),
  'chop(0)': ({ text }) => str(text.replace(/(?:\r\n|.)$/su, '')),
  'delete_prefix(1)': ({ text }, call) =>
    str(text.startsWith(asText(call)) ? text.slice(asText(call).length) : text),
  'delete_suffix(1)': ({ text }, call) => str(withoutSuffix(text, asText(call))),
  'include?(1)': ({ text }, call) => text.includes(asText(call)),
  'end_with?(0..)': ({ text }, call) => call.args.some((suffix) => text.endsWith(asText(call, suffix))),
  'tr(2)': ({ text }, call) => str(translate(text, asText(call), asText(call, arg(call, 1)), call)),
  'delete(1)': ({ text }, call) => str(text && translate(text, asText(call), '', call)),
  'count(1)': ({ text }, call) => [...text].length - [...translate(text, asText(call), '', call)].length,
  'ljust(1..2)': (self, call) => str(self.text + padding(self, call)),
  'rjust(1..2)': (self, call) => str(padding(self, call) + self.text),
  'reverse(0)': ({ text }) => str([...text].reverse().join('')),
  'chars(0)': ({ text }) => strings([...text]),
  'lines(0)': ({ text }) => linesOf(text),
  'each_line(0) {}': (self, call) => {
    for (const line of linesOf(self.text)) yieldTo(call, line);
    return self;
  },
});

const WITH_BANG_FORM =
  'upcase downcase capitalize strip lstrip rstrip chomp chop delete_prefix delete_suffix tr delete'.split(
    ' ',
  );

/** `strip!` from `strip`: it changes the string, and gives nil when there was nothing to change. */
function bangForm(name: string, method: Method<Str>): Method<Str> {
  const run = (self: Str, call: Call): Value => {
    // Ruby answers this one before it looks at the argument.
    if (name === 'chomp' && self.text === '') return null;
    const text = asText(call, method.run(self, call));
    if (name === 'tr' && text === self.text && translate(text, asText(call), '', call) !== text)
      throw unsupported('tr! of a character to itself');
    return text === self.text ? null : changeTo(self, text);
  };
  return { ...method, run };
}

export const STRING_METHODS: MethodTable<Str> = new Map([
  ...PLAIN_METHODS,
  ...SEARCH_METHODS,
  ...[...PLAIN_METHODS]
    .filter(([name]) => WITH_BANG_FORM.includes(name))
    .map(([name, method]) => [`${name}!`, bangForm(name, method)] as const),
]);

function throughString(self: Sym, call: Call): Value {
  return call.send(str(self.name), call.name, call.args);
}

export const SYMBOL_METHODS = methods<Sym>({
  'to_sym(0)': (self) => self,
  'name(0)': ({ name }) => str(name),
  'size length empty? [] =~ match match? start_with? end_with?(0..)': throughString,
  'upcase downcase capitalize(0)': (self, call) => new Sym(asText(call, throughString(self, call))),
});
