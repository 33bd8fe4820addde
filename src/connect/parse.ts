// Connect's grammar. It takes any selector and any source of imports, which review.ts judges.
import { decodeText } from '../basics/decode.js';
import { formatBytes } from '../basics/units.js';
import { excerpt } from '../basics/text.js';
import { ConnectError, LimitError, type Place } from './faults.js';
import { CONNECT_LIMITS } from './limits.js';
import { Scanner } from './scanner.js';
import type { Expression, Import, Iterator, Operator, Pair, Piece, Selector, Statement } from './syntax.js';
import { numberFrom } from './values.js';

const ID = /[a-zA-Z]\w{0,199}(?!\w)/y;
const NAME = /[a-zA-Z]\w{0,199}(?:::[a-zA-Z]\w{0,199}){0,31}(?!\w)/y;
const SCOPE = /(?:[a-zA-Z]\w{0,199}::){1,31}/y;
const BARE_KEY = /[a-zA-Z]\w*(?=\s*(?::(?!:)|=>))/y;
const TYPE = /[a-zA-Z]\w*(?=\s*\()/y;
const NUMBER = /[-+]?\d+(?:\.\d+)?(?!\w)/y;
const CONSTANT = /(?:true|TRUE|false|FALSE|nil|undef|undefined)(?!\w|::)/y;
const OPERATOR = new RegExp(`[-+*/^]|&&|\\|\\||${keyword('(?:and|or)').source}`, 'y');
const [WITH, INCLUDE, IMPORT] = [keyword('with'), keyword('include'), keyword('import')];
const [INTO, ITERATE, FROM] = [keyword('into'), keyword('iterate'), keyword('from')];
const [TO, STEP, DO, END] = [keyword('to'), keyword('step'), keyword('do'), keyword('end')];
const [OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [/\{/y, /\}/y, /\[/y, /\]/y];
const [OPEN, CLOSE, COMMA, EQUALS, ARROW] = [/\(/y, /\)/y, /,/y, /=(?!>)/y, /:|=>/y];
const [QUOTE, SINGLE_QUOTE, SLASH, DOT, DOTS, EACH] = [/['"]/y, /'/y, /\//y, /\.(?!\.)/y, /\.\./y, /&:/y];
/** Other text after `${` or `%{`, such as a shell's `${1:-x}`, stays as it is. */
const FILLED =
  /%\{((?:::)?\w{1,200}(?:::\w{1,200}){0,31})\}|\$\{(\s{0,20}[a-zA-Z]\w{0,199}(?:::\w{1,200}){0,31}(?:[.[][^{}]{0,1000}|\s{0,20}))\}/g;

/** The same word may still be a name, a key or a type. */
function keyword(word: string): RegExp {
  return new RegExp(`${word}(?!\\w|\\s*[=:(])`, 'y');
}

export function parseConnect(file: string, content: Uint8Array): Statement[] {
  const start = { file, line: 1 };
  return new Parser(new Scanner(textOfFile(file, content), start), 0).file();
}

export function textOfFile(file: string, content: Uint8Array): string {
  if (content.length > CONNECT_LIMITS.fileBytes)
    throw new LimitError({ file, line: 1 }, `it is larger than ${formatBytes(CONNECT_LIMITS.fileBytes)}`);
  // An old encoding does no harm in a comment, so the parsers look for it in values.
  return decodeText(content, { file: excerpt(file) });
}

class Parser {
  constructor(
    private readonly input: Scanner,
    private depth: number,
  ) {}

  file(): Statement[] {
    const statements: Statement[] = [];
    while (!this.input.ended) statements.push(this.statement());
    return statements;
  }

  private statement(): Statement {
    const { input } = this;
    const { at } = input;
    if (input.take(WITH))
      return { at, kind: 'with', scope: this.scope(), body: this.block(() => this.statement()) };
    if (input.take(INCLUDE)) return { at, kind: 'include', path: this.string('a path'), scope: this.into() };
    if (input.take(IMPORT)) return this.import(at);
    if (input.sees(TYPE)) {
      const object = this.object();
      if (object.kind === 'object' && object.pairs !== undefined) return object;
      throw new ConnectError(at, 'this object has no attributes', 'Give it some between { and }.');
    }
    return { at, kind: 'assignment', name: this.assigned(), value: this.expression() };
  }

  private assigned(): string {
    const name = this.input.need(NAME, 'a name');
    this.input.need(
      EQUALS,
      '"=" after the name',
      'Write NAME = VALUE, and "::" between the parts of a name.',
    );
    return name;
  }

  private scope(): string {
    return this.input.need(SCOPE, 'a scope that ends in "::"');
  }

  private into(): string {
    return this.input.take(INTO) ? this.scope() : '';
  }

  private import(at: Place): Import {
    const { input } = this;
    input.need(FROM, '"from"');
    const source = input.need(NAME, 'a source, such as yaml');
    const args = input.take(OPEN) ? this.items(CLOSE, ')', () => this.expression()) : [];
    const scope = this.into();
    const names = this.block(() => ({ at: input.at, name: this.assigned(), key: this.string('a key') }));
    return { at, kind: 'import', source, args, scope, names };
  }

  /** Takes `do` or `{`, and gives what closes it. */
  private opening(): [RegExp, string] {
    if (this.input.take(DO)) return [END, 'end'];
    this.input.need(OPEN_BRACE, '"do" or "{"');
    return [CLOSE_BRACE, '}'];
  }

  private block<T>(item: () => T): T[] {
    const { at } = this.input;
    const [close, closing] = this.opening();
    return this.nested(() => {
      const items: T[] = [];
      while (!this.input.take(close)) {
        if (this.input.ended) throw new ConnectError(at, `this block has no "${closing}"`);
        items.push(item());
      }
      return items;
    });
  }

  private items<T>(close: RegExp, closing: string, item: () => T): T[] {
    return this.nested(() => {
      const items: T[] = [];
      while (!this.input.take(close)) {
        items.push(item());
        if (!this.input.sees(close)) this.input.need(COMMA, `"," or "${closing}"`);
      }
      return items;
    });
  }

  private nested<T>(parse: () => T): T {
    if ((this.depth += 1) > CONNECT_LIMITS.nesting)
      throw new LimitError(this.input.at, `this is nested more than ${CONNECT_LIMITS.nesting} deep`);
    const parsed = parse();
    this.depth -= 1;
    return parsed;
  }

  private expression(): Expression {
    const { input } = this;
    const left = this.selected();
    const { at } = input;
    const written = input.take(OPERATOR);
    if (written === undefined) return left;
    const right = this.selected();
    if (input.sees(OPERATOR))
      throw new ConnectError(input.at, 'a value can have only one operator', 'Give the first result a name.');
    const operator = written === '&&' ? 'and' : written === '||' ? 'or' : (written as Operator);
    return { at, kind: 'operation', operator, left, right };
  }

  private selected(): Expression {
    const subject = this.value();
    const selectors: Selector[] = [];
    for (let next = this.selector(); next !== undefined; next = this.selector()) selectors.push(next);
    return selectors.length === 0 ? subject : { at: subject.at, kind: 'selected', subject, selectors };
  }

  private selector(): Selector | undefined {
    const { input } = this;
    const { at } = input;
    if (input.take(OPEN_BRACKET)) {
      return this.nested((): Selector => {
        const first = this.expression();
        const selector: Selector = input.take(DOTS)
          ? { at, kind: 'range', args: [first, this.expression()] }
          : { at, kind: 'index', args: input.take(COMMA) ? [first, this.expression()] : [first] };
        input.need(CLOSE_BRACKET, '"]"');
        return selector;
      });
    }
    if (!input.take(DOT)) return undefined;
    const call = { at, kind: 'call', name: input.need(ID, 'a key or a selector after "."') } as const;
    if (!input.take(OPEN)) return { ...call, args: [] };
    if (!input.take(EACH)) return { ...call, args: this.items(CLOSE, ')', () => this.expression()) };
    const each = input.need(ID, 'a key or a selector after "&:"');
    input.need(CLOSE, '")"');
    return { ...call, args: [], each };
  }

  private value(): Expression {
    const { input } = this;
    const { at } = input;
    if (input.take(OPEN_BRACKET))
      return { at, kind: 'list', items: this.items(CLOSE_BRACKET, ']', () => this.expression()) };
    if (input.take(OPEN_BRACE))
      return { at, kind: 'hash', pairs: this.items(CLOSE_BRACE, '}', () => this.pair()) };
    return input.sees(TYPE) ? this.object() : this.simple('a value');
  }

  /** A scalar, a text or a name. */
  private simple(what: string): Expression {
    const { input } = this;
    const { at } = input;
    if (input.sees(QUOTE)) return this.string(what);
    const number = input.take(NUMBER);
    if (number !== undefined) return { at, kind: 'scalar', value: numberFrom(number, at) };
    const constant = input.take(CONSTANT)?.toLowerCase();
    if (constant !== undefined)
      return { at, kind: 'scalar', value: constant === 'true' || (constant === 'false' ? false : null) };
    return { at, kind: 'name', name: input.need(NAME, what) };
  }

  private pair(): Pair {
    const { input } = this;
    const { at } = input;
    if (input.sees(TYPE)) return { key: undefined, value: this.selected() };
    const bare = input.take(BARE_KEY);
    const key: Expression = bare === undefined ? this.simple('a key') : { at, kind: 'scalar', value: bare };
    if (key.kind === 'name')
      throw new ConnectError(
        at,
        'expected a key, and ":" or "=>"',
        'Put quotes around a key that has "::" or "-".',
      );
    input.need(ARROW, '":" or "=>" after the key');
    return { key, value: this.expression() };
  }

  private object(): Expression {
    const { input } = this;
    const { at } = input;
    const type = input.need(ID, 'a type');
    input.need(OPEN, '"("');
    const title = input.sees(SLASH) ? input.takeQuoted() : this.simple('a title');
    input.need(CLOSE, '")" after the title');
    if (typeof title === 'string') return { at, kind: 'matching', type, pattern: title };
    const iterators: Iterator[] = [];
    while (input.sees(ITERATE) || input.sees(FROM)) iterators.push(this.iterator());
    const defines = iterators.length > 0 || input.sees(DO) || input.sees(OPEN_BRACE);
    const pairs = defines ? this.items(...this.opening(), () => this.pair()) : undefined;
    if (pairs?.length === 0) throw new ConnectError(at, "an object's block cannot be empty");
    return { at, kind: 'object', type, title, iterators, pairs };
  }

  private iterator(): Iterator {
    const { input } = this;
    const { at } = input;
    const name = input.take(ITERATE) ? input.need(ID, "the iterator's name") : 'iterator';
    input.need(FROM, '"from"');
    const from = this.simple('a first value');
    input.need(TO, '"to"');
    const to = this.simple('a last value');
    return { at, name, from, to, step: input.take(STEP) ? this.simple('a step') : undefined };
  }

  private string(what: string): Expression {
    const { input } = this;
    const { at } = input;
    if (!input.sees(QUOTE)) input.expected(`${what} in quotes`);
    const isPlain = input.sees(SINGLE_QUOTE);
    const text = input.takeQuoted();
    if (text.includes('\ufffd'))
      throw new ConnectError(at, 'this text has bytes that are not UTF-8', 'Save the file as UTF-8.');
    const pieces = isPlain || !text.includes('{') ? [text] : this.pieces(text, at);
    return pieces.length === 1 ? { at, kind: 'scalar', value: text } : { at, kind: 'text', pieces };
  }

  private pieces(text: string, start: Place): Piece[] {
    const pieces: Piece[] = [];
    let [done, at] = [0, start];
    for (const { 0: whole, 1: variable, 2: inner = '', index } of text.matchAll(FILLED)) {
      const before = text.slice(done, index);
      if (before.includes('\n')) at = { file: at.file, line: at.line + before.split('\n').length - 1 };
      pieces.push(before, variable === undefined ? this.nested(() => this.filled(inner, at)) : { variable });
      done = index + whole.length;
    }
    return [...pieces, text.slice(done)];
  }

  private filled(text: string, at: Place): Expression {
    const input = new Scanner(text, at);
    const expression = new Parser(input, this.depth).selected();
    return input.ended ? expression : input.expected('"}" after the name and its selectors');
  }
}
