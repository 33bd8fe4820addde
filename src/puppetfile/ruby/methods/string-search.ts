import { hashOf } from '../comparison.js';
import { RubyError, unsupported } from '../errors.js';
import { type MatchData, Regexp } from '../regexp/regexp.js';
import { toText } from '../to-text.js';
import { Hash, Str, Sym, type Value, checkLength, str, strings } from '../values.js';
import { type Call, arg, asInteger, asText, methods, yieldTo } from './method.js';
import { sliceOf } from './slices.js';

/** The first argument as a pattern; a string stands for itself. */
function patternOf(call: Call, value: Value = arg(call)): Regexp {
  return value instanceof Regexp ? value : new Regexp(Regexp.escape(asText(call, value)), '', call.budget);
}

/** Matches and sets `$~`. */
function search(pattern: Regexp, subject: Value, call: Call): MatchData | null {
  const text = subject instanceof Sym ? str(subject.name) : subject;
  call.frame.lastMatch = text === null ? null : pattern.match(asText(call, text));
  return call.frame.lastMatch;
}

function groupOf(match: MatchData, which: Value, call: Call): Str | null {
  if (which instanceof Sym) return match.group(which.name);
  return match.group(which instanceof Str ? which.text : asInteger(call, which));
}

function expand(template: string, match: MatchData, call: Call): string {
  call.budget.spendOnText(template.length);
  let length = 0;
  return template.replace(
    /\\(?:k<(\w+)>|([\d&`'\\+]))/g,
    (_whole, name: string | undefined, sign: string) => {
      call.budget.spend();
      const text = name === undefined ? reference(sign, match) : (match.group(name)?.text ?? '');
      checkLength((length += text.length));
      return text;
    },
  );
}

function reference(sign: string, match: MatchData): string {
  if (sign === '\\') return '\\';
  if (sign === '+') throw unsupported('\\+ in a replacement');
  if (sign === '`') return match.slice(0, match.start);
  if (sign === "'") return match.slice(match.end);
  if (sign === '&' || sign === '0') return match.slice(match.start, match.end);
  // Beside named groups, Ruby gives nothing for a number.
  return match.names.some((name) => name !== null) ? '' : (match.group(Number(sign))?.text ?? '');
}

function replacerOf(call: Call): (match: MatchData) => string {
  const replacement = arg(call, 1);
  if (call.args.length === 1) {
    if (call.block === null) throw unsupported(`${call.name} without a replacement`);
    return (match) => toText(yieldTo(call, match.group(0)), call.budget);
  }
  if (replacement instanceof Hash)
    return (match) => toText(call.send(replacement, '[]', [match.group(0)]), call.budget);
  const template = asText(call, replacement);
  return (match) => expand(template, match, call);
}

/** Null when nothing matched. */
function substitute({ text }: Str, call: Call): string | null {
  const replacer = replacerOf(call);
  let result = '';
  let last: MatchData | null = null;
  for (const match of patternOf(call).matches(text)) {
    call.frame.lastMatch = match;
    result += match.slice(last?.end ?? 0, match.start) + replacer(match);
    checkLength(result.length);
    last = match;
    if (call.name.startsWith('sub')) break;
  }
  call.frame.lastMatch = last;
  return last && result + last.slice(last.end);
}

function split(text: string, call: Call): Str[] {
  const separator = arg(call);
  const limit = call.args.length > 1 ? asInteger(call, arg(call, 1)) : 0;
  if (limit === 1) return text === '' ? [] : [str(text)];
  const byWords = separator === null || (separator instanceof Str && separator.text === ' ');
  const subject = byWords ? text.replace(/^[\0\t-\r ]+/, '') : text;
  const pattern = byWords ? new Regexp('[\\s\\x00]+', '', call.budget) : patternOf(call);
  if (text === '') return [];
  const fields: Str[] = [];
  let last: MatchData | null = null;
  let count = 1;
  for (const match of pattern.matches(subject)) {
    const from: number = last?.end ?? 0;
    if (match.end === from) continue;
    fields.push(str(match.slice(from, match.start)), ...match.captures.filter((capture) => capture !== null));
    last = match;
    if (++count === limit) break;
  }
  fields.push(str(last?.slice(last.end) ?? subject));
  while (limit === 0 && fields.at(-1)?.text === '') fields.pop();
  return fields;
}

function slice(self: Str, call: Call): Value {
  const [first, single] = [arg(call), call.args.length === 1];
  if (first instanceof Regexp) {
    const match = search(first, self, call);
    return match && groupOf(match, single ? 0 : arg(call, 1), call);
  }
  if (single && first instanceof Str) return self.text.includes(first.text) ? str(first.text) : null;
  const characters = [...self.text];
  const part =
    single && typeof first === 'number' ? characters.at(first) : sliceOf(characters, call)?.join('');
  return part === undefined ? null : str(part);
}

function around(text: string, separator: string, index: number): Str[] {
  return strings([text.slice(0, index), separator, text.slice(index + separator.length)]);
}

function characterIndex(text: string, index: number): number | null {
  return index < 0 ? null : [...text.slice(0, index)].length;
}

export const SEARCH_METHODS = methods<Str>({
  '=~(1)': (self, call) => {
    if (arg(call) instanceof Str) throw new RubyError('TypeError', '=~ needs a Regexp, not a String');
    return call.send(arg(call), '=~', [self]);
  },
  'match match?(1)': (self, call) => {
    const pattern = arg(call);
    return call.send(
      pattern instanceof Regexp ? pattern : new Regexp(asText(call), '', call.budget),
      call.name,
      [self],
    );
  },
  'start_with?(0..)': (self, call) =>
    call.args.some((prefix) =>
      prefix instanceof Regexp
        ? search(prefix, self, call)?.start === 0
        : self.text.startsWith(asText(call, prefix)),
    ),
  'index(1)': (self, call) => {
    const wanted = arg(call);
    if (wanted instanceof Regexp) return search(wanted, self, call)?.start ?? null;
    return characterIndex(self.text, self.text.indexOf(asText(call)));
  },
  'rindex(1)': ({ text }, call) => characterIndex(text, text.lastIndexOf(asText(call))),
  '[] slice(1..2)': slice,
  'sub gsub(1..2) {?}': (self, call) => str(substitute(self, call) ?? self.text),
  'sub! gsub!(1..2) {?}': (self, call) => {
    const text = substitute(self, call);
    if (text === null) return null;
    self.text = text;
    return self;
  },
  'scan(1) {?}': (self, call) => {
    const found: Value[] = [];
    call.frame.lastMatch = null;
    for (const match of patternOf(call).matches(self.text)) {
      call.frame.lastMatch = match;
      const item = match.names.length === 0 ? match.group(0) : match.captures;
      found.push(item);
      yieldTo(call, item);
    }
    return call.block === null ? found : self;
  },
  'split(0..2)': ({ text }, call) => split(text, call),
  'partition(1)': (self, call) => {
    const pattern = patternOf(call);
    const match = pattern === arg(call) ? search(pattern, self, call) : pattern.match(self.text);
    if (match === null) return strings([self.text, '', '']);
    return [str(match.slice(0, match.start)), match.group(0), str(match.slice(match.end))];
  },
  'rpartition(1)': ({ text }, call) => {
    const index = text.lastIndexOf(asText(call));
    return index < 0 ? strings(['', '', text]) : around(text, asText(call), index);
  },
});

export const REGEXP_METHODS = methods<Regexp>({
  'source(0)': ({ source }) => str(source),
  'match(1)': (self, call) => search(self, arg(call), call),
  'match?(1)': (self, call) => search(self, arg(call), { ...call, frame: { ...call.frame } }) !== null,
  '=~(1)': (self, call) => search(self, arg(call), call)?.start ?? null,
  '===(1)': (self, call) => {
    const subject = arg(call);
    return search(self, subject instanceof Str || subject instanceof Sym ? subject : null, call) !== null;
  },
});

export const MATCH_METHODS = methods<MatchData>({
  '[](1)': (self, call) => groupOf(self, arg(call), call),
  'values_at(0..)': (self, call) => call.args.map((which) => groupOf(self, which, call)),
  'captures(0)': (self) => self.captures,
  'to_a(0)': (self) => [self.group(0), ...self.captures],
  'named_captures(0)': (self, { budget }) =>
    hashOf(
      self.names.filter((name) => name !== null).map((name) => [str(name), self.group(name)]),
      budget,
    ),
  'pre_match(0)': (self) => str(self.slice(0, self.start)),
  'post_match(0)': (self) => str(self.slice(self.end)),
});
